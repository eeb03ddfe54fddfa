"""A cohort, scored: what the questions of an `Analysis` are answered from."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from cutorch.core.estimands import Target
from cutorch.fitting import scoring
from cutorch.fitting.first_stage import Nuisances
from cutorch.fitting.model import Model
from cutorch.fitting.plans import NuisancePlan
from cutorch.fitting.players import Players
from cutorch.fitting.scores import Scores
from cutorch.parallel import ranks

RECORDING = ("logger", "callbacks", "profiler", "enable_checkpointing", "default_root_dir")


@dataclass(frozen=True)
class Fit:
    """The cross-fitted scores answer most questions. The few that need the models again ask for them here.

    Attributes:
        model: The one that predicts. For an outside cohort it was trained on other rows.
        plan: That of the nuisances, by which to fit them again.
        accept: The keys of the serious findings that the analyst accepts.
    """

    scores: Scores
    nuisances: Nuisances
    model: Model
    plan: NuisancePlan
    accept: frozenset[str] = frozenset()

    @property
    def aside(self) -> NuisancePlan:
        """For further fits, which leave no logs and start no ranks: a script may ask on one rank alone."""
        trainer, dropped = self.plan.stage.trainer, [*RECORDING]
        if ranks.count() == 1:
            one = isinstance(devices := trainer.get("devices"), list) and len(devices) == 1
            dropped += ["num_nodes", "strategy", *([] if one else ["devices"])]
        trainer = {name: each for name, each in trainer.items() if name not in dropped}
        return replace(self.plan, stage=replace(self.plan.stage, trainer=trainer))

    @cached_property
    def without(self) -> dict[str, tuple[Scores, dict[str, np.ndarray]]]:
        """For each encoder, the scores and the `row_losses` of nuisances that are fitted again without it."""
        plan, found = self.aside, {}
        for name in self.nuisances.inputs.encoded:
            logging.getLogger("cutorch").info("Fitting again without %s, for the report", name)
            nuisances = ranks.together(partial(self.nuisances.without, name, plan), plan.stage.trainer)
            scores = scoring.score_cohort(nuisances, self.scores.targets)
            found[name] = scores, scoring.row_losses(nuisances)[1]
        return found

    @property
    def completed(self) -> list["Fit"]:
        """The fit to each completed cohort if values are imputed, and else this one alone."""
        if not self.scores.imputed:
            return [self]
        pairs = zip(self.scores.imputed, self.nuisances.further.imputed, strict=True)
        return [replace(self, scores=scores, nuisances=nuisances) for scores, nuisances in pairs]

    def rescored(self, outcomes: Iterable[Target]) -> Scores:
        """The scores with the worlds' values of other outcomes, from the hazards again."""
        outcomes = tuple(outcomes)
        _, mean, correction = map(np.concatenate, zip(*self.stream_worlds(outcomes), strict=True))
        return replace(self.scores, targets=outcomes, mean=mean, correction=correction)

    def recoded(self, **coding: Any) -> Scores:
        """The scores of nuisances that are fitted again, with these fields of the cohort's coding changed."""
        cohort, plan = self.scores.cohort, self.aside
        cohort = replace(cohort, coding=replace(cohort.coding, **coding))
        logging.getLogger("cutorch").info("Fitting again with %s, for the report", coding)
        fitted = ranks.together(
            partial(Nuisances.fit, cohort, self.scores.horizons, plan), plan.stage.trainer
        )
        return scoring.with_design(scoring.score_cohort(fitted, self.scores.targets), fitted)

    @property
    def outside(self) -> bool:
        """Whether the model was trained on other rows."""
        return self.scores.fold is None

    def players(self, rows: np.ndarray) -> Players:
        """These rows, as the model reads them."""
        cohort, inputs = self.scores.cohort, self.nuisances.inputs
        known = (
            None if self.outside else [inputs.x[rows][:, each.columns] for each in inputs.encoded.values()]
        )
        x = self.model.inputs.encode(cohort.covariates.iloc[rows])
        return self.model.players_of(x, cohort.raw.iloc[rows], known)

    def stream_worlds(
        self, outcomes: Sequence[Target], rows: np.ndarray | None = None
    ) -> Iterator[scoring.Chunk]:
        return scoring.stream_worlds(self.nuisances, outcomes, rows)
