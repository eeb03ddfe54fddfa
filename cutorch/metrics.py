"""How close estimated effects are to known true ones.

Every metric takes `(estimate, truth, weights=None)`, matched by position. Pass
`overlap_weights(propensity)` for the weighted form.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from cutorch.core.errors import InputError

__all__ = [
    "accuracy",
    "average_error",
    "evaluate",
    "gain",
    "grd",
    "grr",
    "overlap_weights",
    "pehe",
    "prevalence",
    "regret",
]


def overlap_weights(propensity: ArrayLike) -> np.ndarray:
    """h = π (1 − π): rows that could have had either treatment count most."""
    chance = np.asarray(propensity, dtype=float)
    if not ((chance >= 0) & (chance <= 1)).all():
        raise InputError("Some propensities are missing or outside [0, 1]. Give each row's chance.")
    return chance * (1 - chance)


def pehe(estimate: ArrayLike, truth: ArrayLike, weights: ArrayLike | None = None) -> float:
    """mean (ψ̂ − ψ₀)², with no square root."""
    return _mean(lambda est, true: (est - true) ** 2, estimate, truth, weights)


def average_error(estimate: ArrayLike, truth: ArrayLike, weights: ArrayLike | None = None) -> float:
    """mean ψ̂ − mean ψ₀, with its sign."""
    return _mean(lambda est, true: est - true, estimate, truth, weights)


def prevalence(estimate: ArrayLike, truth: ArrayLike, weights: ArrayLike | None = None) -> float:
    """mean [ψ₀ > 0]: the accuracy of calling every effect positive."""
    return _mean(lambda est, true: true > 0, estimate, truth, weights)


def accuracy(estimate: ArrayLike, truth: ArrayLike, weights: ArrayLike | None = None) -> float:
    """mean [ψ̂ ψ₀ > 0]: how often the sign is right."""
    return _mean(lambda est, true: est * true > 0, estimate, truth, weights)


def gain(estimate: ArrayLike, truth: ArrayLike, weights: ArrayLike | None = None) -> float:
    """mean |ψ₀| [ψ̂ ψ₀ > 0]: what the right decisions win."""
    return _mean(lambda est, true: np.abs(true) * (est * true > 0), estimate, truth, weights)


def regret(estimate: ArrayLike, truth: ArrayLike, weights: ArrayLike | None = None) -> float:
    """mean |ψ₀| [ψ̂ ψ₀ < 0]: what the wrong decisions lose."""
    return _mean(lambda est, true: np.abs(true) * (est * true < 0), estimate, truth, weights)


def grr(estimate: ArrayLike, truth: ArrayLike, weights: ArrayLike | None = None) -> float:
    """Gain over regret: infinite with no regret, and NaN with neither."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.divide(gain(estimate, truth, weights), regret(estimate, truth, weights)))


def grd(estimate: ArrayLike, truth: ArrayLike, weights: ArrayLike | None = None) -> float:
    """Gain less regret."""
    return gain(estimate, truth, weights) - regret(estimate, truth, weights)


def evaluate(estimate: ArrayLike, truth: ArrayLike, propensity: ArrayLike | None = None) -> dict[str, float]:
    """Every metric by name; with the true propensity, also `weighted_pehe` and the like."""
    forms = {"": None} if propensity is None else {"": None, "weighted_": overlap_weights(propensity)}
    return {
        prefix + metric.__name__: metric(estimate, truth, weights)
        for prefix, weights in forms.items()
        for metric in (pehe, average_error, prevalence, accuracy, gain, regret, grr, grd)
    }


def _mean(
    term: Callable[[np.ndarray, np.ndarray], np.ndarray],
    estimate: ArrayLike,
    truth: ArrayLike,
    weights: ArrayLike | None,
) -> float:
    given = {"estimate": estimate, "truth": truth} | ({} if weights is None else {"weights": weights})
    arrays = {name: np.asarray(values, dtype=float) for name, values in given.items()}
    # A column against a vector would broadcast to a square, and give a plausible wrong number.
    if len({each.shape for each in arrays.values()}) > 1 or arrays["truth"].ndim != 1:
        shapes = ", ".join(f"{name} {each.shape}" for name, each in arrays.items())
        raise InputError(f"The shapes are {shapes}. Give one number for each row in each.")
    for name, each in arrays.items():
        if not np.isfinite(each).all():
            raise InputError(f"{name} is missing or infinite in row {np.argmin(np.isfinite(each))}.")
    weight = arrays.get("weights", np.ones_like(arrays["truth"]))
    if (weight < 0).any() or weight.sum() == 0:
        raise InputError("No row counts. Give at least one, and weights of 0 or more that are not all 0.")
    return float(np.average(term(arrays["estimate"], arrays["truth"]), weights=weight))
