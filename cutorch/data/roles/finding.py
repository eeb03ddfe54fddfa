"""The columns with a role: finding them, and matching their rows with the table's."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from cutorch.core.errors import InputError
from cutorch.core.findings import warn
from cutorch.core.problems import Problems
from cutorch.core.wording import counted, quoted
from cutorch.data.roles.table import ROLES
from cutorch.io.columns import find_column


def take_roles(
    frame: pd.DataFrame, given: dict[str, Any], indexed: bool
) -> tuple[dict[str, pd.Series], dict[str, Hashable]]:
    """Each role as a Series on one index; and for those that are columns of the frame, their labels.

    Args:
        indexed: Whether the frame's index is the user's own, and not just that of an array's rows.
    """
    roles: dict[str, pd.Series] = {}
    used: dict[str, Hashable] = {}
    index = None if frame.shape == (0, 0) else frame.index
    first = ("the table", frame.index) if indexed else None
    problems, checked = Problems(), [frame.index] if indexed else []
    for role, value in given.items():
        with problems.noted():
            if isinstance(value, pd.Series) and value.name in frame and value.equals(frame[value.name]):
                value = value.name  # As `frame["time"]`, which must not stay among the covariates.
            if role == "id" and isinstance(value, str) and value == frame.index.name and value not in frame:
                value = frame.index.to_series()
            if type(value) in (int, float) and value not in frame and role in ROLES and ROLES[role].for_all:
                value = np.full(len(roles["time"]) if "time" in roles else len(frame), value)
            if isinstance(value, str | int | np.integer):
                label = find_column(frame, value)
                _check_unshared(role, label, used)
                roles[role], used[role] = frame[label].rename(str(label)), label
            else:
                roles[role] = _from_array(role, value, index)
                if isinstance(value, pd.Series | pd.DataFrame) and not any(map(value.index.equals, checked)):
                    first = first or (role, value.index)
                    _check_index(role, value.index, *first)
                    checked.append(value.index)
            index = roles[role].index
    problems.refuse()
    return roles, used


def _check_unshared(role: str, label: Hashable, used: dict[str, Hashable]) -> None:
    """An id or the strata may also be the clusters, and two arms may have the same chance."""
    for other, taken in used.items():
        shared = "id" in (role, other) or {role, other} == {"clusters", "strata"}
        if taken == label and not shared and other.split()[0] != role.split()[0]:
            raise InputError(f"Column {label!r} is given as both {other} and {role}. Give each its own.")


def _from_array(role: str, value: Any, index: pd.Index | None) -> pd.Series:
    if isinstance(value, pd.DataFrame) and value.shape[1] == 1:
        value = value.iloc[:, 0]
    if not isinstance(value, pd.Series):
        if not isinstance(value, pd.api.extensions.ExtensionArray):
            value = np.asarray(value, object if isinstance(value, list | tuple) else None)
            value = value[:, 0] if value.shape[1:] == (1,) else value
        if value.ndim != 1:
            raise InputError(f"{role} must be a column's name, or an array with one value for each row.")
        value = pd.Series(value).infer_objects()
    if len(value) != len(index := value.index if index is None else index):
        raise InputError(f"{role} has {len(value):,} values for {len(index):,} rows. Give one for each.")
    return value.set_axis(index).rename(role if value.name is None else str(value.name))


def _check_index(role: str, index: pd.Index, other: str, expected: pd.Index) -> None:
    """Rows are matched by position, which is in doubt if the labels say otherwise."""
    if index.equals(expected):
        return
    own, others = index.to_flat_index(), expected.to_flat_index()
    if (shared := own.isin(others)).all():
        raise InputError(
            f"{role} has the index of {other} in another order, so it is not evident which value is whose. "
            f"Match them by index with {role}.loc[X.index], or by position with {role}.to_numpy()."
        )
    # Plain row numbers beside ids say nothing either way.
    if shared.any() or not any(each.equals(pd.RangeIndex(len(each))) for each in (index, expected)):
        differ = np.flatnonzero(own.astype(object) != others.astype(object))
        warn(
            "misaligned",
            f"The index of {role} differs from the index of {other} in {len(differ):,} of "
            f"{counted(len(index), 'row')}. Rows are matched by position, so patients may get another's "
            f"{role}. Join them in one table; or, if the positions are right, give arrays.",
            [role],
            private=f"They first differ at {quoted(index[differ[0]])} and {quoted(expected[differ[0]])}.",
        )
