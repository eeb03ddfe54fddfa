"""Which columns are covariates."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from cutorch.core.errors import InputError
from cutorch.core.wording import listed
from cutorch.data.covariates.encoding import Encoding
from cutorch.io.cells import folded
from cutorch.io.columns import as_list, find_columns

FIXES_THE_ARM = (
    "If it was known before treatment, no arm has patients like another's, and its effect cannot be told "
    "from the treatment's. Exclude it only if it came later, or is a row number."
)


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


def added_to_trained(
    encoding: Encoding, columns: pd.Index, taken: list[Hashable], covariates: Any, exclude: Any
) -> tuple[list[Hashable], list[Hashable]]:
    """The excluded, and the columns that `covariates` adds to a model's own, which cannot be left out."""
    own = {folded(name): name for name in encoding.names}
    excluded, added = _names("exclude", exclude), []
    unwanted = {folded(str(name)) for name in excluded}
    lost = own.keys() & unwanted
    if covariates is not None:
        asked = {folded(str(name)): name for name in _names("covariates", covariates)}
        lost |= own.keys() - asked.keys()
        new = find_columns(columns, [name for key, name in asked.items() if key not in {*own, *unwanted}])
        added = [label for label in columns if label in new and label not in taken]
    if lost:
        raise InputError(
            f"The model was fitted with the covariate {listed(own[key] for key in sorted(lost))}, so it "
            "cannot be left out here. Keep it, or fit a model without it."
        )
    return excluded, added


def _names(keyword: str, names: Any) -> list[Hashable]:
    wanted = as_list(names)
    if isinstance(names, pd.DataFrame | dict) or not all(
        isinstance(name, Hashable) and not isinstance(name, bool | np.bool_) for name in wanted
    ):
        raise InputError(f"{keyword} must be a list of the columns' names, such as ['age', 'stage'].")
    return wanted
