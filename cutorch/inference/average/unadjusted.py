"""Unadjusted estimates: Aalen-Johansen in each arm, and for recurrent events Ghosh and Lin's mean count.

It is exact on the raw times. Errors are the infinitesimal jackknife's, which for survival is Greenwood's.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cutorch.core.estimands import Target
from cutorch.core.findings import warn
from cutorch.data import Cohort
from cutorch.fitting.scores import Scores
from cutorch.inference.average.effects import Averages, Means
from cutorch.inference.few_events import unseen_covariance
from cutorch.inference.followers import Followers
from cutorch.stats.risk_sets import Steps
from cutorch.stats.sampling import Sampling, leverage_correction


def unadjusted(scores: Scores) -> Averages:
    """Every outcome's means with no covariate: from the design's own influence values, if it has any."""
    cohort, found = scores.cohort, []
    if (levels := scores.unadjusted) is None:
        return aalen_johansen(cohort, scores.outcomes)
    sampling, rows = Sampling(cohort.weight, cohort.cluster, cohort.arm), np.arange(len(cohort))
    for position, outcome in enumerate(scores.outcomes):
        means = sampling.ratio(levels[..., position], np.ones(len(rows)))
        covariance = means.covariance + unseen_covariance(cohort, outcome, cohort.weight, rows)
        found.append(Means.of(outcome, cohort, means.value, covariance, means.dof[0]))
    return Averages(tuple(found), cohort.coding.arms)


def aalen_johansen(cohort: Cohort, outcomes: Sequence[Target]) -> Averages:
    """Every outcome's means by Aalen-Johansen; NaN from the `false_end` of any arm."""
    cause = np.where(cohort.time <= max(each.horizon for each in outcomes), cohort.cause, 0).astype(np.int8)
    times = np.unique(cohort.time[cause > 0])
    arms, leverage = [Followers.of(cohort, arm) for arm in range(cohort.arms)], np.ones((len(cohort), 1))
    sets = [arm.risk_sets(times) for arm in arms]
    sampling = Sampling(cohort.weight, cohort.cluster, cohort.arm)
    if cohort.cluster is not None:  # Each cluster is corrected within each arm.
        for arm in arms:
            unit, share = cohort.cluster[arm.rows], arm.weight / arm.weight.sum()
            leverage[arm.rows, 0] = leverage_correction(np.bincount(unit, share))[unit]
    found, ended = [], min(arm.false_end() for arm in arms)
    if ended <= times.max(initial=0):
        warn(
            "few_at_risk",
            "At one time, all of an arm who had entered have an event, so its unadjusted curve falls to 0. "
            "The unadjusted effects from then on mean nothing, and are NaN. Choose a later landmark.",
            private=f"That time is {ended:.4g}.",
        )

    def incidences(outcome: Target) -> tuple[np.ndarray, np.ndarray]:
        estimand = outcome.estimand
        event = cause > 0 if estimand.cause is None else cause == estimand.cause + 1
        competing, worth = (cause > 0) & ~event, _worth(outcome, times)
        worlds = estimand.worlds if estimand.separable else [(arm, arm) for arm in range(cohort.arms)]
        value, influence = np.zeros(len(worlds)), np.zeros((len(cohort), len(worlds)))
        for world, (own, other) in enumerate(worlds):
            rows, others = arms[own].rows, arms[other].rows
            of_p = event[rows], cohort.weight[rows], competing[rows]
            of_q = competing[others], cohort.weight[others], np.zeros(len(others), bool)
            value[world], by_p, by_q = _world(sets[own].hazard(*of_p), sets[other].hazard(*of_q), worth)
            influence[rows, world] += sets[own].influence(by_p, *of_p)
            influence[others, world] += sets[other].influence(by_q, *of_q)
        return outcome.bound - value if estimand.cause is None else value, influence

    for outcome in outcomes:
        value, influence = (
            _counts(cohort, outcome, arms) if outcome.estimand.recurrent else incidences(outcome)
        )
        influence *= leverage
        influence = sampling.totals(influence)
        covariance = influence.T @ influence
        covariance += unseen_covariance(cohort, outcome, cohort.weight, np.arange(len(cohort)))
        means = Means.of(outcome, cohort, value, covariance, sampling.dof)
        found.append(replace(means, value=value * np.nan, dof=0.0) if ended <= outcome.horizon else means)
    return Averages(tuple(found), cohort.coding.arms)


def _worth(outcome: Target, times: Steps) -> Steps:
    """What an event at each time adds to an incidence or a count, or to its area."""
    return (times <= outcome.horizon) * (outcome.horizon - times if outcome.estimand.in_time else 1)


def _counts(cohort: Cohort, outcome: Target, arms: Sequence[Followers]) -> tuple[np.ndarray, np.ndarray]:
    """Each arm's Σ_k worth_k S_{k−1} rate_k, and its derivatives by the rows' weights."""
    recurrences, value, influence = (
        cohort.recurrences,
        np.zeros(len(arms)),
        np.zeros((len(cohort), len(arms))),
    )
    for world, arm in enumerate(arms):
        own, dies = np.isin(recurrences.row, arm.rows), arm.cause > 0
        times, step = np.unique(np.r_[recurrences.time[own], arm.time[dies]], return_inverse=True)
        sets, row, step = arm.risk_sets(times), recurrences.row[own], step[: own.sum()]
        size, hazard = sets.at_risk(arm.weight).clip(1e-300), sets.hazard(dies, arm.weight)
        each = np.r_[1, 1 - hazard].cumprod()[:-1] * _worth(outcome, times) / size
        gained = each * np.bincount(step, cohort.weight[row], len(times))
        by_hazard = -(gained.sum() - gained.cumsum()) / np.where(hazard < 1, 1 - hazard, np.inf)
        expected = np.r_[0, gained / size].cumsum()
        value[world], influence[:, world] = gained.sum(), np.bincount(row, each[step], len(cohort))
        influence[arm.rows, world] += expected[sets.first] - expected[sets.end]
        influence[arm.rows, world] += sets.influence(by_hazard, dies, arm.weight, np.zeros_like(dies))
    return value, influence


def _world(p: Steps, q: Steps, worth: Steps) -> tuple[float, Steps, Steps]:
    """A world's mean Σ_k worth_k s_k (1 − q_k) p_k, and its gradients in p and in q.

    `p` is the hazard of the events that count, and `q` that of the competing ones, which come first.
    """
    alive = np.r_[1, (1 - q) * (1 - p)].cumprod()
    gained = alive[:-1] * (1 - q) * p * worth
    later = np.r_[gained[::-1].cumsum()[::-1], 0][1:]
    ahead = np.divide(later, alive[1:], out=later, where=alive[1:] > 0)  # With none alive, `later` is 0.
    return gained.sum(), alive[:-1] * (1 - q) * (worth - ahead), -alive[:-1] * (p * worth + (1 - p) * ahead)
