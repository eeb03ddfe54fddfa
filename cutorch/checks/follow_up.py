"""Kinds of patient of whom next to nobody is observed for much of the time to the horizon.

What happens to them then is taken from other patients, so it can be anything. Late enrolment leaves a little
of this in most cohorts that have the year among their covariates, and a little is borne.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cutorch.checks.regions.groups import Group, marked_groups
from cutorch.checks.sample import baseline_arms
from cutorch.checks.words import arm_in_words, rounded
from cutorch.core.findings import Finding
from cutorch.core.limits import FEWEST_PATIENTS
from cutorch.data.cohort import Cohort

FEW_AT_RISK = 10
STRETCHES = (0.75, 0.6, 0.5, 0.4, 0.25)  # The parts of the time to the horizon that a group may miss.
STANDS_FOR = 20  # The absent rows of a group for which one that is observed stands in. One more is granted.
UNSEEN = 0.08  # The share of an arm that is in such a group, times the part of the time that it misses.


class Unseen(NamedTuple):
    """A group that misses a stretch of the time. `size` is its share of the arm times that stretch."""

    size: float
    group: Group
    where: str


def unseen(
    cohort: Cohort, absent: np.ndarray, among: np.ndarray, stretch: float, least: float
) -> Iterator[Unseen]:
    """In each arm, the group of the rows `among` in which nearly all are `absent` for the stretch."""
    arms = baseline_arms(cohort)
    for arm in range(arms.max() + 1):
        rows = arms == arm
        if stretch * absent[rows].mean() <= least:
            continue
        for group in marked_groups(cohort, absent, rows & among):
            size = stretch * (group.flagged - STANDS_FOR * (1 + group.rows - group.flagged)) / rows.sum()
            if size > least:
                where = arm_in_words(cohort, arm) if arms.any() else "the cohort"
                yield Unseen(size, group, f"in {where}")


def unfollowed(cohort: Cohort, horizon: float) -> Finding | None:
    """The finding of a kind of patient whose follow-up ends long before the horizon."""
    for stretch in STRETCHES:
        time = horizon - stretch * (horizon - cohort.coding.landmark)
        censored, followed = (cohort.cause == 0) & (cohort.time <= time), cohort.time > time
        for _, group, where in unseen(cohort, censored, censored | followed, stretch, UNSEEN):
            reached = np.sort(cohort.time[group.inside & censored])[-FEWEST_PATIENTS:][0]
            return Finding(
                "follow_up",
                f"Some kinds of patient are not followed to horizon {horizon:g}: of {group.words} {where} "
                f"that have no event by {time:.3g}, {group.flagged / group.rows:.0%} are censored by then. "
                "Their later outcomes would be taken from other patients, which can bias every effect, with "
                f"intervals that do not show it. Choose a horizon near {rounded(reached)}, or keep to "
                "patients who could be followed for longer.",
                group.columns,
            )
    return None
