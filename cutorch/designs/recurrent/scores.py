"""The nuisance of recurrent events: their rate joins the hazards, and their counts each row's outcome."""

import logging
from dataclasses import dataclass, replace

import numpy as np
import torch
from scipy.sparse import csr_array
from torch import Tensor

from cutorch.fitting.batches import Batch
from cutorch.fitting.first_stage import Nuisances, Observation
from cutorch.fitting.plans import NuisancePlan
from cutorch.fitting.scores import Scores
from cutorch.nuisance import HazardNetwork
from cutorch.nuisance.hazards.recurrent import with_recurrences
from cutorch.parallel.tensors import moved


class Recurring(Observation):
    def fit(self, nuisances: Nuisances, plan: NuisancePlan, training: Tensor) -> Nuisances:
        """An event stays in its own step, even where its row's censoring was rounded to before it."""
        logging.getLogger("cutorch").info("Fitting the rate of recurrences")
        data, points, recurrences = nuisances.data, nuisances.grid.points, nuisances.cohort.recurrences
        early = recurrences.time <= points[-1]
        cells = recurrences.row[early], np.searchsorted(points, recurrences.time[early])
        counts = csr_array((np.ones(early.sum(), np.float32), cells), (len(data.arm), data.steps))
        settings = plan.sampled or HazardNetwork()
        hazards = with_recurrences(
            nuisances.hazards, counts, data, training, settings, plan.stage.then("rates")
        )
        observed = Counted(counts), *nuisances.observed
        return replace(nuisances, hazards=moved(hazards, plan.stage.device), observed=observed)


@dataclass(frozen=True)
class Counted:
    counts: csr_array

    def applied_to(self, batch: Batch) -> Batch:
        events = batch.outcome.events
        counts = torch.from_numpy(self.counts[batch.rows].toarray()).to(events)[:, None]
        events = torch.cat([events[:, :-2], counts, -counts], 1)
        return replace(batch, outcome=batch.outcome._replace(events=events))

    def added_to(self, scores: Scores, nuisances: Nuisances) -> Scores:
        return scores
