"""Fitting any learner with any head, and predicting with the result."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from cutorch.heads.regression import Features, Fit, Head, Regression, Values, by_fold
from cutorch.heads.stack import fit_head
from cutorch.learners.transformed import TRANSFORMED, Rows
from cutorch.training.stage import Stage

LEARNERS = (*TRANSFORMED, "x", "s", "t", "mt")


class Patients(NamedTuple):
    """What a learner predicts from: covariates, and the first stage's means and propensity."""

    x: Features
    mean: Float[np.ndarray, "row arm target"]
    propensity: Float[np.ndarray, " row"]

    @property
    def plugin(self) -> Values:
        return self.mean[:, 1] - self.mean[:, 0]


@dataclass(frozen=True)
class Sample:
    """What a learner is trained on."""

    patients: Patients
    rows: Rows
    weight: Float[np.ndarray, " row"]
    fold: Int[np.ndarray, " row"]
    folds: int
    cluster: Int[np.ndarray, " row"] | None = None

    @property
    def treated(self) -> np.ndarray:
        return self.rows.a[:, 0] == 1

    def transformed(self, learner: str) -> Regression:
        target, weight = TRANSFORMED[learner](self.rows)
        weight = (self.weight[:, None] * weight)[:, 0]
        return Regression(
            self.patients.x, target, weight, self.patients.plugin, self.fold, self.folds, self.cluster
        )

    def outcome(self, x: Features) -> Regression:
        """The CUT itself, with its own arm's mean as the guess."""
        guess = np.where(self.rows.a == 1, self.patients.mean[:, 1], self.patients.mean[:, 0])
        return Regression(x, self.rows.y, self.weight, guess, self.fold, self.folds, self.cluster)


@dataclass(frozen=True)
class FittedLearner:
    """A learner's fitted heads, named for what they predict."""

    name: str
    fits: dict[str, Fit]

    def predict(self, patients: Patients, fold: int | None = None) -> Values:
        x, mean, fits = patients.x, patients.mean, self.fits
        if self.name in ("s", "mt"):
            control, treated = (fits["outcome"].predict(_with_arm(x, a), mean[:, a], fold) for a in (0, 1))
            return treated - control
        if self.name == "t":
            return fits["treated"].predict(x, mean[:, 1], fold) - fits["control"].predict(x, mean[:, 0], fold)
        effects = {part: fit.predict(x, patients.plugin, fold) for part, fit in fits.items()}
        if self.name == "x":
            pi = patients.propensity[:, None]
            return pi * effects["control"] + (1 - pi) * effects["treated"]
        return effects["effect"]

    def out_of_fold(self, patients: Patients, fold: Int[np.ndarray, " row"]) -> Values:
        return by_fold(
            fold, lambda rows, held: self.predict(Patients(*(part[rows] for part in patients)), held)
        )


def fit_learner(name: str, head: Head, sample: Sample, stage: Stage) -> FittedLearner:
    x = sample.patients.x
    if name in ("s", "mt"):
        problems = {"outcome": sample.outcome(_with_arm(x, sample.rows.a))}
    elif name in ("t", "x"):
        whole = sample.outcome(x) if name == "t" else sample.transformed("ra")
        problems = {"control": whole.take(~sample.treated), "treated": whole.take(sample.treated)}
    else:
        problems = {"effect": sample.transformed(name)}
    return FittedLearner(
        name, {part: fit_head(head, each, stage.then(part)) for part, each in problems.items()}
    )


def arm_means(head: Head, sample: Sample, stage: Stage) -> tuple[Values, Values]:
    """μ_0 and μ_1 for every row, by regression of the CUT in each arm over the sample's folds."""
    fits, (x, mean, _) = fit_learner("t", head, sample, stage).fits, sample.patients

    def predict(arm: int, part: str) -> Values:
        return by_fold(sample.fold, lambda rows, held: fits[part].predict(x[rows], mean[rows, arm], held))

    return predict(0, "control"), predict(1, "treated")


def _with_arm(x: Features, arm: np.ndarray | int) -> Features:
    return np.hstack([x, np.broadcast_to(2 * arm - 1, (len(x), 1))], dtype=x.dtype, casting="unsafe")
