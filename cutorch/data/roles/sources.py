"""The columns from which a role was computed, which are no covariates."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from cutorch.core.findings import warn
from cutorch.data.roles.table import TIMES
from cutorch.io.cells import comparable

SAMPLE = 2_000  # Rows: that one column is a function of another shows in these as well as in a million.
MOST_STEPS = 20  # Of a function that turns a column into arms or causes.
FIXES_THE_ARM = (
    "If it was known before treatment, no arm has patients like another's, and these data cannot tell its "
    "effect from the treatment's."
)


def sources_of_roles(
    frame: pd.DataFrame,
    roles: dict[str, pd.Series],
    candidates: list[Hashable],
    asked: bool,
    excluded: list[Hashable],
) -> list[Hashable]:
    """The columns to leave out since the outcome or the arm was computed from them: `event=df.status == 1`.

    The Series' name points to the column, but is no proof: a time drawn as `noise / df.age` is named "age".
    A column stays, under a serious warning, if it was `asked` for, or may have decided the treatment.
    """
    found = []
    rows = np.linspace(0, len(frame) - 1, min(SAMPLE, len(frame))).astype(int)
    for role in ("event", "treatment", *TIMES):
        name = roles[role].name if role in roles else None
        if name not in candidates or name in found or not isinstance(column := frame[name], pd.Series):
            continue
        y, x = comparable(roles[role].iloc[rows]), comparable(column.iloc[rows])
        if not (_is_function(y, x) or (role != "treatment" and _is_edited_copy(y, x))):
            continue
        computed = f"The {role} was computed from column {name!r}"
        # A dose is 0 throughout one arm. An age that decided the treatment varies in all.
        if role == "treatment" and pd.Series(x).groupby(y).nunique().min() > 2:
            warn("after_baseline", f"{computed}, which is a covariate. {FIXES_THE_ARM}", [name])
        elif asked:
            text, fix = f"{computed}, which is a covariate.", {"exclude": [*map(str, excluded), str(name)]}
            warn("after_baseline", text, [name], fix=fix, when=f"If it only restates the {role}")
        else:
            warn("covariate", f"{computed}, so that is left out of the covariates.", [name])
            found.append(name)
    return found


def _is_function(y: np.ndarray, x: np.ndarray) -> bool:
    """Whether y rises, falls or steps with x, or tells where x is empty."""
    known = ~np.isnan(x + y)
    if np.isnan(x).any() and any(np.array_equal(y > 0, each) for each in (np.isnan(x), ~np.isnan(x))):
        return True
    if not known.any() or not np.ptp(y[known]):
        return False
    order = np.argsort(x[known], kind="stable")
    change, tied = np.diff(y[known][order]), np.diff(x[known][order]) == 0
    steps = np.count_nonzero(change) <= min(MOST_STEPS, known.sum() / 20)
    return not change[tied].any() and bool(steps or (change >= 0).all() or (change <= 0).all())


def _is_edited_copy(y: np.ndarray, x: np.ndarray) -> bool:
    """A few cells were changed, or some were set to 0, as for events after the study's end."""
    return bool((y > 0).any() and (np.mean(y == x) > 0.9 or (y == x)[y > 0].all()))
