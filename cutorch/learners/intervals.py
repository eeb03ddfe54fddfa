"""Standard errors of individual effects: the root of their mean squared error, bias included.

    error²(x) = variance(x) + bias²(x)

The variance is the jackknife's over the folds. Each fold has its own hazards, heads and stacking weights, so
it counts the error of them all. A forest has its own variance instead. `heads.squared_bias` gives the rest.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int

from cutorch.heads.boosted import Boosted
from cutorch.heads.forest import ForestFit
from cutorch.heads.linear import Constant
from cutorch.heads.noise import design_effect, noise
from cutorch.heads.regression import Features, FittedHead, Regression, Values
from cutorch.heads.squared_bias import squared_bias
from cutorch.networks.stage import Stage

ROWS = 4000  # The error is worked out at so many training rows, and smoothed over them.
OWN_SHARE = 0.5  # A few folds can agree by chance, so an error below the mean is drawn towards that.

Replicas = Callable[[Int[np.ndarray, " row"]], Float[np.ndarray, "fold row target"]]
"""The effects of these training rows by each fold's models, whether those saw the row or not."""


class FineTrees(Boosted):
    """What they smooth is all but free of noise, and a small group may have a large error of its own."""

    def _least_leaf(self, rows: int) -> float:
        return max(rows / 200, 2)


@dataclass(frozen=True)
class ErrorModel:
    """The error of the effects, as a function of the covariates.

    Attributes:
        forest: One whose sampling variance counts.
        least: The variance of a constant effect, were the rows independent: no individual's is known better.
        design: The factor by which clusters raise that variance, and the forest's.
        rest: The squared error that is not the forest's.
    """

    forest: ForestFit | None
    least: Float[np.ndarray, " target"]
    design: Float[np.ndarray, " target"]
    rest: FittedHead | None = None

    def std_error(self, x: Features) -> Values:
        square = np.zeros((len(x), len(self.least)))
        if self.forest is not None:
            square += self.forest.variance(x) * self.design
        if self.rest is not None:
            square += self.rest.predict(x, square, None)
        return np.sqrt(np.maximum(square, self.least * self.design))


def fit_errors(
    problem: Regression, effects: Values, source: ForestFit | Replicas, stage: Stage
) -> ErrorModel:
    """For out-of-fold `effects`, whose variance comes from the `source`."""
    rows = problem.sample(ROWS, stage.seed)
    if isinstance(source, ForestFit):
        # A forest flattens the effects, and the plug-in hints where.
        forest, square = source, squared_bias(problem, effects, rows, problem.plugin - effects)
    else:
        forest, square = None, jackknife(source(rows)) + squared_bias(problem, effects, rows, effects)
    square = np.maximum(square, OWN_SHARE * square + (1 - OWN_SHARE) * square.mean(0))
    whole = Regression(problem.x[rows], square, np.ones(len(rows)), square, np.ones(len(rows), int), 1)
    smoothed = (FineTrees(40, 8, 0.15) if problem.x.shape[1] else Constant()).fit(whole, stage)
    residual = problem.target - effects
    least = noise(residual, problem.weight) / problem.weight.sum()
    return ErrorModel(forest, least, design_effect(problem, residual, [np.ones(len(effects))])[0], smoothed)


def jackknife(replicas: Float[np.ndarray, "fold row target"]) -> Values:
    """The variance of an estimate, from those that each leave one fold out."""
    return (len(replicas) - 1) * replicas.var(0)
