"""Which columns are covariates."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from cutorch.core.errors import InputError
from cutorch.core.trouble import warn
from cutorch.data.cells import comparable, folded
from cutorch.data.columns import as_list, find_columns
from cutorch.data.encoding import Encoding
from cutorch.data.wording import listed, setting

SAMPLE = 2_000  # Rows: that one column is a function of another shows in these as well as in a million.
MOST_STEPS = 20  # Of a function that turns a column into arms or causes.


def choose_covariates(
    columns: pd.Index, used: list[Hashable], covariates: Any, unwanted: list[Hashable]
) -> list[Hashable]:
    """The labels of those that `covariates` names, or of all with no role; less the unwanted."""
    if covariates is None:
        return list(columns[~columns.isin(used + unwanted)].unique())
    chosen = named_columns(columns, "covariates", covariates)
    if twice := [label for label in chosen if label in used]:
        raise InputError(
            f"Column {listed(twice)} has a role of its own. Take it out of covariates (command line: "
            "data.covariates)."
        )
    return [label for label in chosen if label not in unwanted]


def named_columns(columns: pd.Index, keyword: str, names: Any) -> list[Hashable]:
    return list(dict.fromkeys(find_columns(columns, _names(keyword, names))))


def check_same_covariates(encoding: Encoding, covariates: Any, exclude: Any) -> list[Hashable]:
    """The excluded. A fitted model reads its own covariates, so no other choice can be followed."""
    own = {folded(name): name for name in encoding.names}
    excluded = _names("exclude", exclude)
    lost = own.keys() & {folded(str(name)) for name in excluded}
    if covariates is not None:
        asked = {folded(str(name)): name for name in _names("covariates", covariates)}
        lost |= own.keys() - asked.keys()
        if others := [name for key, name in asked.items() if key not in own]:
            warn("covariate", f"The model was fitted without {listed(others)}, so it does not use that here.")
    if lost:
        raise InputError(
            f"The model was fitted with the covariate {listed(own[key] for key in sorted(lost))}, so it "
            "cannot be left out here. Keep it, or fit a model without it."
        )
    return excluded


def sources_of_roles(
    frame: pd.DataFrame, roles: dict[str, pd.Series], candidates: list[Hashable], asked: bool
) -> list[Hashable]:
    """The columns to leave out because the outcome or the arm was computed from them: `event=df.status == 1`.

    The Series' name points to the column, but is no proof: a time drawn as `noise / df.age` is named "age".
    If the column was `asked` for as a covariate, it stays, under a serious warning.
    """
    found = []
    rows = np.linspace(0, len(frame) - 1, min(SAMPLE, len(frame))).astype(int)
    for role in ("time", "event", "treatment", "entry", "deviation"):
        name = roles[role].name if role in roles else None
        column = frame[name] if name in candidates and name not in found else None
        if isinstance(column, pd.Series) and _is_function(roles[role].iloc[rows], column.iloc[rows]):
            computed = f"The {role} was computed from column {name!r}"
            if asked:
                way_out = setting("exclude", [name])
                warn("after_baseline", f"{computed}, which is among the covariates. Say {way_out}.")
            else:
                warn("covariate", f"{computed}, so that is left out of the covariates.")
                found.append(name)
    return found


def _is_function(role: pd.Series, column: pd.Series) -> bool:
    """Whether the role rises, falls or steps with the column, or is a copy with some cells changed."""
    y, x = comparable(role), comparable(column)
    known = ~np.isnan(x + y)
    if not known.any() or not np.ptp(x[known]):
        return bool(np.array_equal(y > 0, np.isnan(x)) or np.array_equal(y > 0, ~np.isnan(x)))
    y, x = y[known], x[known]
    if (y > 0).any() and (np.mean(y == x) > 0.9 or (y == x)[y > 0].all()):
        return True
    order = np.argsort(x, kind="stable")
    change, tied = np.diff(y[order]), np.diff(x[order]) == 0
    steps = np.count_nonzero(change) <= min(MOST_STEPS, len(y) / 20)
    return not change[tied].any() and bool(steps or (change >= 0).all() or (change <= 0).all())


def _names(keyword: str, names: Any) -> list[Hashable]:
    wanted = as_list(names)
    if isinstance(names, pd.DataFrame | dict) or not all(
        isinstance(name, Hashable) and not isinstance(name, bool | np.bool_) for name in wanted
    ):
        raise InputError(f"{keyword} must be a list of the columns' names, such as ['age', 'stage'].")
    return wanted
