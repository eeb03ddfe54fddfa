"""The first stage: a cohort's cross-fitted nuisances, and passes over its rows, a chunk at a time."""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor

from cutorch.core.errors import InputError
from cutorch.core.estimands import Target
from cutorch.core.grid import Grid
from cutorch.core.memory import give_back
from cutorch.core.settings import Numerics
from cutorch.data import Cohort
from cutorch.data.folds import split
from cutorch.fitting.batches import Batch, Score, batch_size, in_own_arm
from cutorch.fitting.further import Further
from cutorch.fitting.plans import NuisancePlan
from cutorch.fitting.representation import Representation, represent, with_encoders
from cutorch.fitting.scores import Scores
from cutorch.networks.inputs import Inputs
from cutorch.networks.objective import training_rows
from cutorch.networks.stage import Stage
from cutorch.nuisance import HazardNetwork, propensity
from cutorch.nuisance.hazards.protocol import CrossFitted, FittedHazards, SurvivalData
from cutorch.parallel import ranks
from cutorch.parallel.devices import fits, plain_kernels
from cutorch.parallel.tensors import device_of, moved
from cutorch.transforms.process import Outcome, surviving
from cutorch.transforms.readout import Readout

SAMPLE = 5_000  # Rows that show a mean curve well enough.

log = logging.getLogger("cutorch")


