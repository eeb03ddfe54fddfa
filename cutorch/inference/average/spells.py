"""Follow-up in spells, each weighted by the inverse chance of its row's being under observation then.

That chance is the divisor of the CUT, so it allows for whatever the fit does: censoring by the covariates, a
history or a deviation, and delayed entry. The weights are scaled to a mean of 1 among an arm's rows at risk,
so that censoring which depends on nothing but the arm changes nothing.
"""

from collections.abc import Iterator

import numpy as np
import torch

from cutorch.fitting.batches import Batch
from cutorch.fitting.fit import Fit
from cutorch.stats.arrays import PerRow
from cutorch.stats.cox import Followed

RESOLUTION = np.log(1.04)  # Weights are rounded to this on the log scale, so that a row has few spells.


def spells(fit: Fit, weight: PerRow, weighted: bool) -> tuple[Followed, np.ndarray]:
    """The spells of rows with this `weight`, whose event is of any cause; and each spell's cause.

    Unless they are `weighted` for who remains, a row is one spell. If they are, they end at the last horizon.
    """
    cohort, unit = fit.scores.cohort, fit.scores.cohort.cluster
    horizon, origin = max(fit.scores.horizons) if weighted else np.inf, cohort.coding.landmark
    row, entry, time = np.arange(len(cohort)), cohort.entry, cohort.time.clip(max=horizon)
    if weighted and (((cohort.cause == 0) & (time < horizon)) | (entry > origin)).any():
        row, entry, time, inverse = map(np.concatenate, zip(*_cut(fit), strict=True))
        weight = weight[row] * inverse
    if unit is None and (np.diff(row) == 0).any():
        unit = np.arange(len(cohort))
    cause, cluster = cohort.cause[row] * (time == cohort.time[row]), None if unit is None else unit[row]
    stratum = None if cohort.strata is None else cohort.strata.cat.codes.to_numpy()[row]
    weight = weight / weight.mean()
    return Followed(time, cause > 0, cohort.arm[row], weight, entry, cluster, origin, stratum, row), cause


def _cut(fit: Fit) -> Iterator[tuple[np.ndarray, ...]]:
    """Each spell's row, entry, time and weight. Rows are cut wherever their rounded weight changes."""
    cohort, points, steps = fit.scores.cohort, fit.scores.times, np.arange(len(fit.scores.times))

    def at_risk(batch: Batch) -> torch.Tensor:
        return torch.cat([batch.outcome.at_risk, batch.outcome.at_risk / batch.divisor], 1)

    plain, weighted = np.split(fit.nuisances.arm_means(at_risk), 2, axis=1)
    scale = np.divide(plain, weighted, out=np.ones_like(plain), where=weighted > 0)
    for rows, (inverse,) in fit.nuisances.chunks(lambda batch: [1 / batch.divisor]):
        entry, time, weight = cohort.entry[rows], cohort.time[rows], scale[cohort.arm[rows]] * inverse
        # The origin goes with the first step.
        first, last = np.searchsorted(points, entry, "right").clip(1), np.searchsorted(points, time).clip(1)
        row, step = np.nonzero((first[:, None] <= steps) & (steps <= last[:, None]))
        level = np.round(np.log(weight[row, step]) / RESOLUTION)
        opens = (np.diff(row, prepend=-1) != 0) | (np.diff(level, prepend=np.inf) != 0)
        start, end, row = points[step[opens] - 1], points[step[np.roll(opens, -1)]], row[opens]
        yield rows[row], start.clip(entry[row]), end.clip(max=time[row]), np.exp(RESOLUTION * level[opens])
