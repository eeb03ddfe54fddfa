"""Adjusted curves over time, with bands that hold at all their times at once."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float
from scipy import special

from cutorch.core.errors import InputError
from cutorch.core.estimands import Estimand, Target, targets_of
from cutorch.core.findings import warn
from cutorch.fitting.fit import Fit
from cutorch.fitting.scores import Scores
from cutorch.inference.allowance import extrapolated_covariances
from cutorch.inference.average.effects import EFFECT, contrast_matrix, world_names
from cutorch.inference.few_events import FEWEST_IN_ARM, comparable, unseen_covariance
from cutorch.inference.followers import STRETCH, Followers
from cutorch.inference.populations import Population
from cutorch.stats.pooling import between, rubin_dof
from cutorch.stats.sampling import (
    check_level,
    degrees_of_freedom,
    joint_chance,
    leverage_correction,
    quantile,
)

POINTS = 36
FIRST_EVENTS = 10
"""A normal band fails where an arm has had only a few events, so it starts after this many in each."""


def adjusted_curves(
    fit: Fit, estimands: Sequence[Estimand], level: float, target: str = "all", rows: np.ndarray | None = None
) -> pd.DataFrame:
    """Each estimand's worlds and their effects, from one pass over the rows.

    With several arms an effect is named as "B_vs_A", and the effects' bands hold all at once. `rows` are the
    positions of a subgroup, whose curves are NaN wherever `subgroup_effects` would be for want of follow-up.
    """
    check_level(level)
    population, cohort = Population.of(fit.scores, target), fit.scores.cohort
    rows = np.arange(len(cohort)) if rows is None else rows
    if len(rows) < len(cohort) and not comparable(cohort, rows):
        sizes = ", ".join(map(str, np.bincount(cohort.arm[rows], minlength=cohort.arms)))
        raise InputError(
            f"The subgroup's arms have {sizes} rows, and each needs {FEWEST_IN_ARM}. Choose a wider subgroup."
        )
    population = population.in_groups([rows])
    times, origin, worlds = _times(fit.scores), cohort.coding.landmark, cohort.arms
    outcomes = targets_of(estimands, times.tolist(), origin)
    mean, covariance, dof = _pooled_moments(fit, population, outcomes, len(estimands), rows)
    versus = ["_vs_".join(each.versus) for each in fit.scores.targets[: worlds - 1]]
    effects = [EFFECT] if worlds == 2 else versus
    series = np.vstack([np.eye(worlds), contrast_matrix(worlds, 0)])
    followers = [Followers.of(cohort, arm, rows) for arm in range(worlds)]
    unseen = np.zeros((worlds, len(times)), bool)
    if len(rows) < len(cohort):  # The whole cohort has been checked, or its extrapolation accepted.
        unseen = _unobserved(followers, times)
    added = extrapolated_covariances(population, outcomes, rows, fit=fit)
    added = added.reshape(len(estimands), len(times), worlds, worlds)
    at_horizon, tables = np.isin(times, fit.scores.horizons), {}
    for position, estimand in enumerate(estimands):
        for step in np.flatnonzero(at_horizon):
            outcome = Target(estimand, times[step], origin)
            added[position, step] += unseen_covariance(cohort, outcome, population.arm_weight, rows)
        covariance[position] += np.einsum("swv,st->wsvt", added[position], np.eye(len(times)))
        banded = (times >= _start(followers, estimand)) | at_horizon
        value = series @ mean[position]
        spread = np.einsum("aw,wsvt,bv->asbt", series, covariance[position], series, optimize=True)
        error = np.sqrt(np.einsum("atat->at", spread).clip(0))
        chance = np.empty(len(series))
        for family in [*np.arange(worlds)[:, None], np.arange(worlds, len(series))]:
            part = spread[np.ix_(family, banded, family, banded)]
            chance[family] = joint_chance(part.reshape(len(family) * banded.sum(), -1), level)
        margin = np.where(banded, quantile(chance, dof)[:, None] * error, np.nan)
        for each, name in enumerate((*world_names(estimand, cohort.coding.arms), *effects)):
            lower, upper = value[each] - margin[each], value[each] + margin[each]
            if each < worlds:
                bound = np.array([Target(estimand, time, origin).bound for time in times])
                lower, upper = _within_range(value[each], margin[each], bound)
            columns = {"estimate": value[each], "std_error": error[each], "lower": lower, "upper": upper}
            tables[estimand.name, name] = pd.DataFrame(columns, index=times)
            tables[estimand.name, name].loc[unseen[(series[each] != 0) | estimand.separable].any(0)] = np.nan
    return pd.concat(tables, names=["estimand", "world", "time"])


def _unobserved(followers: list[Followers], times: np.ndarray) -> Bool[np.ndarray, "arm time"]:
    """Where a subgroup's arm had nobody at risk for too long, with a warning."""
    unseen = ~np.array([[arm.observed(time) for time in times] for arm in followers])
    if unseen[:, -1].any():
        warn(
            "unobserved_groups",
            f"An arm of this subgroup has nobody at risk for over {STRETCH:.0%} of the time to the last "
            "horizon, so part of its curves is NaN. Use a wider subgroup, or an earlier horizon.",
        )
    return unseen


