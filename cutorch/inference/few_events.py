"""A small-sample correction: an arm with no events has no empirical variance, yet its risk is not 0."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int
from scipy import special

from cutorch.core.estimands import Target
from cutorch.data import Cohort
from cutorch.inference.populations import Population
from cutorch.stats.clusters import effective_size

FEW_EVENTS = 5
"""From this many on, the empirical variance is enough."""
_COUNTS = np.arange(FEW_EVENTS)
UNSEEN = ((special.gammaincinv(_COUNTS + 1, 0.975) - _COUNTS) / special.ndtri(0.975)) ** 2 - _COUNTS
"""For each count, the variance to add to its own for a 95% interval to reach Poisson's exact upper limit."""
LEAST_FOLLOWED = 0.05
FEWEST_IN_ARM = 5


def comparable(cohort: Cohort, rows: np.ndarray, arms: Sequence[int] | slice = slice(None)) -> bool:
    return bool(np.bincount(cohort.arm[rows], minlength=cohort.arms)[arms].min() >= FEWEST_IN_ARM)


def had_event(cohort: Cohort, outcome: Target, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
    """Whether each row was seen to have, by the horizon, an event that the outcome counts."""
    cause, which = cohort.cause[rows], outcome.estimand.cause
    return (cause > 0 if which is None else cause == which + 1) & (cohort.time[rows] <= outcome.horizon)


def unseen_covariance(
    cohort: Cohort, outcome: Target, weight: Float[np.ndarray, " row"], rows: Int[np.ndarray, " some"]
) -> Float[np.ndarray, "world world"]:
    """What to add to the covariance of the worlds' means among these rows, so weighted. Mostly it is 0.

    A probability is as uncertain when hardly any row escapes the event as when hardly any has it. The
    whole cohort's errors stay those that other software gives, unless an arm has no event at all.
    """
    arm, event = cohort.arm[rows], had_event(cohort, outcome, rows)
    settled = (cohort.cause[rows] > 0) | (cohort.time[rows] >= outcome.horizon)
    count = np.bincount(arm[event], minlength=cohort.arms)
    if not outcome.estimand.in_time:
        count = np.minimum(count, np.bincount(arm[settled & ~event], minlength=cohort.arms))
    variance = np.zeros(cohort.arms)
    for each in np.flatnonzero(count < (FEW_EVENTS if len(rows) < len(cohort) else 1)):
        given = arm == each
        if weight[rows[given]].sum() > 0:
            size = _followed_size(cohort, outcome, weight, rows[given], settled[given])
            variance[each] = UNSEEN[count[each]] / size**2
    # For an event at a uniform time, the mean square of the time lost is bound² / 3.
    variance *= outcome.bound**2 / 3 if outcome.estimand.in_time else 1
    source = np.arange(cohort.arms)
    if outcome.estimand.separable:
        source = np.array([world[0] for world in outcome.estimand.worlds])
    return (source[:, None] == source) * variance[source]


def unseen_variance(population: Population, target: Target, rows: np.ndarray) -> float:
    """The same, of a target's effect."""
    unseen = unseen_covariance(population.cross_fitted.cohort, target, population.arm_weight, rows)
    return float(unseen[0, 0] + unseen[target.arm, target.arm] - 2 * unseen[0, target.arm])


def _followed_size(
    cohort: Cohort, outcome: Target, weight: np.ndarray, rows: np.ndarray, settled: np.ndarray
) -> float:
    """The effective number of these rows, in rows that are followed from the origin to the horizon."""
    start = outcome.origin if cohort.entry is None else cohort.entry[rows]
    end = np.where(settled, outcome.horizon, cohort.time[rows])
    share = (end - start) / (outcome.horizon - outcome.origin)
    followed = max(np.average(share.clip(0), weights=weight[rows]), LEAST_FOLLOWED)
    return max(effective_size(weight[rows]) * followed, 1.0)
