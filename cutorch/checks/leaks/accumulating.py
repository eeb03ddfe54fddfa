"""Columns that accumulate over follow-up, such as a count of visits, a total dose or a cost."""

from collections.abc import Iterator

import numpy as np

from cutorch.checks.leaks.leak import Leak
from cutorch.checks.sample import Column, Sample
from cutorch.stats.arrays import correlation
from cutorch.stats.ranks import ranks

GROUPS, LEAST_ROWS = 5, 100  # Of the rows by their time; and the rows that show a group's mean.
SPAN = 4.0  # The factor between the groups' mean times, below which any rising column seems proportional.
STEADY = 1.6  # The most by which the amount for each unit of time may differ between the groups.
WITH_TIME = 0.35  # A rank correlation with the time that no baseline column has among the censored too.


def accumulating(sample: Sample, columns: list[Column]) -> Iterator[Leak]:
    """A prognostic factor rises with the time of the events, but neither in proportion nor with censoring.

    The longest follow-up that a patient could have had is in proportion to the censored times alone.
    """
    time, event, place = sample.time, sample.event, ranks(sample.time)
    group, half = _groups(time, GROUPS), _groups(time[event], 2)
    spent = np.bincount(group, time)
    if len(time) < LEAST_ROWS or event.sum() < 2 or not spent[-1] >= SPAN * spent[0] > 0:
        return
    # Censoring that falls on a few dates says nothing, and the events must then show it alone.
    kinds = [rows for rows in (event, ~event) if len(np.unique(time[rows])) > 2 * GROUPS]
    if not kinds:
        return
    for column in columns:
        if column.values is None or len(column.levels) < 3 or column.levels[0] < 0 or not column.known.all():
            continue
        if _steady(column.values, time, group) and _steady(column.values[event], time[event], half):
            least = min(correlation(column.ranks[rows], place[rows]) for rows in kinds)
            if least > WITH_TIME * (2 if len(kinds) == 1 else 1):
                yield Leak(column.name, "grows in proportion to the row's own time, as a running total does")


def _groups(time: np.ndarray, count: int) -> np.ndarray:
    return count * time.argsort(kind="stable").argsort() // max(len(time), 1)


def _steady(values: np.ndarray, time: np.ndarray, group: np.ndarray) -> bool:
    spent = np.bincount(group, time)
    rates = np.bincount(group, values) / np.where(spent > 0, spent, np.nan)
    return bool(0 < rates.max() < STEADY * rates.min())
