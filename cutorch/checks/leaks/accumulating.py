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
    """A prognostic factor rises with the time of the events, but neither in proportion nor with censoring."""
    time, place = sample.time, ranks(sample.time)
    group = np.minimum(GROUPS * place.argsort().argsort() // len(time), GROUPS - 1)
    spent = np.bincount(group, time)
    if len(time) < LEAST_ROWS or not spent[-1] >= SPAN * spent[0] > 0:
        return
    # Censoring that falls on a few dates says nothing, and the events must then show it alone.
    kinds = [rows for rows in (sample.event, ~sample.event) if len(np.unique(time[rows])) > 2 * GROUPS]
    for column in columns:
        if column.values is None or len(column.levels) < 3 or column.levels[0] < 0 or not column.known.all():
            continue
        rates = np.bincount(group, column.values) / spent
        if kinds and 0 < rates.max() < STEADY * rates.min():
            least = min(correlation(column.ranks[rows], place[rows]) for rows in kinds)
            if least > WITH_TIME * (2 if len(kinds) == 1 else 1):
                yield Leak(column.name, "grows in proportion to the row's own time, as a running total does")
