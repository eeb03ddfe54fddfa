"""A history's records: which count, what each holds once values are carried forward, and their features."""

import logging

import numpy as np
import pandas as pd

from cutorch.core.errors import InputError
from cutorch.core.findings import warn
from cutorch.core.problems import Problems
from cutorch.core.rounding import moved_onto, moved_onto_any, with_ties
from cutorch.core.wording import cells_at
from cutorch.data.covariates.encoding import Encoding
from cutorch.data.history import History, Records
from cutorch.io.cells import comparable


def during_follow_up(records: Records, time: np.ndarray, event: np.ndarray, origin: float) -> Records:
    """In order, without those after the exit or at the event. A baseline stays, and one at a censoring."""
    at = with_ties(moved_onto(moved_onto_any(records.time, np.unique(time)), origin))
    end = time[records.row]
    kept = np.flatnonzero((at <= origin) | (at < end) | ((at == end) & ~event[records.row]))
    if dropped := len(at) - len(kept):
        logging.getLogger("cutorch").info(
            "%d of the history's %d records are from after follow-up, and are dropped.", dropped, len(at)
        )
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
    values = records.values.rename(columns=str)
    encoding = Encoding.learn(values)
    if not encoding.features:
        warn("unused_history", "No value of the history ever differs, so it is not used. Check its columns.")
        return None
    x = encoding.encode(encoding.clean(values))
    # A late entrant's first values stand in for the time before, in which the row is not at risk anyway.
    late = np.flatnonzero(records.first & (records.time > origin))
    if not len(late):
        return History(records.row, records.time, x, encoding.features)
    row, time = np.insert(records.row, late, records.row[late]), np.insert(records.time, late, origin)
    return History(row, time, np.insert(x, late, x[late], axis=0), encoding.features)
