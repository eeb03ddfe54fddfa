"""Fitting any learner with any head, and predicting with the result."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor, nn

from cutorch.core.estimands import Array, contrasts
from cutorch.core.settings import CHOICES
from cutorch.heads import Boosted, Constant, Linear, Neural, Stack
from cutorch.heads.by_fold import ByFold
from cutorch.heads.neural import SharedTrunk
from cutorch.heads.regression import Features, FittedHead, Head, Regression, Values, by_fold
from cutorch.heads.stack import fit_head
from cutorch.learners.transformed import OWN, Arms, Learner, Rows, columns, transformed
from cutorch.networks.arrays import on_arrays
from cutorch.networks.inputs import Schema
from cutorch.networks.stage import Stage
from cutorch.parallel.tensors import moved
from cutorch.stats.arrays import own_arm

LEARNERS = CHOICES["learner"]
SMOOTHER = Stack((Constant(), Linear(), Neural(), Boosted()))  # Of the plug-in, over chosen modifiers.
SMOOTHED_ROWS = 50_000


class Patients(NamedTuple):
    """What a learner predicts from: covariates, and the first stage's means and propensity."""

    x: Features
    mean: Arms
    propensity: Float[np.ndarray, "row arm"]


@dataclass(frozen=True)
class Sample:
    """What a learner is trained on, and the function that the learner `OWN` stands for."""

    patients: Patients
    rows: Rows
    weight: Float[np.ndarray, " row"]
    fold: Int[np.ndarray, " row"]
    folds: int
    cluster: Int[np.ndarray, " row"] | None = None
    schema: Schema | None = None
    own: Learner | None = None

    @property
    def arms(self) -> int:
        return self.patients.mean.shape[1]

    def transformed(self, learner: str) -> Regression:
        target, weight = transformed(self.own if self.own and learner == OWN else learner, self.rows)
        weight, plugin = (self.weight[:, None] * weight)[:, 0], columns(self.patients.mean)
        return self._regression(self.patients.x, target, weight, plugin)

    def outcome(self, x: Features) -> Regression:
        """The CUT itself, with its own arm's mean as the plug-in."""
        return self._regression(x, self.rows.y, self.weight, own_arm(self.patients.mean, self.rows.arm))

    def _regression(self, x: Features, target: Values, weight: np.ndarray, plugin: Values) -> Regression:
        split = self.fold, self.folds, self.cluster
        return Regression(x, target, weight, plugin, *split, self.schema)


class FittedLearner(nn.Module):
    """A learner's fitted heads, named for what they predict.

    Attributes:
        smoother: With chosen modifiers, the plug-in's regression on them, which the heads then start from.
    """

    def __init__(self, name: str, fits: Mapping[str, FittedHead], smoother: FittedHead | None = None) -> None:
        super().__init__()
        self.name, self.smoother = name, smoother
        self.fits: Any = nn.ModuleDict(fits)

    def forward(self, x: Tensor, mean: Tensor, propensity: Tensor, fold: int | None = None) -> Tensor:
        """The effects, as (row, target), from the parts of `Patients`."""
        fits, arms = self.fits, mean.shape[1]
        if self.name in ("s", "mt"):
            signs = torch.from_numpy(_signs(arms)).to(x)
            inputs = (torch.cat([x, sign.expand(x.shape[0], -1)], 1) for sign in signs)
            outcomes = [fits["outcome"](own, mean[:, arm], fold) for arm, own in enumerate(inputs)]
            return contrasts(torch.stack(outcomes, 1))
        if self.name == "t":
            return contrasts(
                torch.stack([fit(x, mean[:, a], fold) for a, fit in enumerate(fits.values())], 1)
            )
        plugin = columns(mean) if self.smoother is None else self.smoother(x, columns(mean), fold)
        effects = {part: fit(x, plugin, fold) for part, fit in fits.items()}
        if self.name == "x":
            return propensity[:, 1:] * effects["control"] + propensity[:, :1] * effects["treated"]
        return effects_of(effects["effect"], arms)

    def moves(self, fold: int | None = None) -> bool:
        """Whether its effects may differ from the hazards' own."""
        return self.smoother is not None or any(fit.moves(fold) for fit in self.fits.values())

    def predict(self, patients: Patients, fold: int | None = None) -> Values:
        """The patients' predicted effects, as an array of (row, target)."""
        return on_arrays(self, *patients, fold=fold)

    def out_of_fold(self, patients: Patients, fold: Int[np.ndarray, " row"]) -> Values:
        def predict(rows: np.ndarray, held: int) -> Values:
            if not self.moves(held):
                return contrasts(patients.mean[rows].astype(float))
            return self.predict(Patients(*(part[rows] for part in patients)), held)

        return by_fold(fold, predict)


