"""Values that change during follow-up, from a long table of visits. Only the censoring model reads them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cutorch.core.errors import InputError
from cutorch.core.trouble import warn
from cutorch.data.cells import MISSING, comparable, folded, key_of, label_of, numbers_in
from cutorch.data.columns import as_frame, find_column
from cutorch.data.encoding import Encoding
from cutorch.data.problems import Problems
from cutorch.data.rounding import moved_onto, moved_onto_any, with_ties
from cutorch.data.wording import cells_at


@dataclass(frozen=True, eq=False)
class History:
    """Records, sorted by row and then by time. Every row has one by the origin, and none after its exit.

    Args:
        row: int64; the position in the cohort.
        time: float64, on the cohort's scale.
        x: float32 [record, feature], standardised and finite; each value is carried forward on its own.
        names: Of the features.
    """

    row: np.ndarray
    time: np.ndarray
    x: np.ndarray
    names: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Records:
    """A history in the user's own values, under the index of their table."""

    row: np.ndarray
    time: np.ndarray
    values: pd.DataFrame

    def __getitem__(self, which: np.ndarray) -> "Records":
        return Records(self.row[which], self.time[which], self.values.iloc[which])

    @property
    def first(self) -> np.ndarray:
        """Whether a record is its row's first."""
        return np.diff(self.row, prepend=-1) != 0


def as_visits(history: Any) -> pd.DataFrame:
    if isinstance(history, str) or hasattr(history, "__fspath__"):
        raise InputError("history must be a table of visits. Read its file with cutorch.data.read_table.")
    return as_frame(history)


def split_visits(visits: pd.DataFrame, id: object, time: object) -> tuple[pd.Series, pd.Series, pd.DataFrame]:
    """Its ids, its times and its values. The times are under "time", or the name that the cohort's have."""
    names = {folded(str(label)) for label in visits.columns}
    try:
        who = find_column(visits, id)
        when = find_column(visits, time if "time" not in names and folded(str(time)) in names else "time")
    except InputError as error:
        raise InputError(
            f"The history needs the columns {id!r} and 'time', and the values. {error}"
        ) from None
    return visits[who], visits[when], visits.drop(columns=[who, when])


def rows_of(who: pd.Series, ids: pd.Series) -> np.ndarray:
    """For each record, the position of its patient among the table's `ids`, which are distinct."""
    known = np.flatnonzero(ids.notna())
    codes, distinct = pd.factorize(who)
    found = pd.Index(ids.iloc[known]).get_indexer(distinct)
    if len(lost := np.flatnonzero(found < 0)):  # One file may have 7, and the other "007" or "7.0".
        keys = pd.Series(range(len(known)), [key_of(label_of(each)) for each in ids.iloc[known]])
        keys = keys[~keys.index.duplicated(keep=False) & ~keys.index.isin(MISSING)]
        found[lost] = keys.reindex([key_of(label_of(each)) for each in distinct[lost]], fill_value=-1)
    rows = np.append(known, -1)[np.append(found, -1)[codes]]
    if (rows < 0).any():
        raise InputError(
            f"The history has an id that is missing, or unknown to the cohort, in {cells_at(who, rows < 0)}. "
            "Correct those records, or remove them."
        )
    return rows


def record_times(when: pd.Series) -> np.ndarray:
    if when.dtype.kind in "mM":
        raise InputError(
            f"Column {when.name!r} of the history holds dates or durations. Give numbers on the cohort's "
            "scale, or make the cohort's time with cutorch.data.follow_up (command line: data.start, "
            "data.end)."
        )
    time = numbers_in(when).to_numpy()
    if (bad := ~np.isfinite(time)).any():
        raise InputError(
            f"The history's time is missing or infinite in {cells_at(when, bad)}. Correct those records, or "
            "remove them."
        )
    return time


def during_follow_up(records: Records, time: np.ndarray, event: np.ndarray, origin: float) -> Records:
    """In order, without those after the exit or at the event. A baseline stays, and one at a censoring."""
    at = with_ties(moved_onto(moved_onto_any(records.time, np.unique(time)), origin))
    end = time[records.row]
    kept = np.flatnonzero((at <= origin) | (at < end) | ((at == end) & ~event[records.row]))
    return Records(records.row, at, records.values)[kept[np.lexsort((at[kept], records.row[kept]))]]


def check_baseline(records: Records, entry: np.ndarray, ids: pd.Series) -> None:
    first, earliest = records.first, np.full(len(entry), np.inf)
    earliest[records.row[first]] = records.time[first]
    if (late := moved_onto(earliest, entry) > entry).any():
        start = "their entry" if np.ptp(entry) else f"time {entry[0]:g}"
        raise InputError(
            f"The history has no baseline, no record by {start}, for the patients of the cohort's "
            f"{cells_at(ids, late)}. Give each a record of the values then; its cells may be empty."
        )


def carried_forward(records: Records) -> Records:
    """One record for each row and time, in which an empty cell has the row's last value of that column."""
    position, first = np.arange(len(records.row)), records.first
    last = np.append(first[1:] | (np.diff(records.time) != 0), True)
    columns, problems = [], Problems()
    for name, column in records.values.items():
        value = comparable(column)
        known = np.flatnonzero(~np.isnan(value))
        again = (np.diff(records.row[known]) == 0) & (np.diff(records.time[known]) == 0)
        if len(clash := np.flatnonzero(again & (np.diff(value[known]) != 0))):
            both = np.isin(position, np.r_[known[clash], known[clash + 1]])
            problems.add(
                f"The history has different values of {name!r} for one patient at one time, in "
                f"{cells_at(column, both)}. Keep one of them."
            )
        source = np.maximum.accumulate(np.where(first | ~np.isnan(value), position, 0))
        columns.append(column.iloc[source[last]].set_axis(records.values.index[last]))
    problems.refuse()
    return Records(records.row[last], records.time[last], pd.concat(columns, axis=1))


def encoded(records: Records, origin: float) -> History | None:
    """None if no value tells one record from another."""
    encoding = Encoding.learn(records.values.rename(columns=str))
    if not encoding.features:
        warn("history", "No value of the history ever differs, so it is not used. Check its columns.")
        return None
    x = encoding.encode(encoding.clean(records.values.rename(columns=str)))
    # A late entrant's first values stand in for the time before, in which the row is not at risk anyway.
    late = np.flatnonzero(records.first & (records.time > origin))
    if not len(late):
        return History(records.row, records.time, x, encoding.features)
    row, time = np.insert(records.row, late, records.row[late]), np.insert(records.time, late, origin)
    return History(row, time, np.insert(x, late, x[late], axis=0), encoding.features)