def _times(scores: Scores) -> np.ndarray:
    """The horizons, and grid times spread both evenly and as the grid is."""
    grid = np.asarray(scores.times, dtype=np.float64)
    origin = scores.cohort.coding.landmark
    grid = grid[grid > origin]
    if len(grid) > POINTS:
        even = np.searchsorted(grid, np.linspace(origin, grid[-1], 2 * POINTS // 3 + 1)[1:])
        grid = grid[np.union1d(even, np.linspace(0, len(grid) - 1, POINTS // 3 + 1)[1:].astype(int))]
    return np.union1d(grid, scores.horizons)


def _start(followers: list[Followers], estimand: Estimand) -> float:
    """The time at which a band starts."""
    events = []
    for arm in followers:
        counted = np.isfinite(first := arm.first_events(estimand))
        # An indirect effect is driven by the other causes, so a separable band waits for those too.
        events += [first[counted], *[arm.time[(arm.cause > 0) & ~counted]] * estimand.separable]
    if min(map(len, events)) < FIRST_EVENTS:
        return np.inf
    return max(np.partition(each, FIRST_EVENTS - 1)[FIRST_EVENTS - 1] for each in events)


def _pooled_moments(fit: Fit, population: Population, *asked: Any) -> tuple[np.ndarray, np.ndarray, float]:
    """The `_moments`, over any imputations by Rubin's rules."""
    if not population.imputed:
        return _moments(fit, population, *asked)
    pairs = zip(fit.completed, population.imputed, strict=True)
    means, covariances, dof = map(np.array, zip(*(_moments(*pair, *asked) for pair in pairs), strict=True))
    added = between(means.reshape(*means.shape[:2], -1)).reshape(covariances.shape[1:])
    covariance, contrast = covariances.mean(0) + added, contrast_matrix(means.shape[2], 0)
    variance = np.einsum("cw,ewtvt,cv->ect", contrast, covariance, contrast)
    return means.mean(0), covariance, rubin_dof(contrast @ means, variance, dof.min())


def _moments(
    fit: Fit, population: Population, outcomes: Sequence[Target], estimands: int, rows: np.ndarray
) -> tuple[Float[np.ndarray, "estimand world time"], np.ndarray, float]:
    """The means and their covariance as `Sampling.ratio` would give them, but summed chunk by chunk."""
    cohort, unit = fit.scores.cohort, np.arange(len(fit.scores.cohort))
    if cohort.cluster is not None:  # In this order, a chunk leaves at most one unit unfinished.
        rows, unit = rows[np.argsort(cohort.cluster[rows], kind="stable")], cohort.cluster
    whole, last = population.mass[rows].sum(), np.zeros(len(cohort), bool)
    shares = np.bincount(unit[rows], population.mass[rows]) / whole
    last[rows] = np.diff(unit[rows], append=-1) != 0
    dof = np.inf
    if cohort.cluster is not None or len(rows) < len(cohort):
        dof = min(float(degrees_of_freedom(shares)), population.sampling.among(rows).dof)
    if dof <= 0 and len(rows) < len(cohort):
        raise InputError(
            "An arm of this subgroup lies in one cluster, which shows nothing of how clusters differ. Choose "
            "a wider subgroup; subgroup_effects on the column of clusters gives each cluster's own effect."
        )
    # Sums of the units' totals t, and of c² s t and c² t t', with s a unit's share and c its correction.
    shape = cohort.arms, len(outcomes) // estimands
    mean, cross, unfinished = np.zeros((3, estimands, shape[0] * shape[1]))
    square = np.zeros((*mean.shape, mean.shape[1]))
    for chunk, plug_in, correction in fit.stream_worlds(outcomes, rows):
        levels = cohort.weight[chunk, None, None] / whole * population.tilted(plug_in, correction, chunk)
        totals = levels.reshape(len(chunk), cohort.arms, estimands, -1).transpose(2, 0, 1, 3)
        totals, share = totals.reshape(estimands, len(chunk), -1), shares[unit[chunk[last[chunk]]]]
        if cohort.cluster is not None:
            running = unfinished[:, None] + totals.cumsum(1)
            totals = np.diff(running[:, last[chunk]], axis=1, prepend=0)
            unfinished = running[:, -1] - totals.sum(1)
        corrected = totals * leverage_correction(share)[:, None] ** 2
        mean += totals.sum(1)
        cross += share @ corrected
        square += corrected.swapaxes(1, 2) @ totals
    scale = np.square(shares * leverage_correction(shares)).sum()
    mixed = mean[..., None] * (cross - scale * mean / 2)[..., None, :]
    covariance = square - mixed - mixed.swapaxes(1, 2)
    return mean.reshape(-1, *shape), covariance.reshape(-1, *shape, *shape), dof


def _within_range(value: np.ndarray, margin: np.ndarray, bound: np.ndarray | float) -> np.ndarray:
    """A band on the logit scale, where a mean near the end of its range is less skewed."""
    share, width = value / bound, margin / bound
    inside = np.minimum(share, 1 - share) > width / 3
    safe, sides = np.where(inside, share, 0.5), np.array([[-1], [1]])
    curved = special.expit(special.logit(safe) + sides * width / (safe * (1 - safe)))
    return np.where(inside, bound * curved, value + sides * margin)
