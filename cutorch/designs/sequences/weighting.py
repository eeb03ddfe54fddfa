"""An account of the sequential weights, for the diagnostics."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor

from cutorch.designs.sequences.batches import along_paths
from cutorch.designs.sequences.paths import Paths
from cutorch.designs.sequences.timeline import Timeline
from cutorch.fitting.batches import Batch
from cutorch.fitting.first_stage import Nuisances
from cutorch.stats.arrays import sample_of

ROWS, TIMES = 30_000, 6


class Weighting(NamedTuple):
    """For some `rows`, at a few `times`: the last weight if the outcome is known by then, and else 0.

    Attributes:
        sums: By the cohort's arm, process and side: the weight, its square, and its product with each
            changing value. The processes are leaving, and before it any starting. The sides are the periods
            in which it fired, and the others twice: weighted by the odds of the step alone, and by those
            given the history.
        timing: By step of the grid, the share of the treated strategy that starts then.
    """

    rows: Int[np.ndarray, " some"]
    times: Float[np.ndarray, " time"]
    weight: Float[np.ndarray, "some strategy time"]
    sums: Float[np.ndarray, "arm process 3 2+value"]
    timing: Float[np.ndarray, " step"]


def weighting(nuisances: Nuisances, timeline: Timeline, horizons: Sequence[float]) -> Weighting:
    cohort, grid = nuisances.cohort, nuisances.grid
    even = np.linspace(grid.points[0], grid.points[-1], TIMES + 1)[1:]
    steps = np.unique([grid.step_of(each) for each in (*even, *horizons)])
    rows, steps = sample_of(len(cohort), ROWS), steps[steps > 0]

    def score(batch: Batch) -> list[Tensor]:
        paths = along_paths(batch).paths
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
