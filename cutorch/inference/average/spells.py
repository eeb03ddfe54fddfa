"""Follow-up in spells, each weighted by the inverse chance of its row's being under observation then.

That chance is the divisor of the CUT, so it allows for whatever the fit does: censoring by the covariates, a
history or a deviation, and delayed entry. The weights are scaled to a mean of 1 among an arm's rows at risk,
so that censoring which depends on nothing but the arm changes nothing.
"""

from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Float, Int

from cutorch.data import Cohort
from cutorch.fitting.batches import Batch
from cutorch.fitting.fit import Fit
from cutorch.stats.cox import Followed

RESOLUTION = np.log(1.04)  # Weights are rounded to this on the log scale, so that a row has few spells.


class Spells(NamedTuple):
    """Stretches (entry, time] of follow-up, each with its `row` of the cohort and its weight."""

    row: Int[np.ndarray, " spell"]
    entry: Float[np.ndarray, " spell"]
    time: Float[np.ndarray, " spell"]
    weight: Float[np.ndarray, " spell"]

    @classmethod
    def whole(cls, cohort: Cohort) -> "Spells":
        """One unweighted spell for each row, over all its follow-up."""
        return cls(np.arange(len(cohort)), cohort.entry, cohort.time, np.ones(len(cohort)))

    @classmethod
    def weighted(cls, fit: Fit) -> "Spells":
        """The weighted spells of a fit. They end at the last horizon, as its models do."""
        cohort, points = fit.scores.cohort, fit.scores.times
        horizon, entry = max(fit.scores.horizons), cohort.entry
        if not (((cohort.cause == 0) & (cohort.time < horizon)) | (entry > cohort.coding.landmark)).any():
            return cls.whole(cohort)._replace(time=cohort.time.clip(max=horizon))

        def at_risk(batch: Batch) -> torch.Tensor:
            return torch.cat([batch.outcome.at_risk, batch.outcome.at_risk / batch.divisor], 1)

        plain, weighted = np.split(fit.nuisances.arm_means(at_risk), 2, axis=1)
        scale = np.divide(plain, weighted, out=np.ones_like(plain), where=weighted > 0)
        parts = [
            _cut(rows, entry[rows], cohort.time[rows], points, scale[cohort.arm[rows]] * inverse)
            for rows, (inverse,) in fit.nuisances.chunks(lambda batch: [1 / batch.divisor])
        ]
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def followed(self, cohort: Cohort, event: np.ndarray, weight: np.ndarray) -> Followed:
        """The spells as a Cox model reads them, from each row's `event` and `weight`. A row is one unit."""
        row, unit = self.row, cohort.cluster
        if unit is None and (np.diff(row) == 0).any():
            unit = np.arange(len(cohort))
        event, weight = event[row] & (self.time == cohort.time[row]), weight[row] * self.weight
        cluster, origin = None if unit is None else unit[row], cohort.coding.landmark
        return Followed(
            self.time, event, cohort.arm[row], weight / weight.mean(), self.entry, cluster, origin
        )


def _cut(
    rows: np.ndarray, entry: np.ndarray, time: np.ndarray, points: np.ndarray, weight: np.ndarray
) -> Spells:
    """Cut rows wherever their rounded weight, by step, changes. The origin goes with the first step."""
    steps, first = np.arange(len(points)), np.searchsorted(points, entry, "right").clip(1)
    row, step = np.nonzero(
        (first[:, None] <= steps) & (steps <= np.searchsorted(points, time).clip(1)[:, None])
    )
    level = np.round(np.log(weight[row, step]) / RESOLUTION)
    opens = (np.diff(row, prepend=-1) != 0) | (np.diff(level, prepend=np.inf) != 0)
    start, end, row = points[step[opens] - 1], points[step[np.roll(opens, -1)]], row[opens]
    return Spells(
        rows[row],
        np.maximum(start, entry[row]),
        np.minimum(end, time[row]),
        np.exp(RESOLUTION * level[opens]),
    )
