"""The simplest heads: the guess as it is, a constant, and a sparse linear model."""

import warnings
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import lasso_path

from cutorch.core.settings import check_number
from cutorch.heads.noise import design_effect, noise
from cutorch.heads.regression import Features, Regression, Values
from cutorch.training.stage import Stage

KNEE = 3  # At so many standard errors a slope is clearly there, and its penalty is halved.


@dataclass(frozen=True)
class Plugin:
    """The hazards' own answer, with nothing fitted: a member for a stack."""

    def fit(self, problem: Regression, stage: Stage) -> "Plugin":
        return self

    def predict(self, x: Features, guess: Values, fold: int | None) -> Values:
        return guess


@dataclass(frozen=True)
class LinearFit:
    intercept: Float[np.ndarray, "fold target"]
    slopes: Float[np.ndarray, "fold feature target"]

    def predict(self, x: Features, guess: Values, fold: int | None) -> Values:
        folds = slice(None) if fold is None else [fold]
        return self.intercept[folds].mean(0) + np.einsum("rf,ft->rt", x, self.slopes[folds].mean(0))


@dataclass(frozen=True)
class Constant:
    """The same effect for everyone."""

    def fit(self, problem: Regression, stage: Stage) -> LinearFit:
        means = np.stack(
            [np.average(problem.target, 0, problem.weight * seen) for seen in problem.training()]
        )
        return LinearFit(means, np.zeros((problem.folds, problem.x.shape[1], means.shape[1])))


@dataclass(frozen=True)
class Linear:
    """An adaptive lasso, its penalty set by the noise, the clusters and the number of covariates.

    Attributes:
        penalty: A multiple of that penalty; 0 gives least squares.
    """

    penalty: float = 1.0

    def __post_init__(self) -> None:
        check_number(self, "penalty", 0, 1e6)

    def fit(self, problem: Regression, stage: Stage) -> LinearFit:
        fits = [self._fit(problem.take(seen)) for seen in problem.training()]
        intercept, slopes = map(np.stack, zip(*fits, strict=True))
        return LinearFit(intercept, slopes)

    def _fit(self, problem: Regression) -> tuple[np.ndarray, np.ndarray]:
        share = problem.weight / problem.weight.sum()
        x_mean, mean = share @ problem.x, share @ problem.target
        x, target = problem.x - x_mean, problem.target - mean
        weighted = x * share[:, None]
        gram, moment = weighted.T @ x, weighted.T @ target
        if self.penalty == 0:
            slopes = np.linalg.lstsq(gram, moment)[0]
            return mean - x_mean @ slopes, slopes
        slopes, (design, short) = np.zeros_like(moment), _square_root(gram, moment)
        # The second pass knows the noise better, and eases off the slopes that are clearly there.
        for _ in range(2):
            residual = target - x @ slopes
            error, wider = np.sqrt(noise(residual, share)), np.sqrt(design_effect(problem, residual, x))
            threshold = self.penalty * np.sqrt(np.log(x.shape[1] + 1))
            for column in np.flatnonzero(error > 0):
                sure = np.abs(slopes[:, column]) / (error[column] * wider[:, column])
                ease = (1 + sure / KNEE) / wider[:, column]
                scaled = _lasso(design * ease, short[:, column] / error[column], threshold)
                slopes[:, column] = scaled * ease * error[column]
        return mean - x_mean @ slopes, slopes


def _square_root(gram: np.ndarray, moment: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The same least squares in as many rows as covariates: A and b with A'A = gram and A'b = moment."""
    values, vectors = np.linalg.eigh(gram)
    real = values > 1e-10 * max(values.max(), 1e-10)  # A covariate may repeat another.
    size = np.sqrt(np.where(real, values, 1))[:, None]
    return real[:, None] * size * vectors.T, real[:, None] * (vectors.T @ moment) / size


def _lasso(design: np.ndarray, target: np.ndarray, threshold: float) -> np.ndarray:
    """argmin ½ |target − design b|² + threshold |b|."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # With next to no noise, and so no harm.
        return lasso_path(design, target, alphas=[threshold / len(target)], precompute=False, tol=1e-6)[1][
            :, 0
        ]
