"""Adjusted curves over time, with bands that hold at all their times at once."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float
from scipy import special

from cutorch.checks.fit.unobserved import STRETCH
from cutorch.core.errors import InputError
from cutorch.core.estimands import Estimand, Target, targets_of
from cutorch.core.findings import warn
from cutorch.data import Cohort
from cutorch.fitting.fit import Fit
from cutorch.fitting.scores import Scores
from cutorch.inference.allowance import extrapolated_covariances
from cutorch.inference.average.effects import EFFECT, contrast_matrix, world_names
from cutorch.inference.few_events import FEWEST_IN_ARM, comparable, unseen_covariance
from cutorch.inference.followers import Followers
from cutorch.inference.populations import Population
from cutorch.parallel.ranks import count, map_over_ranks
from cutorch.stats.clusters import by_unit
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
CELLS = 2**25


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
    times, origin, worlds = _times(fit.scores), cohort.coding.landmark, cohort.arms
    outcomes = targets_of(estimands, times.tolist(), origin)
    mean, covariance, dof = _moments(fit, population, outcomes, len(estimands), rows)
    versus = ["_vs_".join(each.versus) for each in fit.scores.targets[: worlds - 1]]
    effects = [EFFECT] if worlds == 2 else versus
    series = np.vstack([np.eye(worlds), contrast_matrix(worlds, 0)])
    followers = [Followers.of(cohort, arm, rows) for arm in range(worlds)]
    # The whole cohort has been checked, or its extrapolation accepted.
    unseen = (
        _unobserved(followers, times) if len(rows) < len(cohort) else np.zeros((worlds, len(times)), bool)
    )
    added = extrapolated_covariances(population, outcomes, rows, partial(fit.stream_worlds, outcomes))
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
        families = [*([each] for each in range(worlds)), list(range(worlds, len(series)))]
        chances = [_band_chance(spread, each, banded, level) for each in families]
        chance = np.repeat(chances, [len(each) for each in families])
        margin = np.where(banded, quantile(chance, dof)[:, None] * error, np.nan)
        for each, name in enumerate((*world_names(estimand, cohort.coding.arms), *effects)):
            lower, upper = value[each] - margin[each], value[each] + margin[each]
            if each < worlds:
                bound = times - origin if estimand.in_time else 1.0
                lower, upper = _within_range(value[each], margin[each], bound)
            columns = {"estimate": value[each], "std_error": error[each], "lower": lower, "upper": upper}
            tables[estimand.name, name] = pd.DataFrame(columns, index=times)
            arms = slice(None) if estimand.separable else series[each] != 0
            tables[estimand.name, name].loc[unseen[arms].any(0)] = np.nan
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


def _band_chance(
    spread: Float[np.ndarray, "series time series time"], family: list[int], banded: np.ndarray, level: float
) -> float:
    part = spread[family][:, banded][:, :, family][..., banded]
    return joint_chance(part.reshape(len(family) * banded.sum(), -1), level)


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
        counted = arm.cause > 0 if estimand.cause is None else arm.cause == estimand.cause + 1
        # An indirect effect is driven by the other causes, so a separable band waits for those too.
        events += [arm.time[counted], *[arm.time[(arm.cause > 0) & ~counted]] * estimand.separable]
    if min(map(len, events)) < FIRST_EVENTS:
        return np.inf
    return max(np.partition(each, FIRST_EVENTS - 1)[FIRST_EVENTS - 1] for each in events)


def _moments(
    fit: Fit, population: Population, outcomes: Sequence[Target], estimands: int, inside: np.ndarray
) -> tuple[
    Float[np.ndarray, "estimand world time"], Float[np.ndarray, "estimand world time world time"], float
]:
    """The means and their covariance as `Sampling.ratio` would give them, but summed chunk by chunk."""
    cohort, sampling = fit.scores.cohort, population.sampling.among(inside)
    mass = np.bincount(inside, population.mass[inside], len(cohort))
    shares = by_unit(mass, cohort.cluster) / (whole := mass.sum())
    shape = cohort.arms, len(outcomes) // estimands

    def sums(rows: np.ndarray) -> list[np.ndarray]:
        mean, cross = np.zeros((2, estimands, shape[0] * shape[1]))
        square, scale = np.zeros((*mean.shape, mean.shape[1])), np.zeros(())
        for units, totals in _unit_totals(fit, population, outcomes, rows, whole):
            by_estimand = totals.reshape(len(units), cohort.arms, estimands, -1).transpose(2, 0, 1, 3)
            series = by_estimand.reshape(estimands, len(units), -1)
            mean += series.sum(1)
            correction = leverage_correction(shares[units])
            series, share = series * correction[:, None], shares[units] * correction
            square += series.swapaxes(1, 2) @ series
            cross += share @ series
            scale += share @ share
        return [mean, cross, square, scale]

    parts = map_over_ranks(sums, _parts(cohort, inside, cohort.arms * len(outcomes)))
    mean, cross, square, scale = (np.sum(each, 0) for each in zip(*parts, strict=True))
    mixed = mean[..., None] * (cross - scale * mean / 2)[..., None, :]
    dof = np.inf
    if cohort.cluster is not None or len(inside) < len(cohort):
        dof = min(float(degrees_of_freedom(shares)), sampling.dof)
    if dof <= 0 and len(inside) < len(cohort):
        raise InputError(
            "An arm of this subgroup lies in one cluster, which shows nothing of how clusters differ. Choose "
            "a wider subgroup; subgroup_effects on the column of clusters gives each cluster's own effect."
        )
    covariance = square - mixed - mixed.swapaxes(1, 2)
    return mean.reshape(-1, *shape), covariance.reshape(-1, *shape, *shape), dof


def _parts(cohort: Cohort, rows: np.ndarray, cells: int) -> list[np.ndarray]:
    """The rows, in a part for each rank. A part holds whole clusters, and no more than memory allows."""
    if cohort.cluster is None:
        return np.array_split(rows, min(count(), len(rows)))
    clusters = cohort.cluster.max() + 1
    part = cohort.cluster[rows] // max(1, min(CELLS // cells, -(-clusters // count())))
    return [rows[part == each] for each in np.unique(part)]


def _unit_totals(
    fit: Fit, population: Population, outcomes: Sequence[Target], rows: np.ndarray, whole: float
) -> Iterator[tuple[np.ndarray, Float[np.ndarray, "unit world outcome"]]]:
    """Weighted levels of the units that these rows make up."""
    cohort = fit.scores.cohort
    stream = (
        (chunk, cohort.weight[chunk, None, None] / whole * population.tilted(mean, correction, chunk))
        for chunk, mean, correction in fit.stream_worlds(outcomes, rows)
    )
    if cohort.cluster is None:
        yield from stream
        return
    units = np.unique(cohort.cluster[rows])
    totals = np.zeros((len(units), cohort.arms, len(outcomes)))
    for chunk, levels in stream:
        np.add.at(totals, np.searchsorted(units, cohort.cluster[chunk]), levels)
    for part in np.array_split(np.arange(len(units)), 1 + len(units) // 4096):
        yield units[part], totals[part]


def _within_range(value: np.ndarray, margin: np.ndarray, bound: np.ndarray | float) -> np.ndarray:
    """A band on the logit scale, where a mean near the end of its range is less skewed."""
    share, width = value / bound, margin / bound
    inside = np.minimum(share, 1 - share) > width / 3
    safe, sides = np.where(inside, share, 0.5), np.array([[-1], [1]])
    curved = special.expit(special.logit(safe) + sides * width / (safe * (1 - safe)))
    return np.where(inside, bound * curved, value + sides * margin)
