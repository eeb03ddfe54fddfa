"""The cross-fitted nuisances of a cohort, and their passes over its rows, a chunk at a time."""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor

from cutorch.core.errors import InputError
from cutorch.core.estimands import Estimand, Target, targets_of
from cutorch.core.grid import Grid
from cutorch.core.settings import CrossFit, Numerics
from cutorch.data import Cohort
from cutorch.data.folds import split
from cutorch.fitting.evidence import Evidence, Levels, influence
from cutorch.nuisance import propensity
from cutorch.nuisance.hazards.protocol import CrossFitted, FittedHazards, HazardData
from cutorch.training.objective import training_rows
from cutorch.training.stage import Stage
from cutorch.transforms.process import Outcome, own_arm, surviving
from cutorch.transforms.readout import Readout

CELLS = 500_000  # Rows by causes by steps in one piece: it stays in the processor's cache.

log = logging.getLogger("cutorch")


class Piece(NamedTuple):
    """The arguments of a CUT, for some rows."""

    hazard: Float[Tensor, "row arm cause step"]
    censoring: Float[Tensor, "row step"]
    arm: Int[Tensor, " row"]
    outcome: Outcome


def piece_size(causes: int, steps: int) -> int:
    return min(max(CELLS // (causes * steps), 16), 4096)


@dataclass(frozen=True)
class Nuisances:
    cohort: Cohort
    data: HazardData
    grid: Grid
    numerics: Numerics
    folds: int
    fold: Int[np.ndarray, "repeat row"]
    hazards: FittedHazards
    propensity_model: propensity.FittedPropensity
    raw_propensity: Float[np.ndarray, " row"]

    @classmethod
    def fit(
        cls,
        cohort: Cohort,
        horizons: Sequence[float],
        hazards: CrossFitted,
        classifier: Any,
        crossfit: CrossFit,
        numerics: Numerics,
        stage: Stage,
    ) -> "Nuisances":
        grid = Grid.of(cohort.time, cohort.cause, horizons, numerics.steps)
        data = on_grid(cohort, grid)
        fold = split(cohort, crossfit.folds, crossfit.repeats_for(len(cohort)), stage.then("folds").seed)
        training = training_rows(fold, crossfit.folds)
        log.info("Fitting the hazards")
        fitted = hazards.cross_fit(data, training, stage.then("hazards"))
        log.info("Fitting the propensity")
        model, chance = propensity.cross_fit(classifier, cohort, training, stage.then("propensity"))
        return cls(cohort, data, grid, numerics, crossfit.folds, fold, fitted, model, chance[:, 1])

    def clip(self, chance: np.ndarray) -> np.ndarray:
        """A known propensity is exact, and clipping it would only add bias."""
        margin = self.numerics.propensity_clip if self.cohort.propensity is None else 0
        return chance.clip(margin, 1 - margin)

    def outcomes(self, cut: str, targets: Sequence[Target]) -> Float[np.ndarray, "row target"]:
        readout = self._readout(targets)
        return self._collect(lambda piece: [readout.transform(cut, *piece)])[0]

    def evidence(self, targets: tuple[Target, ...]) -> Evidence:
        """Everything about the rows but the learner's effects, for which the plug-in's stand."""
        horizons = tuple(sorted({target.horizon for target in targets}))
        incidences = [Estimand("", False, cause) for cause in range(self.data.causes)]
        readout = self._readout(targets + targets_of(incidences, horizons))
        steps, asked = [self.grid.step_of(horizon) for horizon in horizons], len(targets)

        def score(piece: Piece) -> list[Tensor]:
            mean, correction = readout.means(piece.hazard), readout.corrections(*piece)
            risk = torch.where(piece.arm[:, None] == 1, mean[:, 1], mean[:, 0])[:, asked:]
            followed = surviving(piece.censoring)
            at_exit = piece.outcome.at_risk.sum(-1, keepdim=True).long() - 1
            alive = surviving(own_arm(piece.hazard, piece.arm).sum(-2))
            return [
                mean[..., :asked],
                correction[..., :asked],
                followed[:, steps],
                risk.unflatten(1, (-1, len(steps))),
                (risk + correction.sum(1)[:, asked:]).unflatten(1, (-1, len(steps))),
                (followed.gather(1, at_exit) < self.numerics.censoring_floor).float(),
                (alive.gather(1, at_exit) < self.numerics.survival_floor).float(),
            ]

        mean, correction, uncensored, risk, observed, low_censoring, low_survival = self._collect(score)
        chance = self.clip(self.raw_propensity)
        separable = any(target.estimand.separable for target in targets)
        return Evidence(
            cohort=self.cohort,
            targets=targets,
            horizons=horizons,
            propensity=chance,
            raw_propensity=self.raw_propensity,
            mean=mean,
            correction=correction,
            effects=mean[:, 1] - mean[:, 0],
            fold=self.fold[0],
            uncensored=uncensored,
            risk=risk,
            observed_risk=observed,
            floored={
                "censoring": int(np.count_nonzero(low_censoring)),
                "propensity": int(np.count_nonzero(chance != self.raw_propensity)),
                "survival": int(np.count_nonzero(low_survival)) if separable else 0,
            },
            times=self.grid.points,
            stream_levels=self.stream_levels,
        )

    def stream_levels(self, targets: Sequence[Target]) -> Iterator[Levels]:
        readout, chance = self._readout(targets), self.clip(self.raw_propensity)
        for rows, (mean, correction) in self._chunks(
            lambda p: [readout.means(p.hazard), readout.corrections(*p)]
        ):
            yield rows, influence(mean, correction, self.cohort.arm[rows], chance[rows])

    def _readout(self, targets: Sequence[Target]) -> Readout:
        return Readout(targets, self.grid, self.data.causes, self.numerics)

    def _collect(self, score: Callable[[Piece], list[Tensor]]) -> list[np.ndarray]:
        whole: list[np.ndarray] = []
        for rows, parts in self._chunks(score):
            whole = whole or [np.empty((len(self.cohort), *part.shape[1:]), part.dtype) for part in parts]
            for array, part in zip(whole, parts, strict=True):
                array[rows] = part
        return whole

    def _chunks(
        self, score: Callable[[Piece], list[Tensor]]
    ) -> Iterator[tuple[np.ndarray, list[np.ndarray]]]:
        """Consecutive rows, with the `score` of their out-of-fold nuisances averaged over the repeats."""
        size = piece_size(self.data.causes, self.data.steps) * self.folds
        for start in range(0, len(self.cohort), size):
            rows = np.arange(start, min(start + size, len(self.cohort)))
            totals: list[np.ndarray] = []
            for repeat, fold in enumerate(self.fold[:, rows]):
                for held in np.unique(fold):
                    inside = fold == held
                    parts = [
                        part.numpy() for part in score(self.piece(rows[inside], repeat * self.folds + held))
                    ]
                    totals = totals or [np.zeros((len(rows), *part.shape[1:]), part.dtype) for part in parts]
                    for total, part in zip(totals, parts, strict=True):
                        total[inside] += part / len(self.fold)
            if not all(np.isfinite(total).all() for total in totals):
                raise InputError(
                    "The hazards gave transformed outcomes that are not finite. Raise the floors in "
                    "Numerics, or choose another hazard model."
                )
            yield rows, totals

    def piece(self, rows: np.ndarray, net: int) -> Piece:
        data, arm = self.data, self.data.arm[rows]
        hazard, censoring = self.hazards.held_out(data.x[rows], data.raw.iloc[rows], int(net))
        own_censoring = torch.where(arm[:, None] == 1, censoring[:, 1], censoring[:, 0])
        return Piece(hazard, own_censoring, arm, Outcome.of(data.exit_step[rows], data.cause[rows], hazard))


def on_grid(cohort: Cohort, grid: Grid) -> HazardData:
    exit_step, cause = map(torch.from_numpy, grid.locate(cohort.time, cohort.cause))
    x, arm, weight = torch.from_numpy(cohort.x), torch.tensor(cohort.arm), torch.tensor(cohort.weight).float()
    sizes = len(cohort.coding.causes), len(grid), cohort.arms
    cluster = None if cohort.cluster is None else torch.tensor(cohort.cluster)
    return HazardData(x, cohort.raw, arm, exit_step, cause, weight, *sizes, cluster=cluster)
