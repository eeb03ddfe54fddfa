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


def excluded_columns(columns: pd.Index, exclude: Any, trained: Encoding | None) -> list[Hashable]:
    """Their labels. An outside cohort need not have those that training excluded."""
    names = _names("exclude", exclude)
    return list(dict.fromkeys(find_columns(columns, names))) if trained is None else names


def choose_covariates(
    columns: pd.Index, used: list[Hashable], covariates: Any, unwanted: list[Hashable]
) -> list[Hashable]:
    """The labels of those that `covariates` names, or of all with no role; less the unwanted."""
    if covariates is None:
        return list(columns[~columns.isin(used + unwanted)].unique())
    chosen = dict.fromkeys(find_columns(columns, _names("covariates", covariates)))
    if twice := [label for label in chosen if label in used]:
        raise InputError(f"Column {listed(twice)} has a role of its own. Take it out of covariates.")
    return [label for label in chosen if label not in unwanted]


def added_to_trained(
    trained: Encoding, columns: pd.Index, taken: list[Hashable], covariates: Any, excluded: list[Hashable]
) -> list[Hashable]:
    """The labels of the columns that `covariates` adds to a model's own, which cannot be left out."""
    unwanted = {folded(str(name)) for name in excluded}
    names = trained.names if covariates is None else _names("covariates", covariates)
    asked = {key: name for name in names if (key := folded(str(name))) not in unwanted}
    if lost := [name for name in trained.names if folded(name) not in asked]:
        raise InputError(
            f"The model was fitted with the covariate {listed(lost)}, so it cannot be left out here. Keep "
            "it, or fit a model without it."
        )
    own = set(map(folded, trained.names))
    new = find_columns(columns, [name for key, name in asked.items() if key not in own])
    return [label for label in columns if label in new and label not in taken]


def _names(keyword: str, names: Any) -> list[Hashable]:
    wanted = as_list(names)
    if isinstance(names, pd.DataFrame | dict) or not all(
        isinstance(name, Hashable) and not isinstance(name, bool | np.bool_) for name in wanted
    ):
        raise InputError(f"{keyword} must be a list of the columns' names, such as ['age', 'stage'].")
    return wanted
