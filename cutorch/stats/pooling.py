"""Pooling estimates: over imputations by Rubin's rules, and over strata by a random-effects model."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

Estimates = Float[np.ndarray, "imputation *quantity"]
ITERATIONS = 1000


def between(values: Float[np.ndarray, "imputation *batch term"]) -> Float[np.ndarray, "*batch term term"]:
    """(1 + 1 / M) B: what M imputations' differences add to the mean of their covariances."""
    count, centred = len(values), values - values.mean(0)
    return (1 + 1 / count) / (count - 1) * np.einsum("m...a,m...b->...ab", centred, centred)


def rubin_dof(values: Estimates, variance: np.ndarray, complete: float) -> float:
    """The degrees of freedom that go with the total `variance`, given those of `complete` data."""
    count = len(values)
    missing = (1 + 1 / count) * np.nansum(values.var(0, ddof=1)) / max(np.nansum(variance), 1e-300)
    inverse = missing**2 / (count - 1) + 1 / max(complete, 1e-300)
    return 1 / inverse if inverse > 0 and complete > 0 else complete


class Pooled(NamedTuple):
    """A random-effects meta-analysis. Its intervals are on Student's t with `dof`."""

    estimate: float
    std_error: float
    dof: int
    between_sd: float
    i_squared: float


def random_effects(effect: Float[np.ndarray, " study"], variance: Float[np.ndarray, " study"]) -> Pooled:
    """The mean of two or more studies' effects, by REML with Knapp and Hartung's standard error.

    Studies that agree by chance would make that error vanish, so it is never less than the plain one.
    """
    dof, spread = len(effect) - 1, max(effect.var(ddof=1) - variance.mean(), 0)
    for _ in range(ITERATIONS):
        weight = 1 / (variance + spread)
        square = (effect - np.average(effect, weights=weight)) ** 2
        before, spread = spread, max(np.average(square - variance, weights=weight**2) + 1 / weight.sum(), 0)
        if abs(spread - before) < 1e-10 * variance.mean():
            break
    typical = dof * np.sum(1 / variance) / (np.sum(1 / variance) ** 2 - np.sum(1 / variance**2))
    error = np.sqrt(max(weight @ square / dof, 1) / weight.sum())
    mean = np.average(effect, weights=weight)
    return Pooled(float(mean), float(error), dof, float(np.sqrt(spread)), float(spread / (spread + typical)))
