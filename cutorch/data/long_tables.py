"""A long table of follow-up: whose each of its rows is, and when."""

from typing import Any

import numpy as np
import pandas as pd

from cutorch.core.errors import InputError
from cutorch.core.wording import LATER_START, cells_at
from cutorch.data.dates import on_scale_of
from cutorch.data.history import Records
from cutorch.data.intervals import CONVERT
from cutorch.data.layout import Layout
from cutorch.io.cells import MISSING, comparable, folded, key_of, label_of, numbers_in
from cutorch.io.columns import as_frame, find_column


def as_long(given: Any, id: Any, keyword: str) -> pd.DataFrame:
    if isinstance(given, str) or hasattr(given, "__fspath__"):
        raise InputError(f"{keyword} must be a table. Read its file with cutorch.data.read_table.")
    long = as_frame(given)
    keys = {"time", id} if isinstance(id, str) else {"time"}
    in_index = [name for name in long.index.names if name in keys and name not in long.columns]
    return long.reset_index(in_index) if in_index else long


def of_kept_rows(long: pd.DataFrame, whole: Layout, table: Layout, name: str) -> Records:
    """The records of the rows in `table`. Their times are under "time", or the cohort's name for it."""
    if "id" not in whole.roles:
        raise InputError(f"Give id, the column that names the patient in the cohort and in {name} (data.id).")
    ids, time = whole.roles["id"], whole.roles["time"]
    names = {folded(str(label)) for label in long.columns}
    try:
        who = find_column(long, ids.name)
        when = find_column(
            long, time.name if "time" not in names and folded(str(time.name)) in names else "time"
        )
    except InputError as error:
        raise InputError(f"The columns {ids.name!r} and 'time' are needed in {name}. {error}") from None
    if ((rows := rows_of(long[who], ids)) < 0).any():
        raise InputError(
            f"In {name}, an id is missing, or unknown to the cohort, in {cells_at(long[who], rows < 0)}. "
            "Correct those records, or remove them."
        )
    position = np.full(len(ids), -1)
    position[table.rows] = np.arange(len(table.rows))
    kept = position[rows] >= 0
    times = _times(on_scale_of(time, whole.frame, long[when][kept], rows[kept]), name)
    return Records(position[rows][kept], times, long.drop(columns=[who, when])[kept])


def _times(when: pd.Series, name: str) -> np.ndarray:
    if when.dtype.kind in "mM":
        raise InputError(
            f"Column {when.name!r} of {name} holds dates or durations. Give numbers on the cohort's scale, "
            "or make the cohort's time with cutorch.data.follow_up (command line: data.start, data.end)."
        )
    time = numbers_in(when).to_numpy()
    if (bad := ~np.isfinite(time)).any():
        raise InputError(
            f"In {name}, the time is missing or infinite in {cells_at(when, bad)}. Correct those records, or "
            "remove them."
        )
    return time


def check_one_arm_each(roles: dict[str, pd.Series], one_row: bool = False) -> None:
    """Refuse a patient who is in several arms or, with `one_row`, on several rows."""
    if "id" not in roles:
        return
    ids, treatment = roles["id"], roles["treatment"]
    if not (again := (ids.duplicated(keep=False) & ids.notna()).to_numpy()).any():
        return
    arm = pd.Series(comparable(treatment)[again]).groupby(pd.factorize(ids[again])[0])
    if (copied := (arm.transform("max") > arm.transform("min")).to_numpy()).any():
        raise InputError(
            f"Column {ids.name!r} has the same patient in several arms, in {cells_at(ids[again], copied)}. "
            "Copies of a patient are not covered: give each one row, in the arm that was settled at time 0. "
            f"No cloning is needed for a grace period. {LATER_START} {CONVERT}"
        )
    if one_row:
        raise InputError(
            f"Column {ids.name!r} has the same patient on several rows, in {cells_at(ids, again)}, so it is "
            f"not evident whose the long table's records are. Give each one row. {CONVERT}"
        )


def rows_of(who: pd.Series, ids: pd.Series) -> np.ndarray:
    """The position among the distinct `ids` of each row's patient, or -1.

    An id that has no exact match may have lost its padding: one file has 7, and the other "007" or "7.0".
    """
    known = np.flatnonzero(ids.notna())
    codes, distinct = pd.factorize(who)
    found = pd.Index(ids.iloc[known]).get_indexer(distinct)
    for spelling in (label_of, lambda value: key_of(label_of(value))):
        if len(lost := np.flatnonzero(found < 0)):
            keys = pd.Series(range(len(known)), [spelling(value) for value in ids.iloc[known]])
            keys = keys[~keys.index.duplicated(keep=False) & ~keys.index.isin(MISSING)]
            found[lost] = keys.reindex([spelling(value) for value in distinct[lost]], fill_value=-1)
    return np.append(known, -1)[np.append(found, -1)[codes]]
