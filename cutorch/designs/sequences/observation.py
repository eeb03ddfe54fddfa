"""Rows whose censoring, and perhaps treatment, depend on what happens after baseline."""

import logging
from dataclasses import dataclass, fields, replace
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad

from cutorch.data import Cohort
from cutorch.designs.sequences.batches import SequenceBatch, along_paths
from cutorch.designs.sequences.context import FirstModels
from cutorch.designs.sequences.diagnostics import diagnosed
from cutorch.designs.sequences.model import SequenceModels
from cutorch.designs.sequences.reweighting import in_spells
from cutorch.designs.sequences.timeline import Timeline, marks
from cutorch.fitting.batches import Batch
from cutorch.fitting.first_stage import Nuisances, Observation, fit_hazards
from cutorch.fitting.plans import NuisancePlan
from cutorch.fitting.scores import Scores
from cutorch.fitting.scoring import followed_to
from cutorch.nuisance import HazardNetwork
from cutorch.nuisance.hazards.protocol import CrossFitted, FittedHazards
from cutorch.transforms.process import lag, surviving

BRIEF = 160  # Steps of the sampler that find the main slopes.

log = logging.getLogger("cutorch")


@dataclass(frozen=True)
class Sequential(Observation):
    """It fits the sequence models, and then the hazards again, weighted for who kept to each world.

    Attributes:
        starts: Whether the start of treatment is one of the processes, and the worlds are strategies.
    """

    starts: bool = False

    def grid_times(self, cohort: Cohort, horizon: float) -> tuple[list[float], list[float]]:
        return marks(cohort, horizon)

    def first_hazards(self, hazards: CrossFitted) -> CrossFitted:
        """Before the refit they only sum up the baseline for the sequence models, and steady the weights."""
        assert isinstance(hazards, HazardNetwork)
        return replace(hazards, steps=hazards.steps or BRIEF)

    def fit(self, nuisances: Nuisances, plan: NuisancePlan, training: Tensor) -> Nuisances:
        cohort, data = nuisances.cohort, nuisances.data
        log.info("Fitting the sequence models")
        entry_step = None if data.entry_step is None else data.entry_step.numpy()
        timeline = Timeline.of(cohort, nuisances.grid, entry_step)
        first = FirstModels(data, nuisances.hazards, nuisances.propensity_model if self.starts else None)
        models = SequenceModels.fit(timeline, first, training, nuisances.numerics, plan.stage.then("history"))
        own = Sequences(models, nuisances.hazards)

        alone = replace(nuisances.first_split, observed=(own,))
        chunks = alone.chunks(lambda batch: [self._weights(nuisances, along_paths(batch))])
        spells, owner = in_spells(data, ((rows, weight) for rows, (weight,) in chunks))
        log.info("Fitting the hazards again")
        refit = fit_hazards(plan.hazards, spells, training[:, owner], plan.stage.then("reweighted-hazards"))
        return replace(nuisances, hazards=refit, observed=(own, *nuisances.observed))

    def _weights(self, nuisances: Nuisances, batch: SequenceBatch) -> Tensor:
        """R_k W_{k-1}, steadied by what the baseline alone says of who starts and who stays."""
        at_risk = batch.outcome.at_risk[:, None]
        censoring = batch.censorings if self.starts else batch.own(batch.censorings)[:, None]
        steady = surviving(censoring * at_risk).clamp(min=nuisances.numerics.censoring_floor)
        if self.starts:
            steady = steady * nuisances.chances(batch)[..., None]
        return at_risk * steady * lag(pad(batch.paths.weights(), (0, 1)), 1)


@dataclass(frozen=True)
class Sequences:
    """The fitted sequence models, and the hazards given the baseline from before the refit."""

    models: SequenceModels
    baseline: FittedHazards

    def applied_to(self, batch: Batch) -> SequenceBatch:
        paths = self.models.paths(batch.rows, batch.fold)
        parts: dict[str, Any] = {field.name: getattr(batch, field.name) for field in fields(Batch)} | {
            "censoring": pad(paths.censoring, (0, 1)).to(batch.hazard),
            "reached": torch.ones_like(batch.reached),
        }
        return SequenceBatch(**parts, paths=paths, carried=self.models.carried[batch.fold])

    def added_to(self, scores: Scores, nuisances: Nuisances) -> Scores:
        # A row's own history ends at its exit, and says nothing of who would be followed later.
        others = tuple(observed for observed in nuisances.observed if observed is not self)
        plain = replace(nuisances.first_split, hazards=self.baseline, observed=others)

        def followed(batch: Batch) -> list[Tensor]:
            if self.models.timeline.slots > 1:  # Whether a row went on to start is no baseline.
                reached = (plain.chances(batch)[..., None] * surviving(batch.censorings)).sum(1)
                batch = replace(batch, reached=reached)
            return [followed_to(scores.horizons, plain, batch)]

        scores = diagnosed(scores, nuisances, self.models.timeline)
        return replace(scores, uncensored=plain.collect(followed)[0])
