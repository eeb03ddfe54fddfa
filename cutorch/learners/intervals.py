"""Standard errors of individual effects, from honest forests."""

from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float, Int

from cutorch.heads.forest import Forest, ForestFit
from cutorch.heads.noise import noise
from cutorch.heads.regression import Features, Regression, Values
from cutorch.training.stage import Stage


@dataclass(frozen=True)
class Spread:
    """A forest whose sampling error stands for that of the effects.

    Attributes:
        forest: None if there are no covariates.
        least: The variance of a constant effect: no individual's is known better.
        design: The factor by which clusters raise that variance, which the forest cannot see.
    """

    forest: ForestFit | None
    least: Float[np.ndarray, " target"]
    design: Float[np.ndarray, " target"]

    def std_error(self, x: Features) -> Values:
        local = np.zeros((len(x), 1)) if self.forest is None else self.forest.variance(x)
        return np.sqrt(np.maximum(local, self.least) * self.design)


def fit_spread(
    problem: Regression,
    effects: Values,
    own: ForestFit | None,
    cluster: Int[np.ndarray, " row"] | None,
    stage: Stage,
) -> Spread:
    """From the learner's `own` forest, or else from one fitted to what the `effects` leave over."""
    residual = problem.target - effects
    if own is None and problem.x.shape[1]:
        own = Forest().fit(replace(problem, target=residual), stage)
    score = problem.weight[:, None] * residual
    design = np.ones(residual.shape[1])
    if cluster is not None:
        together = np.array([np.square(np.bincount(cluster, column)).sum() for column in score.T])
        design = np.maximum(together / np.square(score).sum(0).clip(min=1e-300), 1)
    return Spread(own, noise(residual, problem.weight) / problem.weight.sum(), design)
