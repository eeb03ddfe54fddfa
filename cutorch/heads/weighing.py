"""The weights of a stack's members, from their out-of-fold residuals.

Losses are scaled so that one useless parameter lowers the training loss by 1 on average, as in Mallows' Cp.
"""

import operator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.optimize import minimize

from cutorch.heads.linear import Constant, Plugin
from cutorch.heads.noise import cluster_sums, correlation
from cutorch.heads.regression import Regression

# What any member must gain on the plug-in: so many standard errors of its gap, and a margin. Where the two
# nearly agree that error is near 0, and the split into folds alone would decide.
EVIDENCE, MARGIN = 1.0, 4.0
HANDICAP = 5.0  # What a head with covariates must gain on one without: heterogeneity must earn its place.


class Losses(NamedTuple):
    """Sums over rows, so those of a cohort's chunks add up.

    Attributes:
        gram: The products of the members' weighted residuals; its diagonal is their losses.
        gap_variance: The variance of the difference between two members' losses, were its mean 0.
        noise: Σ w² r².
        weight: Σ w.
    """

    gram: Float[np.ndarray, "fold target member member"]
    gap_variance: Float[np.ndarray, "fold target member member"]
    noise: Float[np.ndarray, "target member"]
    weight: float

    def plus(self, other: "Losses") -> "Losses":
        return Losses._make(map(operator.add, self, other))


def weigh(rule: str, kinds: list[type], losses: Losses) -> Float[np.ndarray, "fold+1 target member"]:
    """Weights for each fold, chosen without it, and last for new rows, chosen on all."""
    grams, variance = (
        np.concatenate([each.sum(0) - each, each.sum(0, keepdims=True)])
        for each in (losses.gram, losses.gap_variance)
    )
    unit = losses.noise.min(1) / losses.weight + 1e-12 * grams[-1].max((1, 2)) + 1e-300
    grams = grams / unit[:, None, None]
    own = grams.diagonal(0, 2, 3)
    costs = own + 2 * HANDICAP * np.array([kind not in (Plugin, Constant) for kind in kinds])
    if Plugin in kinds:
        error = np.sqrt(variance[:, :, kinds.index(Plugin)].clip(min=0)) / unit[:, None]
        costs += 2 * (EVIDENCE * error + MARGIN * np.array([kind is not Plugin for kind in kinds]))
    return np.vectorize(on_simplex, signature="(m,m),(m)->(m)")(grams, costs * (rule == "q"))


def tally(residual: Float[np.ndarray, "row target member"], problem: Regression) -> Losses:
    """Of some rows, which hold whole clusters."""
    columns = residual.astype(float).swapaxes(0, 1)
    grams, variances = zip(*(_fold_sums(each, problem) for each in columns), strict=True)
    noise = np.square(problem.weight) @ np.square(columns)
    return Losses(np.stack(grams, 1), np.stack(variances, 1), noise, problem.weight.sum())


def _fold_sums(
    residual: Float[np.ndarray, "row member"], problem: Regression
) -> tuple[np.ndarray, np.ndarray]:
    """One target's `gram` and `gap_variance`."""
    scaled = residual * np.sqrt(problem.weight)[:, None]
    if problem.cluster is not None:
        _, first, cluster, size = np.unique(problem.cluster, True, True, True)
        # A cluster's mean residual counts for only as much as it tells.
        design = 1 + (size - 1) * correlation(problem, residual).min()
        scaled -= (((1 - design**-0.5) / size)[:, None] * cluster_sums(scaled, cluster))[cluster]
    # Less the first member's, so that what all share cannot drown the differences in rounding.
    loss, fold = np.square(scaled) - np.square(scaled[:, :1]), problem.fold
    if problem.cluster is not None:
        loss, fold = cluster_sums(loss, cluster), fold[first]
    products = _products(loss, fold, problem.folds)
    own = products.diagonal(0, 1, 2)
    return _products(scaled, problem.fold, problem.folds), own[:, None] + own[..., None] - 2 * products


def _products(values: np.ndarray, fold: np.ndarray, folds: int) -> Float[np.ndarray, "fold member member"]:
    return np.stack([values[fold == held].T @ values[fold == held] for held in range(folds)])


def on_simplex(gram: np.ndarray, cost: np.ndarray) -> np.ndarray:
    """argmin w'Gw + c'w over non-negative w that sum to 1."""
    alone = gram.diagonal() + cost
    best = alone.argmin()
    # On the simplex these shifts move the objective by a constant, and they keep its numbers small.
    slope = 2 * gram[best] + cost
    gram, cost = gram - gram[best] - gram[best][:, None] + gram[best, best], slope - slope[best]
    start = np.eye(len(cost))[best]
    if cost.min() >= 0:
        return start
    scale = -cost.min()
    weights = minimize(
        lambda w: ((w @ gram @ w + cost @ w) / scale, (2 * gram @ w + cost) / scale),
        start,
        jac=True,
        method="SLSQP",
        bounds=[(0, 1)] * len(cost),
        constraints={"type": "eq", "fun": lambda w: w.sum() - 1, "jac": np.ones_like},
        options={"ftol": 1e-10},
    ).x
    weights = np.where(weights > 1e-6, weights, 0)
    return weights / weights.sum()
