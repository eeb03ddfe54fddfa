"""The weights of a stack's members, from their out-of-fold residuals.

Losses are counted in fitted numbers: the unit is what one needless number gains on noise.
"""

import numpy as np
from jaxtyping import Float
from scipy.optimize import minimize

from cutorch.heads.linear import Constant, Linear, Plugin
from cutorch.heads.noise import cluster_sums, correlation, noise
from cutorch.heads.regression import Regression

Residuals = Float[np.ndarray, "row member"]

# The mix to which the weights fall back, in proportion. The plug-in draws on more than one noisy target.
PRIOR: dict[type, float] = {Plugin: 0.55, Constant: 0.15, Linear: 0.2}
FLEXIBLE_PRIOR = 0.05
PULL = 4.0  # The cost of leaving that mix, for each unit of χ² distance.
HANDICAP = 5.0  # With no plug-in, what a head must gain on the constant: heterogeneity must earn its place.


def weigh(
    rule: str, kinds: list[type], residual: Residuals, problem: Regression
) -> Float[np.ndarray, "fold+1 member"]:
    """Weights for each fold, chosen without it, and last for new rows, chosen on all."""
    scaled = _standardised(residual, problem)
    grams = _products(scaled, problem.fold, problem.folds)
    own = grams.diagonal(0, 1, 2)
    if rule == "least_squares":
        costs = np.zeros_like(own)
    elif Plugin in kinds:
        prior = np.array([PRIOR.get(kind, FLEXIBLE_PRIOR) for kind in kinds])
        costs = own + 2 * _error_of_gap(np.square(scaled), kinds.index(Plugin), problem)
        grams = grams + PULL * np.diag(prior.sum() / prior)
    else:
        costs = own + 2 * HANDICAP * np.array([kind is not Constant for kind in kinds])
    return np.stack([on_simplex(gram, cost) for gram, cost in zip(grams, costs, strict=True)])


def _standardised(residual: Residuals, problem: Regression) -> Residuals:
    """Residuals whose squares sum to the loss. A cluster's mean counts for only as much as it tells."""
    scaled = residual * np.sqrt(problem.weight)[:, None]
    unit = noise(residual, problem.weight).min() + 1e-12 * np.square(scaled).sum(0).max() + 1e-300
    if problem.cluster is not None:
        size = np.bincount(problem.cluster)[problem.cluster, None]
        design = 1 + (size - 1) * correlation(problem, residual).min()
        scaled -= (1 - design**-0.5) * cluster_sums(scaled, problem.cluster)[problem.cluster] / size
    return scaled / np.sqrt(unit)


def _products(values: Residuals, fold: np.ndarray, folds: int) -> Float[np.ndarray, "fold+1 member member"]:
    """V'V without each fold, and last with all."""
    inside = np.stack([values[fold == held].T @ values[fold == held] for held in range(folds)])
    return np.concatenate([inside.sum(0) - inside, inside.sum(0, keepdims=True)])


def _error_of_gap(loss: Residuals, plugin: int, problem: Regression) -> Float[np.ndarray, "fold+1 member"]:
    """The standard error of each member's summed loss less the plug-in's, which it must make up as well."""
    gap, fold = loss - loss[:, [plugin]], problem.fold
    gap -= gap.mean(0)
    if problem.cluster is not None:
        codes, first = np.unique(problem.cluster, return_index=True)
        gap, fold = cluster_sums(gap, problem.cluster)[codes], fold[first]
    return np.sqrt(_products(gap, fold, problem.folds).diagonal(0, 1, 2).clip(min=0))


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
