"""The first stage: a cohort's cross-fitted nuisances, and passes over its rows, a chunk at a time."""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor
from torch.nn.functional import pad

from cutorch.core.errors import InputError
from cutorch.core.grid import Grid
from cutorch.core.memory import give_back
from cutorch.core.settings import Numerics
from cutorch.data import Cohort
from cutorch.data.folds import split
from cutorch.fitting.batches import Batch, Score, batch_size, in_own_arm
from cutorch.fitting.plans import NuisancePlan
from cutorch.fitting.representation import Representation, represent, with_encoders
from cutorch.networks.inputs import Inputs
from cutorch.networks.objective import training_rows
from cutorch.networks.stage import Stage
from cutorch.nuisance import HazardNetwork, entry, propensity
from cutorch.nuisance.hazards.network import select
from cutorch.nuisance.hazards.protocol import CrossFitted, FittedHazards, SurvivalData
from cutorch.nuisance.history.context import FirstModels
from cutorch.nuisance.history.model import SequenceModels
from cutorch.nuisance.history.reweighting import in_spells
from cutorch.nuisance.history.timeline import Timeline, marks
from cutorch.parallel import ranks
from cutorch.parallel.devices import fits, plain_kernels
from cutorch.parallel.tensors import device_of, moved
from cutorch.transforms.entry import observed
from cutorch.transforms.process import Outcome, lag, surviving

BRIEF, REFIT = 80, 150  # Training steps that find the main slopes; and those of a refit, for 4,000 patients.
SAMPLE = 5_000  # Rows that show a mean curve well enough.

log = logging.getLogger("cutorch")


