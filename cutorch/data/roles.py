"""The columns with a role: finding them, and the rows in which they cannot be used."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from cutorch.core.errors import InputError
from cutorch.core.trouble import warn
from cutorch.data.cells import Labels, holds_numbers, numbers_in
from cutorch.data.columns import find_column
from cutorch.data.wording import cells_at, counted, setting


def take_roles(frame: pd.DataFrame, given: dict[str, Any]) -> tuple[dict[str, pd.Series], list[Hashable]]:
    """Each role as a Series on one index, and the frame's columns that they use up."""
    roles: dict[str, pd.Series] = {}
    used: dict[Hashable, str] = {}
    index = None if frame.shape == (0, 0) else frame.index
    for role, value in given.items():
        if _is_own_column(frame, value):
            value = value.name
        if isinstance(value, str | int | np.integer):
            label = find_column(frame, value)
            if label in used:
                raise InputError(
                    f"Column {label!r} is given as both {used[label]} and {role}. Give each its own."
                )
            roles[role], used[label] = frame[label].rename(str(label)), role
        else:
            roles[role] = _from_array(role, value, index)
        index = roles[role].index
    return roles, list(used)


def _is_own_column(frame: pd.DataFrame, value: Any) -> bool:
    """Whether it was given as `frame["time"]`, which must not stay among the covariates."""
    return isinstance(value, pd.Series) and value.name in frame.columns and value.equals(frame[value.name])


def _from_array(role: str, value: Any, index: pd.Index | None) -> pd.Series:
    if isinstance(value, pd.DataFrame) and value.shape[1] == 1:
        value = value.iloc[:, 0]
    if not isinstance(value, pd.Series):
        if not isinstance(value, pd.api.extensions.ExtensionArray):
            value = np.asarray(value, object if isinstance(value, list | tuple) else None)
            value = value[:, 0] if value.shape[1:] == (1,) else value
        if value.ndim != 1:
            raise InputError(f"{role} must be a column's name, or an array with one value for each row.")
        value = pd.Series(
            value, index if index is not None and len(index) == len(value) else None
        ).infer_objects()
    index = value.index if index is None else index
    if len(value) != len(index):
        raise InputError(
            f"{role} has {len(value):,} values for {counted(len(index), 'row')}. Give one for each."
        )
    if not value.index.equals(index) and value.index.isin(index).all():
        raise InputError(
            f"{role} has the table's index in another order, so it is not evident which value is whose. "
            f"Match them by index with {role}.loc[X.index], or by position with {role}.to_numpy()."
        )
    return value.set_axis(index).rename(role if value.name is None else str(value.name))


def usable_rows(roles: dict[str, pd.Series], drop_invalid: bool) -> np.ndarray:
    """Which rows are kept. None is dropped unasked, or in silence."""
    invalid, faults = np.zeros(len(roles["time"]), bool), []
    for role, column in roles.items():
        bad, fault = _invalid(role, column)
        if bad.any():
            invalid |= bad
            faults.append(f"Column {column.name!r} ({role}) is {fault} in {cells_at(column, bad)}.")
    if not len(invalid):
        raise InputError("The table has no rows. Give one row for each patient.")
    if invalid.all():
        raise InputError(f"No row can be used. {' '.join(faults)} Check that these are the right columns.")
    if faults and not drop_invalid:
        raise InputError(
            f"{' '.join(faults)} Correct them, or drop the {counted(int(invalid.sum()), 'row')} with "
            f"{setting('drop_invalid', True)}."
        )
    if faults:
        warn(
            "dropped_rows", f"Dropped {invalid.sum():,} of {counted(len(invalid), 'row')}. {' '.join(faults)}"
        )
    return ~invalid


def _invalid(role: str, column: pd.Series) -> tuple[np.ndarray, str]:
    if role in ("event", "treatment", "clusters"):
        return column.isna().to_numpy() if holds_numbers(column) else Labels.of(column).codes < 0, "missing"
    if column.dtype.kind in "mM":
        raise InputError(
            f"Column {column.name!r} ({role}) holds dates or durations. Give numbers, in the unit of the "
            "horizons; cutorch.data.follow_up makes them from two dates (command line: data.start, data.end)."
        )
    values = numbers_in(column).to_numpy()
    if role == "time":
        return ~(np.isfinite(values) & (values >= 0)), "negative, infinite or missing"
    if role == "weights":
        return ~(np.isfinite(values) & (values > 0)), "zero, negative, infinite or missing"
    return ~((values > 0) & (values < 1)), "missing or not strictly between 0 and 1"