def fit_learner(name: str, head: Head, sample: Sample, stage: Stage) -> FittedLearner:
    x, arm = sample.patients.x, sample.rows.arm
    if name in ("s", "mt"):
        inputs = np.hstack([x, _signs(sample.arms)[arm].astype(x.dtype)])
        head, problems = _for_arms(head, inputs.shape[1] - x.shape[1]), {"outcome": sample.outcome(inputs)}
    elif name in ("t", "x"):
        whole = sample.outcome(x) if name == "t" else sample.transformed("ra")
        parts = ("control", "treated") if sample.arms == 2 else [f"arm{a}" for a in range(sample.arms)]
        problems = {part: whole.take(arm == a) for a, part in enumerate(parts)}
    else:
        problems = {"effect": sample.transformed(name)}
    fits = {part: fit_head(head, problem, stage.then(part)) for part, problem in problems.items()}
    return moved(FittedLearner(name, fits), stage.device)


def fit_over_modifiers(
    name: str, head: Head, sample: Sample, means: Callable[[np.ndarray, int], Arms], stage: Stage
) -> FittedLearner:
    """For a sample whose `x` is the modifiers alone. The plug-in would let the other covariates back in.

    So each fold regresses its own hazards' `means(rows, fold)` on the modifiers. The other folds' hazards
    have seen this fold's outcomes, and would carry its noise into its own predictions.
    """
    problem, smoothers = sample.transformed(name), []
    rows = problem.sample(SMOOTHED_ROWS, stage.seed)
    for fold in range(sample.folds):
        own = rows[sample.fold[rows] != fold]
        target, halves = columns(means(own, fold)), np.arange(len(own)) % 2
        blind = Regression(problem.x[own], target, problem.weight[own], np.zeros_like(target), halves, 2)
        smoothers.append(fit_head(SMOOTHER, blind, stage.then(f"plugin{fold}")))
    problem = replace(problem, plugin=problem.out_of_fold(smoother := moved(ByFold(smoothers), stage.device)))
    fits = {"effect": fit_head(head, problem, stage.then("effect"))}
    return moved(FittedLearner(name, fits, smoother), stage.device)


def arm_means(head: Head, sample: Sample, stage: Stage) -> Arms:
    """Each μ_a for every row, by regression of the CUT in each arm over the sample's folds."""
    fits = fit_learner("t", head, sample, stage).fits.values()
    problem, mean = sample.outcome(sample.patients.x), sample.patients.mean
    return np.stack([replace(problem, plugin=mean[:, a]).out_of_fold(fit) for a, fit in enumerate(fits)], 1)


def effects_of(fitted: Array, arms: int) -> Array:
    """From the `columns` that a head fits to the targets."""
    return fitted if arms == 2 else contrasts(fitted.reshape(fitted.shape[0], arms, -1))


def _for_arms(head: Head, arm_columns: int) -> Head:
    """With any shared trunk in it told how many of the columns are arms."""
    if isinstance(head, Stack):
        return replace(head, heads=[_for_arms(each, arm_columns) for each in head.heads])
    return replace(head, arm_columns=arm_columns) if isinstance(head, SharedTrunk) else head


def _signs(arms: int) -> Float[np.ndarray, "arm column"]:
    """A column of ±1 for each arm; of two, the first would say nothing more."""
    return (2 * np.eye(arms) - 1)[:, int(arms == 2) :]