@dataclass(frozen=True)
class Nuisances:
    """The models of every fold, with the rows that they were fitted to.

    Attributes:
        floors: Each arm's floor under G or D.
        entry: Under delayed entry, its hazards.
        history: With a history or later starts, the sequence models. `hazards` is then a refit of `baseline`.
        directions: Those that the search found in each fold of the first split.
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
    raw_propensity: Float[np.ndarray, "row arm"]
    floors: Float[Tensor, " arm"]
    entry: FittedHazards | None = None
    history: SequenceModels | None = None
    baseline: FittedHazards | None = None
    directions: Float[np.ndarray, "fold direction column+1"] | None = None

    @classmethod
    def fit(cls, cohort: Cohort, horizons: Sequence[float], plan: NuisancePlan) -> "Nuisances":
        folds, stage = plan.crossfit.folds, plan.stage
        visits = marks(cohort, max(horizons)) if cohort.sequential else ([], [])
        grid = Grid.of(
            cohort.time, cohort.cause, horizons, plan.numerics.steps, cohort.coding.landmark, *visits
        )
        fold = split(cohort, folds, plan.crossfit.repeats_for(len(cohort)), stage.then("folds").seed)
        representation, inputs = represent(cohort, stage)
        if plan.encoders:
            learning = on_grid(cohort, grid, inputs), training_rows(fold, folds), stage
            representation, inputs = with_encoders(representation, inputs, plan.encoders, *learning)
        return cls._on(cohort, grid, fold, representation, inputs, plan)

    def without(self, encoder: str, plan: NuisancePlan) -> "Nuisances":
        """Fitted again, over the same folds, with none of this encoder's columns."""
        inputs = replace(self.inputs, schema=self.inputs.schema.without(self.inputs.encoded[encoder].columns))
        plan = replace(plan, stage=plan.stage.then("without").then(str(list(inputs.encoded).index(encoder))))
        return self._on(self.cohort, self.grid, self.fold, self.representation, inputs, plan)

    @classmethod
    def _on(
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
        log.info("Fitting the hazards")
        first = _brief(plan.hazards) if cohort.sequential else plan.hazards
        own, selected = stage.then("hazards"), None
        if isinstance(first, HazardNetwork) and first.sharing == "mt":
            selected = select(data, training, own)  # It serves the other models too.
            hazards: FittedHazards = moved(first.cross_fit(data, training, own, selected), stage.device)
        else:
            hazards = _fitted(first, data, training, own)
        log.info("Fitting the propensity")
        model, chance = propensity.cross_fit(
            plan.classifier, cohort, inputs, training, stage.then("propensity"), selected
        )
        floors = torch.full((cohort.arms,), numerics.censoring_floor)
        fitted = cls(
            cohort, representation, inputs, data, grid, numerics, folds, fold, hazards, model, chance, floors
        )
        if selected is not None and selected.features.directions is not None:
            fitted = replace(fitted, directions=selected.features.directions[:folds].numpy())
        if cohort.entry is not None:
            log.info("Fitting the times of entry")
            fitted = replace(
                fitted, entry=_fitted(plan.hazards, entry.as_event(data), training, stage.then("entry"))
            )
            # On a scale of age few are followed at any one time, so D is small everywhere.
            peak = fitted.arm_means(lambda batch: batch.followed).max(1)
            fitted = replace(fitted, floors=floors * torch.from_numpy(peak).float().clamp(max=1))
        return fitted._with_history(plan, training) if cohort.sequential else fitted

    def _with_history(self, plan: NuisancePlan, training: Tensor) -> "Nuisances":
        """Fit the sequence models; and each arm's or strategy's hazards, weighted for who kept to it."""
        cohort, data, later = self.cohort, self.data, self.cohort.start is not None
        log.info("Fitting the sequence models")
        timeline = Timeline.of(
            cohort, self.grid, None if data.entry_step is None else data.entry_step.numpy()
        )
        first = FirstModels(data, self.hazards, self.propensity_model if later else None)
        history = SequenceModels.fit(timeline, first, training, self.numerics, plan.stage.then("history"))
        chance = torch.from_numpy(self.clip(self.raw_propensity))

        def weights(batch: Batch) -> list[Tensor]:
            """R_k W_{k-1}, steadied by what the baseline alone says of who starts and who stays."""
            assert batch.paths is not None
            at_risk = batch.outcome.at_risk[:, None]
            censoring = batch.censorings if later else batch.own(batch.censorings)[:, None]
            steady = surviving(censoring * at_risk).clamp(min=self.numerics.censoring_floor)
            steady = steady * chance[batch.rows, :, None].to(steady) if later else steady
            return [at_risk * steady * lag(pad(batch.paths.weights(), (0, 1)), 1)]

        chunks = replace(self.first_split, entry=None, history=history).chunks(weights)
        spells, owner = in_spells(data, ((rows, weight) for rows, (weight,) in chunks))
        log.info("Fitting the hazards again")
        hazards = _fitted(
            _sized(plan.hazards, len(cohort)),
            spells,
            training[:, owner],
            plan.stage.then("reweighted-hazards"),
        )
        return replace(self, hazards=hazards, history=history, baseline=self.hazards)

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
        outcome, own = Outcome.of(exit_step, cause, hazard, entry_step), partial(in_own_arm, arm=arm)
        paths = None if self.history is None else self.history.paths(rows, fold)
        leaving = own(censorings) if paths is None else pad(paths.censoring, (0, 1)).to(hazard)
        arrival = None if self.entry is None else entry.arrivals(self.entry, x, raw, fold)
        if arrival is None:
            followed = surviving(leaving)
        elif paths is None:
            followed = observed(own(hazard), leaving, own(arrival))
        else:  # The row's own G counts from its own entry.
            followed = observed(own(hazard), 0 * leaving, own(arrival)) * surviving(leaving)
        floor = self.floors.to(hazard)[arm, None]
        carried = [] if self.history is None else self.history.carried[fold]
        return Batch(
            rows,
            fold,
            entry_step,
            hazard,
            censorings,
            leaving,
            arm,
            outcome,
            followed,
            floor,
            arrival,
            paths,
            carried,
        )


def _fitted(hazards: CrossFitted, data: SurvivalData, training: Tensor, stage: Stage) -> FittedHazards:
    return moved(hazards.cross_fit(data, training, stage), stage.device)


def _brief(hazards: CrossFitted) -> CrossFitted:
    """Before a refit, the hazards only sum up the baseline for the sequence models, and steady weights."""
    return (
        replace(hazards, steps=BRIEF) if isinstance(hazards, HazardNetwork) and not hazards.steps else hazards
    )


def _sized(hazards: CrossFitted, patients: int) -> CrossFitted:
    """Spells hold no more to learn than their patients do, so their number must not lengthen the training."""
    if not isinstance(hazards, HazardNetwork):
        return hazards
    return replace(hazards, steps=hazards.fixed_schedule(REFIT, 1, patients).steps, depth=hazards.depth or 2)


def on_grid(cohort: Cohort, grid: Grid, inputs: Inputs) -> SurvivalData:
    exit_step, cause = grid.locate(cohort.time, cohort.cause)
    return SurvivalData(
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
        entry_step=None
        if cohort.entry is None
        else torch.from_numpy(grid.entry_step(cohort.entry, exit_step, cause)),
        cluster=None if cohort.cluster is None else torch.tensor(cohort.cluster),
    )
