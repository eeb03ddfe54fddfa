"""The sequence models of every fold, each fitted to that fold's training rows alone."""

from dataclasses import dataclass, replace

import numpy as np
import torch

from cutorch.core.settings import Numerics
from cutorch.designs.sequences.context import Context, FirstModels
from cutorch.designs.sequences.network import WIDTH, Chances, Courses, Simple, fit_chances
from cutorch.designs.sequences.paths import Carried, Paths
from cutorch.designs.sequences.rates import base_rates
from cutorch.designs.sequences.regressions import fit_regressions
from cutorch.designs.sequences.segments import TIMES
from cutorch.designs.sequences.timeline import Timeline
from cutorch.networks.objective import Training
from cutorch.networks.stage import Stage
from cutorch.parallel.ranks import map_over_ranks
from cutorch.parallel.tensors import CPU, moved
from cutorch.stats.arrays import sample_of

CELLS = 60_000_000  # Rows by segments by inputs, from which the chances are learnt.
FEWEST_ROWS = 5000  # Whatever their size.
REGRESSED = 1 / 3  # The share of those rows that a regression holds at once.


@dataclass(frozen=True)
class SequenceModels:
    timeline: Timeline
    context: Context
    chances: Chances
    numerics: Numerics
    carried: list[list[Carried]]

    @classmethod
    def fit(
        cls, timeline: Timeline, models: FirstModels, training: Training, numerics: Numerics, stage: Stage
    ) -> "SequenceModels":
        data = models.data
        rows = sample_of(len(data.x), _most_rows(timeline))
        seen, weight, segments = training[:, rows], data.weight[rows], timeline.segments(rows)
        context, known = Context.of(models, rows, seen)
        rates = base_rates(segments, weight, seen, timeline.groups, timeline.steps, timeline.grace)
        courses = Courses(segments, weight, torch.arange(len(rows)))
        simple = Simple(len(seen), timeline.groups, timeline.blocks, segments, known, context.centre.shape[1])
        cluster = None if data.cluster is None else data.cluster[rows]
        chances = fit_chances(simple, courses, known, rates, seen, cluster, stage)
        return cls(timeline, context, moved(chances, stage.device), numerics, []).with_regressions(training)

    def with_regressions(self, training: Training) -> "SequenceModels":
        device = self.chances.rates.device
        most = max(round(REGRESSED * _most_rows(self.timeline)), FEWEST_ROWS)

        def regressions(fold: int) -> list[Carried]:
            rows = training[fold].nonzero()[:, 0].numpy()
            rows = rows[sample_of(len(rows), most)]
            weight = self.context.models.data.weight[rows].to(device)
            return moved(fit_regressions(self.paths(rows, fold), weight), CPU)

        return replace(self, carried=moved(map_over_ranks(regressions, range(len(training))), device))

    def paths(self, rows: np.ndarray, fold: int) -> Paths:
        timeline, rates = self.timeline, self.chances.rates[fold]
        segments = timeline.segments(rows)
        known = segments, segments.by_block(timeline.blocks), self.context(rows, fold)
        segments, by_block, context = moved(known, rates.device)
        wanted = torch.from_numpy(timeline.wanted).to(rates)
        bounds = self.numerics.propensity_clip, self.numerics.censoring_floor
        eta, state = self.chances(segments, context, fold)
        return Paths(
            segments, by_block, context, eta, state, rates, wanted, timeline.edges, timeline.causes, bounds
        )


def _most_rows(timeline: Timeline) -> int:
    return max(CELLS // (timeline.most_segments * (timeline.values.shape[1] + TIMES + WIDTH)), FEWEST_ROWS)
