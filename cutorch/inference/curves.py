"""Adjusted curves over time, with bands that hold at all their times at once."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy import special

from cutorch.core.estimands import Estimand, Target, targets_of
from cutorch.fitting.evidence import Evidence
from cutorch.fitting.fit import Fit
from cutorch.inference.averages import EFFECT, WORLDS_AND_EFFECT, world_names
from cutorch.inference.sampling import (
    Sampling,
    check_level,
    degrees_of_freedom,
    leverage_correction,
    quantile,
)

POINTS = 36
FIRST_EVENTS = 10
"""A normal band fails where an arm has had only a few events, so it starts after this many in each."""
CELLS = 2**25
DRAWS = 10_000


def adjusted_curves(fit: Fit, estimands: Sequence[Estimand], level: float) -> pd.DataFrame:
    """Each estimand's two worlds and their difference, from one pass over the rows."""
    check_level(level)
    evidence = fit.evidence
    times = _times(evidence)
    mean, covariance, freedom = _moments(fit, targets_of(estimands, times.tolist()), len(estimands))
    tables = {}
    for position, estimand in enumerate(estimands):
        banded = (times >= _start(evidence, estimand)) | np.isin(times, evidence.horizons)
        for series, world in enumerate((*world_names(estimand), EFFECT)):
            value, spread = mean[position, series], covariance[position, series]
            error = np.sqrt(np.maximum(np.diag(spread), 0))
            critical = _critical_value(spread[np.ix_(banded, banded)], error[banded], level, freedom)
            margin = np.where(banded, critical * error, np.nan)
            lower, upper = value - margin, value + margin
            if world != EFFECT:
                lower, upper = _within_range(value, margin, times if estimand.in_time else 1.0)
            columns = {"estimate": value, "std_error": error, "lower": lower, "upper": upper}
            tables[estimand.name, world] = pd.DataFrame(columns, index=times)
    return pd.concat(tables, names=["estimand", "world", "time"])


def _times(evidence: Evidence) -> np.ndarray:
    """The horizons, and grid times spread both evenly and as the grid is."""
    grid = np.asarray(evidence.times, dtype=np.float64)
    grid = grid[grid > 0]
    if len(grid) > POINTS:
        even = np.searchsorted(grid, np.linspace(0, grid[-1], 2 * POINTS // 3 + 1)[1:])
        grid = grid[np.union1d(even, np.linspace(0, len(grid) - 1, POINTS // 3 + 1)[1:].astype(int))]
    return np.union1d(grid, evidence.horizons)


def _start(evidence: Evidence, estimand: Estimand) -> float:
    cohort = evidence.cohort
    counted = cohort.cause > 0 if estimand.cause is None else cohort.cause == estimand.cause + 1
    # An indirect effect is driven by the other causes, so a separable band waits for those too.
    kinds = [counted, (cohort.cause > 0) & ~counted] if estimand.separable else [counted]
    events = [cohort.time[kind & (cohort.arm == arm)] for kind in kinds for arm in (0, 1)]
    if min(map(len, events)) < FIRST_EVENTS:
        return np.inf
    return max(np.partition(each, FIRST_EVENTS - 1)[FIRST_EVENTS - 1] for each in events)


def _moments(
    fit: Fit, targets: Sequence[Target], estimands: int
) -> tuple[Float[np.ndarray, "estimand series time"], Float[np.ndarray, "estimand series time time"], float]:
    """The means and their covariance as `Sampling.ratio` would give them, but summed chunk by chunk."""
    cohort = fit.evidence.cohort
    weight = cohort.weight / cohort.weight.sum()
    shares = weight if cohort.cluster is None else np.bincount(cohort.cluster, weight)
    shape = (estimands, 3, len(targets) // estimands)
    mean, cross, square, scale = np.zeros(shape), np.zeros(shape), np.zeros((*shape, shape[-1])), 0.0
    for units, totals in _unit_totals(fit, targets, weight):
        by_world = totals.reshape(len(units), 2, estimands, -1)
        series = np.einsum("uwet,ws->esut", by_world, WORLDS_AND_EFFECT, order="C", optimize=True)
        mean += series.sum(2)
        correction = leverage_correction(shares[units])
        series, share = series * correction[:, None], shares[units] * correction
        square += series.swapaxes(2, 3) @ series
        cross += share @ series
        scale += share @ share
    mixed = mean[..., None] * (cross - scale * mean / 2)[..., None, :]
    freedom = np.inf
    if cohort.cluster is not None:
        freedom = min(float(degrees_of_freedom(shares)), Sampling(weight, cohort.cluster, cohort.arm).freedom)
    return mean, square - mixed - mixed.swapaxes(2, 3), freedom


def _unit_totals(
    fit: Fit, targets: Sequence[Target], weight: np.ndarray
) -> Iterator[tuple[np.ndarray, Float[np.ndarray, "unit world target"]]]:
    """Weighted levels of whole units. Very many clusters take several passes, to keep memory bounded."""
    cluster = fit.evidence.cohort.cluster
    if cluster is None:
        for rows, levels in fit.stream_levels(targets):
            yield rows, weight[rows, None, None] * levels
        return
    clusters, block = cluster.max() + 1, max(1, CELLS // (2 * len(targets)))
    for first in range(0, clusters, block):
        units = np.arange(first, min(first + block, clusters))
        totals = np.zeros((len(units), 2, len(targets)))
        for rows, levels in fit.stream_levels(targets):
            inside = (cluster[rows] >= first) & (cluster[rows] <= units[-1])
            np.add.at(
                totals, cluster[rows][inside] - first, weight[rows][inside, None, None] * levels[inside]
            )
        for part in np.array_split(np.arange(len(units)), 1 + len(units) // 4096):
            yield units[part], totals[part]


def _critical_value(covariance: np.ndarray, error: np.ndarray, level: float, freedom: float) -> float:
    """The quantile of the largest |z| along the curve, carried over to t by its pointwise tail."""
    pointwise = (1 + level) / 2
    varying = error > 1e-6 * error.max()
    if varying.sum() > 1:
        correlation = covariance[np.ix_(varying, varying)] / np.outer(error[varying], error[varying])
        values, vectors = np.linalg.eigh(correlation)
        root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
        paths = np.random.default_rng(0).standard_normal((DRAWS, len(root))) @ root
        pointwise = max(pointwise, special.ndtr(np.quantile(np.abs(paths).max(1), level)))
    return float(quantile(pointwise, freedom))


def _within_range(value: np.ndarray, margin: np.ndarray, bound: np.ndarray | float) -> np.ndarray:
    """A band on the logit scale, where a mean near the end of its range is less skewed."""
    share, width = value / bound, margin / bound
    inside = np.minimum(share, 1 - share) > width / 3
    safe, sides = np.where(inside, share, 0.5), np.array([[-1], [1]])
    curved = special.expit(special.logit(safe) + sides * width / (safe * (1 - safe)))
    return np.where(inside, bound * curved, value + sides * margin)
