"""Times so coarse that the order of events and censorings at one time decides the answer.

The fit takes a row that is censored at t to have been at risk for all the events at t. If times were rounded
up, it was at risk for about half of them, as the actuarial life table has it. The two are compared.
"""

from collections.abc import Iterator

import numpy as np

from cutorch.checks.sample import Sample
from cutorch.core.findings import Finding
from cutorch.core.wording import quoted
from cutorch.stats.risk_sets import RiskSets

MATTERS = 2.0  # Standard errors by which the effect on survival moves.
STRAY = 0.01  # Tied pairs for each row of the smallest arm. So few move survival by less than two rows do.
FOLLOWED = 0.05  # Of each arm's largest risk set: times with fewer left are no horizon that anyone would ask.


def check(sample: Sample) -> Iterator[Finding]:
    cohort = sample.cohort
    sets = sample.risk_sets if len(sample) == len(cohort) else RiskSets(cohort.time, cohort.entry)
    event = cohort.cause > 0
    if sets.leaving(event)[:-1] @ sets.leaving(~event)[:-1] <= STRAY * np.bincount(cohort.arm).min():
        return
    arms = (_arm(sample, sets.times, arm) for arm in range(cohort.arms))
    moves, variances, followed = map(np.array, zip(*arms, strict=True))
    move = moves[1:] - moves[0]
    shift = np.abs(move) / np.sqrt(np.maximum(variances[1:] + variances[0], 1e-12)) * followed.all(0)
    arm, step = np.unravel_index(shift.argmax(), shift.shape)
    if shift[arm, step] > MATTERS:
        yield Finding(
            "coarse_times",
            f"The times in {quoted(cohort.coding.time)} are so coarse ({len(sets.times):,} different "
            "values) that the order of tied events and censorings decides the answer. A row censored at a "
            "time is taken to have been at risk for all the events at that time. If it was for half of "
            "them, as when times are rounded up, the effect on survival moves by "
            f"{100 * abs(move[arm, step]):.1f} points, or {shift[arm, step]:.0f} standard errors. Give "
            "finer times; or give each censored row the last time up to which it was surely event-free, by "
            "rounding its time down.",
            (cohort.coding.time,),
        )


def _arm(sample: Sample, times: np.ndarray, arm: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """At each time: the life table less Kaplan-Meier, Greenwood's variance, and whether enough remain."""
    cohort = sample.cohort
    rows, time, cause = cohort.following(arm)
    sets = RiskSets(time, cohort.entry[rows], times)
    weight = cohort.weight[rows]
    weight *= weight.sum() / (weight @ weight)  # So that the weights add up to the effective size.
    at_risk = np.maximum(sets.at_risk(weight), 1e-9)
    events, censored = sets.leaving(weight * (cause > 0)), sets.leaving(weight * (cause == 0))
    staying = at_risk - events - censored
    survival = np.cumprod(1 - events / at_risk)
    actuarial = np.cumprod(1 - events / (at_risk - censored / 2))
    variance = survival**2 * np.cumsum(events / at_risk / np.maximum(at_risk - events, 1e-9))
    # Where all who remain leave at once, the study has ended, and they were followed to that time.
    return actuarial - survival, variance, staying >= FOLLOWED * at_risk.max()
