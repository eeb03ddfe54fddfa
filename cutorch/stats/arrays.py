"""Sampling rows, and centring, scaling and correlating columns."""

import math

import numpy as np
from jaxtyping import Bool, Float, Int

PerRow = Float[np.ndarray, " row"]
Flags = Bool[np.ndarray, " row"]


def sample_of(rows: int, most: int) -> Int[np.ndarray, " some"]:
    """The positions of at most so many rows, in order, and the same ones every time."""
    if rows <= most:
        return np.arange(rows)
    return np.sort(np.random.default_rng(0).choice(rows, most, replace=False))


def own_arm(by_arm: Float[np.ndarray, "row arm ..."], arm: Int[np.ndarray, " row"]) -> np.ndarray:
    """Each row's value in the arm that it was in."""
    return by_arm[np.arange(len(arm)), arm]


def correlation(first: np.ndarray, second: np.ndarray) -> float:
    """Pearson's correlation; 0 if either is constant."""
    first, second = first - first.mean(), second - second.mean()
    spread = math.sqrt((first @ first) * (second @ second))
    return float(first @ second) / spread if spread > 1e-12 else 0.0


def deviation(x: np.ndarray) -> np.ndarray:
    """Each centred column's standard deviation, or 1 if it is constant."""
    size = np.abs(x).max(0)  # Divided out first, so that no square overflows.
    return np.where(size > 0, size * np.sqrt(np.mean((x / np.where(size > 0, size, 1)) ** 2, 0)), 1)


def centred(x: np.ndarray) -> np.ndarray:
    """Each column less its mean; a missing value becomes 0."""
    known = ~np.isnan(x)
    x = x - np.fmin.reduce(x)  # So that a constant becomes exactly 0.
    return np.where(known, x - np.where(known, x, 0).sum(0) / np.maximum(known.sum(0), 1), 0)


def standardised(x: np.ndarray) -> np.ndarray:
    x = centred(x)
    return x / deviation(x)
