"""What the sequence models leave beside the scores: an account of their weights, and the crude comparison."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from cutorch.core.estimands import Target
from cutorch.fitting.batches import Batch
from cutorch.fitting.cross_fitted import Weighting, Worlds
from cutorch.fitting.first_stage import Nuisances
from cutorch.nuisance.history.paths import Paths
from cutorch.nuisance.history.rates import counts
from cutorch.nuisance.history.timeline import Timeline
from cutorch.stats.arrays import sample_of
from cutorch.transforms.readout import Readout

ROWS, TIMES, CHUNK = 30_000, 6, 8192


def weighting(nuisances: Nuisances, horizons: Sequence[float]) -> Weighting:
    assert nuisances.history is not None
    cohort, grid, timeline = nuisances.cohort, nuisances.grid, nuisances.history.timeline
    even = np.linspace(grid.points[0], grid.points[-1], TIMES + 1)[1:]
    steps = np.unique([grid.step_of(each) for each in (*even, *horizons)])
    rows, steps = sample_of(len(cohort), ROWS), steps[steps > 0]

    def score(batch: Batch) -> list[Tensor]:
        paths = batch.paths
        assert paths is not None
        known = paths.weights() * ((paths.free & ~paths.stays).cumsum(-1) == 0)[:, None]
        return [known[..., steps - 1], _sums(paths)]

    weight, sums = nuisances.first_split.collect(score, rows)
    by_arm = np.zeros((cohort.arms, *sums.shape[1:]))
    powers = np.where(np.arange(sums.shape[-1]) == 1, 2, 1)
    np.add.at(by_arm, timeline.group[rows], cohort.weight[rows, None, None, None] ** powers * sums)
    wanted = timeline.wanted[-1]
    return Weighting(rows, grid.points[steps], weight, by_arm, wanted * np.r_[1, (1 - wanted[:-1]).cumprod()])


def _sums(paths: Paths) -> Tensor:
    """Each row's part of `Weighting.sums`."""
    crude = replace(paths, eta=torch.zeros_like(paths.eta))
    fired, exposed = [paths.free & ~paths.stays], [paths.free]
    chances = [torch.stack([crude.censoring, paths.censoring], 1)]
    if paths.slots > 1:
        fired, exposed = [paths.fired[:, 0], *fired], [paths.exposed[:, 0], *exposed]
        chances.insert(0, torch.stack([crude.chance[:, 0], paths.chance[:, 0]], 1))
    did, could, chance = (torch.stack(each, 1) for each in (fired, exposed, chances))
    odds = chance / (1 - chance).clamp(min=max(paths.bounds)) * (could & ~did)[:, :, None]
    sides, count = torch.cat([did[:, :, None], odds], 2), paths.segments.values
    values = paths.segments.inputs[:, :count].gather(2, paths.segment[:, None].expand(-1, count, -1))
    total = sides.sum(-1, True)
    return torch.cat([total, total.square(), torch.einsum("rpsk,rvk->rpsv", sides, values)], -1)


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
    readout, wanted = (
        Readout(outcomes, grid, causes, nuisances.numerics),
        torch.from_numpy(timeline.wanted).float(),
    )

    def levels(rows: np.ndarray) -> Tensor:
        segments, nothing = timeline.segments(rows), torch.zeros(0)
        eta = torch.zeros(2, 2, timeline.processes, *segments.opens.shape)
        paths = Paths(
            segments, segments.by_block(1), nothing, eta, nothing, rates, wanted, timeline.edges, causes
        )
        at_once = (nuisances.data.exit_step[rows, None] == 0) & (
            nuisances.data.cause[rows, None] == 1 + torch.arange(causes)
        )
        return readout.values(
            pad(paths.masses([nothing]), (1, 0)) + pad(at_once[:, None, :, None].float(), (0, steps))
        )

    return torch.cat([levels(rows) for rows in chunks]).numpy()
