"""A small-sample correction: an arm with no events has no empirical variance, yet its risk is not 0."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int
from scipy import special

from cutorch.core.estimands import Target
from cutorch.data import Cohort
from cutorch.inference.followers import Followers
from cutorch.stats.clusters import effective_size

FEW_EVENTS = 5
"""From this many on, the empirical variance is enough."""
_COUNTS = np.arange(FEW_EVENTS)
UNSEEN = ((special.gammaincinv(_COUNTS + 1, 0.975) - _COUNTS) / special.ndtri(0.975)) ** 2 - _COUNTS
"""For each count, the variance to add to its own for a 95% interval to reach Poisson's exact upper limit."""
LEAST_FOLLOWED = 0.05
FEWEST_IN_ARM = 5


def comparable(cohort: Cohort, rows: np.ndarray, arms: Sequence[int] | slice = slice(None)) -> bool:
    """Whether these rows hold enough of each of the arms to compare them, in sites that have every arm."""
    rows = rows[cohort.compared[rows]]
    return bool(np.bincount(cohort.arm[rows], minlength=cohort.arms)[arms].min() >= FEWEST_IN_ARM)


def unseen_covariance(
    cohort: Cohort, outcome: Target, weight: Float[np.ndarray, " row"], rows: Int[np.ndarray, " some"]
) -> Float[np.ndarray, "world world"]:
    """What few events add to the covariance of the worlds' means among these rows, so weighted.

    A probability is as uncertain when hardly any row escapes the event as when hardly any has it. The
    whole cohort's errors stay those that other software gives, unless an arm has no event at all.
    """
    enough, source = FEW_EVENTS if len(rows) < len(cohort) else 1, np.arange(cohort.arms)
    arms = (Followers.of(cohort, arm, rows) for arm in range(cohort.arms))
    variance = np.array([_unseen(arm, outcome, weight, enough) for arm in arms])
    # For an event at a uniform time, the mean square of the time lost is size² / 3.
    variance *= outcome.size**2 / 3 if outcome.estimand.in_time else 1
    if outcome.estimand.separable:
        source = np.array([world[0] for world in outcome.estimand.worlds])
    return (source[:, None] == source) * variance[source]


def _unseen(arm: Followers, outcome: Target, weight: np.ndarray, enough: int) -> float:
    """The variance to add to one arm's risk. Rows count by the share of the time for which they are seen."""
    event = arm.first_events(outcome.estimand) <= outcome.horizon
    settled = (arm.cause > 0) | (arm.time >= outcome.horizon)
    count = min(event.sum(), (settled & ~event).sum()) if outcome.estimand.probability else event.sum()
    if count >= enough or (weight := weight[arm.rows]).sum() <= 0:
        return 0.0
    share = (np.where(settled, outcome.horizon, arm.time) - arm.entry) / (outcome.horizon - outcome.origin)
    followed = max(np.average(share.clip(0), weights=weight), LEAST_FOLLOWED)
    return UNSEEN[count] / max(effective_size(weight) * followed, 1.0) ** 2