@dataclass(frozen=True)
class Nuisances:
    """The models of every fold, with the rows that they were fitted to.

    Attributes:
        floors: Each arm's floor under G or D.
        observed: The fitted `Observation`s, in the order in which they change a batch.
    """

    cohort: Cohort
    representation: Representation
    inputs: Inputs
    data: SurvivalData
    grid: Grid
    numerics: Numerics
    folds: int
    fold: Int[np.ndarray, "repeat row"]
    hazards: FittedHazards
    propensity_model: propensity.FittedPropensity
    further: Further
    floors: Float[Tensor, " arm"]
    observed: tuple["Observed", ...] = ()

    @classmethod
    def fit(cls, cohort: Cohort, horizons: Sequence[float], plan: NuisancePlan) -> "Nuisances":
        folds, stage = plan.crossfit.folds, plan.stage
        marks, lone = list[float](), list[float]()
        for observation in observations_of(cohort):
            more = observation.grid_times(cohort, max(horizons))
            marks, lone = marks + more[0], lone + more[1]
        steps, origin = plan.numerics.steps, cohort.coding.landmark
        grid = Grid.of(*cohort.every_time, horizons, steps, origin, marks, lone)
        fold = split(cohort, folds, plan.crossfit.repeats_for(len(cohort)), stage.then("folds").seed)
        representation, inputs = represent(cohort, stage)
        if plan.encoders:
            learning = on_grid(cohort, grid, inputs), training_rows(fold, folds), stage
            representation, inputs = with_encoders(representation, inputs, plan.encoders, *learning)
        return cls.on(cohort, grid, fold, representation, inputs, plan)

    def refitted(self, plan: NuisancePlan, inputs: Inputs | None = None) -> "Nuisances":
        """Fitted again over the same folds, by another plan or from other inputs."""
        return self.on(self.cohort, self.grid, self.fold, self.representation, inputs or self.inputs, plan)

    def without(self, encoder: str, plan: NuisancePlan) -> "Nuisances":
        """Fitted again, over the same folds, with none of this encoder's columns."""
        inputs = replace(self.inputs, schema=self.inputs.schema.without(self.inputs.encoded[encoder].columns))
        plan = replace(plan, stage=plan.stage.then("without").then(str(list(inputs.encoded).index(encoder))))
        return self.refitted(plan, inputs)

    @classmethod
    def on(
        cls,
        cohort: Cohort,
        grid: Grid,
        fold: np.ndarray,
        representation: Representation,
        inputs: Inputs,
        plan: NuisancePlan,
    ) -> "Nuisances":
        folds, numerics, stage = plan.crossfit.folds, plan.numerics, plan.stage
        data, training = on_grid(cohort, grid, inputs), training_rows(fold, folds)
        first = plan.hazards
        for observation in observations_of(cohort):
            first = observation.first_hazards(first)
        hazards: FittedHazards | None = None
        network = None
        # A further confounder weights the rows by the propensity, which must then have seen no outcome.
        weighted = any(part.adjusts(cohort) for part in cohort.design)
        if isinstance(first, HazardNetwork) and first.is_sampled and first.sharing == "mt" and not weighted:
            log.info("Fitting the hazards")
            hazards, network = first.with_propensity(data, training, stage.then("hazards"))
        log.info("Fitting the propensity")
        model, plain = propensity.cross_fit(
            plan.classifier, cohort, inputs, training, stage.then("propensity"), network
        )
        further = Further.of(cohort, plain, grid, plan)
        if hazards is None:
            log.info("Fitting the hazards")
            data = further.weighted(data)
            hazards = first.cross_fit(data, training, stage.then("hazards"))
        hazards = moved(hazards, stage.device)
        floors = torch.full((cohort.arms,), numerics.censoring_floor)
        fitted = cls(
            cohort, representation, inputs, data, grid, numerics, folds, fold, hazards, model, further, floors
        )
        for observation in observations_of(cohort):
            fitted = observation.fit(fitted, plan, training)
        return fitted

    @property
    def raw_propensity(self) -> Float[np.ndarray, "row arm"]:
        return self.further.propensity

    @property
    def first_split(self) -> "Nuisances":
        return replace(self, fold=self.fold[:1])

    @cached_property
    def device(self) -> torch.device:
        """That of the hazards' tensors. A user's own model is given CPU tensors, and places them itself."""
        return device_of(self.hazards)

    @cached_property
    def _placed(self) -> SurvivalData:
        """The rows go to the device once; if they do not fit, a batch at a time."""
        return moved(self.data, self.device) if fits(self.data.x, self.device) else self.data

    def clip(self, chance: Float[np.ndarray, "row arm"]) -> Float[np.ndarray, "row arm"]:
        """A known propensity is exact, and clipping it would only add bias."""
        margin = self.numerics.propensity_clip * 2 / self.cohort.arms if self.cohort.propensity is None else 0
        return chance.clip(margin, 1 - margin)

    def readout(self, outcomes: Sequence[Target]) -> Readout:
        return Readout(outcomes, self.grid, self.data.causes, self.numerics, self.device)

    def chances(self, batch: Batch) -> Float[Tensor, "row arm"]:
        """The clipped propensities of a batch's rows."""
        return torch.from_numpy(self.clip(self.raw_propensity[batch.rows])).to(batch.hazard)

    def arm_means(self, curve: Callable[[Batch], Tensor]) -> Float[np.ndarray, "arm step"]:
        """A curve's mean in each arm, from rows spread evenly through it."""
        arms = (np.flatnonzero(self.cohort.arm == arm) for arm in range(self.cohort.arms))
        samples = (rows[:: 1 + len(rows) // SAMPLE] for rows in arms)
        collect, weight = self.first_split.collect, self.cohort.weight
        return np.stack(
            [np.average(collect(lambda p: [curve(p)], rows)[0], 0, weight[rows]) for rows in samples]
        )

    def collect(self, score: Score, rows: np.ndarray | None = None) -> list[np.ndarray]:
        """The `chunks`, put together. Each rank scores a stretch of the rows."""
        rows = np.arange(len(self.cohort)) if rows is None else rows
        stretches = np.array_split(rows, min(ranks.count(), len(rows)))
        first, *rest = ranks.map_over_ranks(lambda rows: self._collect(score, rows), stretches)
        return [np.concatenate(parts) for parts in zip(first, *rest, strict=True)] if rest else first

    def _collect(self, score: Score, rows: np.ndarray) -> list[np.ndarray]:
        whole: list[np.ndarray] = []
        size, done = len(rows), 0
        for chunk, parts in self.chunks(score, rows):
            whole = whole or [np.empty((size, *part.shape[1:]), part.dtype) for part in parts]
            for array, part in zip(whole, parts, strict=True):
                array[done : done + len(chunk)] = part
            done += len(chunk)
        return whole

    def chunks(
        self, score: Score, rows: np.ndarray | None = None
    ) -> Iterator[tuple[np.ndarray, list[np.ndarray]]]:
        """These rows, or all, in order; with the `score` of their nuisances, averaged over the repeats."""
        rows = np.arange(len(self.cohort)) if rows is None else rows
        size = batch_size(self.data.causes * self.data.arms // 2, self.data.steps, self.device) * self.folds
        for chunk in np.split(rows, range(size, len(rows), size)):
            totals: list[np.ndarray] = []
            for repeat, fold in enumerate(self.fold[:, chunk]):
                for held in np.unique(fold):
                    inside = fold == held
                    with plain_kernels():
                        batch = self.batch(chunk[inside], int(repeat * self.folds + held))
                        parts = [part.cpu().numpy() for part in score(batch)]
                    totals = totals or [np.zeros((len(chunk), *part.shape[1:]), part.dtype) for part in parts]
                    for total, part in zip(totals, parts, strict=True):
                        total[inside] += part / len(self.fold)
            if not all(np.isfinite(total).all() for total in totals):
                raise InputError(
                    "The hazards gave transformed outcomes that are not finite. Raise the floors in "
                    "Numerics, or choose another hazard model."
                )
            yield chunk, totals
        give_back(len(rows))

    def batch(self, rows: np.ndarray, fold: int) -> Batch:
        data, device = self._placed, self.device
        index = torch.from_numpy(rows).to(data.x.device)
        x, arm, exit_step, cause = (
            each[index].to(device) for each in (data.x, data.arm, data.exit_step, data.cause)
        )
        entry_step = None if data.entry_step is None else data.entry_step[index].to(device)
        raw = data.raw.iloc[rows]
        hazard, censorings = self.hazards.held_out(x, raw, fold)
        outcome, censoring = Outcome.of(exit_step, cause, hazard, entry_step), in_own_arm(censorings, arm)
        floor = self.floors.to(hazard)[arm, None]
        batch = Batch(
            rows, fold, x, raw, arm, outcome, hazard, censorings, censoring, surviving(censoring), floor
        )
        for observed in self.observed:
            batch = observed.applied_to(batch)
        return batch


class Observed(Protocol):
    """An `Observation`'s fitted models."""

    def applied_to(self, batch: Batch) -> Batch:
        """The batch, with the chances of being followed that these models give."""
        ...

    def added_to(self, scores: Scores, nuisances: Nuisances) -> Scores:
        """The scores, with whatever more these models have to tell."""
        ...


class Observation:
    """How rows come to be observed. As it stands: from the origin, and censored given their baseline."""

    def grid_times(self, cohort: Cohort, horizon: float) -> tuple[list[float], list[float]]:
        """The `marks` and the `lone` times that the grid must hold."""
        return [], []

    def on_grid(self, data: SurvivalData, cohort: Cohort, grid: Grid) -> SurvivalData:
        """The rows, with their risk sets."""
        return data

    def first_hazards(self, hazards: CrossFitted) -> CrossFitted:
        """The hazard model that is fitted before this observation's own."""
        return hazards

    def fit(self, nuisances: Nuisances, plan: NuisancePlan, training: Tensor) -> Nuisances:
        """The nuisances, with this observation's own at the head of `observed`."""
        return nuisances


def observations_of(cohort: Cohort) -> list[Observation]:
    """The design's own, each once. Of two of a kind the later stands for both."""
    found = {type(own): own for part in cohort.design if (own := part.observation())}
    return list(found.values())


def fit_hazards(hazards: CrossFitted, data: SurvivalData, training: Tensor, stage: Stage) -> FittedHazards:
    return moved(hazards.cross_fit(data, training, stage), stage.device)


def on_grid(cohort: Cohort, grid: Grid, inputs: Inputs) -> SurvivalData:
    """The cohort as the hazard models read it."""
    exit_step, cause = grid.locate(cohort.time, cohort.cause)
    data = SurvivalData(
        x=torch.from_numpy(inputs.x),
        raw=inputs.raw,
        schema=inputs.schema,
        arm=torch.from_numpy(np.require(cohort.arm, requirements="W")),
        exit_step=torch.from_numpy(exit_step),
        cause=torch.from_numpy(cause),
        weight=torch.tensor(cohort.weight).float(),
        causes=len(cohort.coding.causes),
        steps=len(grid),
        arms=cohort.arms,
        cluster=None if cohort.cluster is None else torch.tensor(cohort.cluster),
    )
    for observation in observations_of(cohort):
        data = observation.on_grid(data, cohort, grid)
    return data
