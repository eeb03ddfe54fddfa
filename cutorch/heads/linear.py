"""The simplest heads: the plug-in as it is, a constant, and a sparse linear model."""

import warnings
from dataclasses import dataclass, replace

import numpy as np
import torch
from jaxtyping import Float
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import lasso_path
from torch import Tensor, nn

from cutorch.core.settings import check_number
from cutorch.heads.moments import Moments, training_moments
from cutorch.heads.noise import covariate_design
from cutorch.heads.regression import FittedHead, Regression, Values
from cutorch.networks.layers import only
from cutorch.networks.stage import Stage
from cutorch.parallel.ranks import map_over_ranks

KNEE = 3  # At so many standard errors a slope is clearly there, and its penalty is halved.
MOST_COLUMNS = 400


@dataclass(frozen=True)
class Plugin:
    """The hazards' own answer, with nothing fitted: a member for a stack."""

    def fit(self, problem: Regression, stage: Stage) -> "PluginFit":
        return PluginFit()


class PluginFit(FittedHead):
    def forward(self, x: Tensor, plugin: Tensor, fold: int | None = None) -> Tensor:
        return plugin

    def moves(self, fold: int | None = None) -> bool:
        return False


class LinearFit(FittedHead):
    def __init__(
        self, intercept: Float[Tensor, "fold target"], slopes: Float[Tensor, "fold feature target"]
    ) -> None:
        super().__init__()
        self.intercept, self.slopes = nn.Parameter(intercept), nn.Parameter(slopes)

    @classmethod
    def of(cls, intercept: np.ndarray, slopes: np.ndarray) -> "LinearFit":
        return cls(torch.from_numpy(intercept).double(), torch.from_numpy(slopes).double())

    def forward(self, x: Tensor, plugin: Tensor, fold: int | None = None) -> Tensor:
        return self.intercept[only(fold)].to(x).mean(0) + x @ self.slopes[only(fold)].to(x).mean(0)


@dataclass(frozen=True)
class Constant:
    """The same effect for everyone."""

    def fit(self, problem: Regression, stage: Stage) -> LinearFit:
        means = np.stack([each.mean for each in training_moments(problem)])
        return LinearFit.of(means, np.zeros((problem.folds, problem.x.shape[1], means.shape[1])))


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
        features = problem.x.shape[1]
        moments = training_moments(problem, stage.device) if features <= MOST_COLUMNS else None

        def fit(fold: int) -> tuple[np.ndarray, np.ndarray]:
            if moments is None:
                return self._fit_wide(problem.for_fold(fold), stage)
            return self._fit(problem, fold, moments[fold], features)

        return LinearFit.of(*map(np.stack, zip(*map_over_ranks(fit, range(problem.folds)), strict=True)))

    def _fit_wide(self, problem: Regression, stage: Stage) -> tuple[np.ndarray, np.ndarray]:
        """On the columns that are most correlated with a target, since the cost is cubic in them."""
        share = problem.weight * problem.training()[0]
        share, slopes = share / share.sum(), np.zeros((problem.x.shape[1], problem.target.shape[1]))
        centred = problem.target - share @ problem.target
        if self.penalty == 0:
            mean, root = share @ problem.x, np.sqrt(share)[:, None]
            slopes = np.linalg.lstsq(root * (problem.x - mean), root * centred)[0]
            return share @ problem.target - mean @ slopes, slopes
        scores = share[:, None] * centred / (np.sqrt(share @ np.square(centred)) + 1e-30)
        kept = np.argsort(-np.abs(problem.x.T @ scores.astype(problem.x.dtype)).max(1))[:MOST_COLUMNS]
        part = replace(problem, x=problem.x[:, kept])
        intercept, slopes[kept] = self._fit(part, 0, training_moments(part, stage.device)[0], len(slopes))
        return intercept, slopes

    def _fit(
        self, problem: Regression, fold: int, moments: Moments, candidates: int
    ) -> tuple[np.ndarray, np.ndarray]:
        features, targets = problem.x.shape[1], problem.target.shape[1]
        gram, moment = np.split(moments.covariance[:features], [features], 1)
        slopes = np.zeros_like(moment)

        def intercept() -> np.ndarray:
            return moments.mean[features:] - moments.mean[:features] @ slopes

        def fitted() -> Values:
            return intercept() + problem.x @ slopes.astype(problem.x.dtype)

        if self.penalty == 0:
            slopes = np.linalg.lstsq(gram, moment)[0]
            return intercept(), slopes
        design, short = _square_root(gram, moment)
        threshold = self.penalty * np.sqrt(np.log(candidates + 1))
        # The second pass knows the noise better, and eases off the slopes that are clearly there.
        for _ in range(2):
            residual = np.vstack([-slopes, np.eye(targets)])
            error = np.sqrt((residual * (moments.noise @ residual)).sum(0).clip(min=0))
            wider = np.sqrt(covariate_design(problem, problem.fold != fold, fitted))
            for column in np.flatnonzero(error > 0):
                sure = np.abs(slopes[:, column]) / (error[column] * wider[:, column])
                ease = (1 + sure / KNEE) / wider[:, column]
                scaled = _lasso(design * ease, short[:, column] / error[column], threshold)
                slopes[:, column] = scaled * ease * error[column]
        return intercept(), slopes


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
        penalty = threshold / len(target)
        path = lasso_path(design, target, alphas=[penalty], precompute=False, tol=1e-6, random_state=0)
    return path[1][:, 0]
