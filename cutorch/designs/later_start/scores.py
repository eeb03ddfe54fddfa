"""The scores of two strategies: to start within the grace period, and never to start.

No row has an arm of its own. Until it starts it follows both strategies, and it gives a CUT of each.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from cutorch.core.estimands import Target
from cutorch.designs.sequences.batches import along_paths
from cutorch.designs.sequences.paths import Paths
from cutorch.designs.sequences.rates import counts
from cutorch.designs.sequences.timeline import Timeline
from cutorch.fitting.batches import Batch
from cutorch.fitting.first_stage import Nuisances
from cutorch.fitting.scores import Scores, Worlds
from cutorch.fitting.scoring import Treatment
from cutorch.transforms.readout import Readout

CHUNK = 8192


class Strategies(Treatment):
    def corrections(self, nuisances: Nuisances, readout: Readout, batch: Batch) -> Tensor:
        """A strategy's CUT needs no propensity, so it is multiplied by the one that will divide it."""
        change = readout.values(along_paths(batch).by_strategy) - readout.means(batch.hazard)
        return change * batch.own(nuisances.chances(batch))[:, None, None]

    def judged(self, levels: Tensor, arm: Tensor) -> Tensor:
        return levels.mean(1)

    def seen(self, readout: Readout, batch: Batch) -> Tensor:
        return readout.values(along_paths(batch).by_strategy).mean(1)

    def losses(self, nuisances: Nuisances, batch: Batch) -> list[Tensor]:
        """Each is given the history. The start of treatment stands for the arm."""
        paths = along_paths(batch).paths
        loss = -torch.where(paths.fired, paths.chance, 1 - paths.chance).log().sum(-1)
        return [loss[:, 2:].sum(1), loss[:, 1], loss[:, 0]]

    def added_to(self, scores: Scores, nuisances: Nuisances) -> Scores:
        return replace(scores, residual_square=None, unadjusted=unadjusted(nuisances, scores.outcomes))


def unadjusted(nuisances: Nuisances, outcomes: Sequence[Target]) -> Worlds:
    """The CUT with the cohort's own rates for every chance. Its mean is a weighted Aalen-Johansen."""
    cohort, grid, causes = nuisances.cohort, nuisances.grid, nuisances.data.causes
    timeline, steps = Timeline.of(replace(cohort, history=None), grid), len(grid) - 1
    timeline, weight = replace(timeline, edges=[0, steps]), nuisances.data.weight
    chunks = np.array_split(np.arange(len(cohort)), 1 + len(cohort) // CHUNK)
    events, at_risk = torch.cat(
        [counts(timeline.segments(rows), weight[None, rows], 2, steps) for rows in chunks]
    ).sum(0)
    rates = -torch.log1p(-(events / at_risk.clamp(min=1e-9)).clamp(max=1 - 1e-9)).float()
    readout = Readout(outcomes, grid, causes, nuisances.numerics)
    wanted, data = torch.from_numpy(timeline.wanted).float(), nuisances.data

    def levels(rows: np.ndarray) -> Tensor:
        segments, nothing = timeline.segments(rows), torch.zeros(0)
        eta = torch.zeros(2, 2, timeline.processes, *segments.opens.shape)
        paths = Paths(
            segments, segments.by_block(1), nothing, eta, nothing, rates, wanted, timeline.edges, causes
        )
        at_once = (data.exit_step[rows, None] == 0) & (data.cause[rows, None] == 1 + torch.arange(causes))
        later = pad(paths.masses([nothing]), (1, 0))
        return readout.values(later + pad(at_once[:, None, :, None].float(), (0, steps)))

    return torch.cat([levels(rows) for rows in chunks]).numpy()
