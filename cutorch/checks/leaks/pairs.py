"""Two columns that together give the time: two dates or ages, or a total and a rate."""

from collections.abc import Iterator

import numpy as np

from cutorch.checks.chance import CERTAIN, DECISIVE, FEWEST
from cutorch.checks.leaks.leak import Leak
from cutorch.checks.sample import Column, Sample
from cutorch.stats.arrays import correlation, sample_of, standardised
from cutorch.stats.ranks import ranks

ROWS, COLUMNS = 1_000, 300  # At most. The cost grows with the rows, and with the square of the columns.
# Two dates are nearly alike, and each alone says little. Their difference may then be rounded, or wrong in
# some rows, and explain only ROUGH.
ALIKE, ROUGH = 0.9, 0.7


def pairs(sample: Sample, columns: list[Column]) -> Iterator[Leak]:
    """Among the events, since a date of death is known for them alone."""
    rows = np.flatnonzero(sample.event & (sample.time > 0))
    rows = rows if len(rows) >= FEWEST else np.flatnonzero(sample.time > 0)
    rows = rows[sample_of(len(rows), ROWS)]
    numeric = {
        each.name: each.values[rows] for each in columns if each.values is not None and len(each.levels) > 2
    }
    if len(numeric) < 2 or len(rows) < FEWEST:
        return
    names, values, time = list(numeric), np.column_stack(list(numeric.values())), sample.time[rows]
    logs = np.log(np.where((values > 0) & ~(values < 0).any(0), values, np.nan))
    for later in (*_giving(values, time), *_giving(logs, np.log(time))):
        yield Leak(names[later], "gives the time of the event, together with another column")


def _giving(values: np.ndarray, time: np.ndarray) -> Iterator[int]:
    """Of each pair on which the time has a near-exact regression, the column that rises with it.

    The other, such as the age at baseline, may well be honest.
    """
    kept, y = np.flatnonzero(np.count_nonzero(values == values, axis=0) >= FEWEST), standardised(time)
    if len(kept) < 2:
        return
    x = standardised(values[:, kept])
    if len(kept) > COLUMNS:  # Dates hide from the time, but are far from 0; totals and rates do not hide.
        level = np.abs(np.fmin.reduce(values))[kept]
        best = np.union1d(*(np.argsort(-each)[: COLUMNS // 2] for each in (np.abs(y @ x), level)))
        x, kept = x[:, best], kept[best]
    known = ~np.isnan(values[:, kept])
    size, between, with_time = _correlations(x, known * 1.0, y)
    slope = with_time - between * with_time.T
    alone = np.maximum(with_time**2, with_time.T**2)
    explained = with_time.T**2 + slope**2 / np.maximum(1 - between**2, 1e-12)
    left = (1 - explained).clip(1e-12, 1)
    cancel = (between > ALIKE) & (explained > np.maximum(ROUGH, 2 * alone))
    beyond_chance = (size - 3) / 2 * np.log(left) < -DECISIVE - np.log(between.size)
    found = (cancel | ((explained > CERTAIN) & (alone < CERTAIN))) & beyond_chance & (size >= FEWEST)
    for first, second in np.argwhere(np.triu(found, 1)):
        if slope[first, second] < slope[second, first]:
            first, second = second, first
        rows = known[:, first] & known[:, second]
        design = np.column_stack([np.ones(len(x)), x[:, first], x[:, second]])[rows]
        fitted = design @ np.linalg.lstsq(design, y[rows])[0]
        # Ranks, so that a few far values cannot carry the fit.
        if correlation(ranks(fitted), ranks(y[rows])) ** 2 > ROUGH:
            yield int(kept[first])


def _correlations(
    x: np.ndarray, known: np.ndarray, y: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """On the rows where columns i and j are both known: their number, corr(i, j) and corr(i, y)."""
    size = np.maximum(known.T @ known, 1)

    def mean(values: np.ndarray) -> np.ndarray:
        return values.T @ known / size

    timed = known * y[:, None]
    centre, time_centre = mean(x), mean(timed)
    spread = np.sqrt(np.maximum(mean(x**2) - centre**2, 1e-12))
    time_spread = np.sqrt(np.maximum(mean(timed**2) - time_centre**2, 1e-12))
    between = (x.T @ x / size - centre * centre.T) / (spread * spread.T)
    return size, between, (mean(x * timed) - centre * time_centre) / (spread * time_spread)
