"""A propensity that the arms' sizes contradict: a planned share that was not met, or a classifier's.

An arm's correction is divided by its propensity π. If its real share is p, the correction and its standard
error come out p / π times what they should be.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cutorch.checks.chance import FALSE_ALARMS
from cutorch.checks.sample import Sample
from cutorch.checks.words import arm_in_words
from cutorch.core.findings import Finding
from cutorch.data.cohort import Cohort
from cutorch.stats.clusters import by_unit
from cutorch.stats.significance import critical

MATTERS = 1.15  # p / π, or its inverse. Below it, a 95% interval still covers in over 91%.
PARTS = 3  # A propensity that varies is also held against the arms in its lowest and highest third.


class Contradiction(NamedTuple):
    """`factor` is p / π or its inverse, whichever is over 1."""

    factor: float
    words: str


def check(sample: Sample) -> Iterator[Finding]:
    cohort = sample.cohort
    if cohort.balanced_by_weights:
        yield Finding(
            "balancing_weights",
            f"The weights in {sample.roles['weights'].name!r} balance the arms, as inverse probabilities of "
            "treatment do. They are read as sampling weights, and the fit adjusts for the covariates itself. "
            "Leave them out, unless they stand for a sampling design.",
            (str(sample.roles["weights"].name),),
        )
    if cohort.propensity is None or not (found := contradiction(cohort, cohort.propensity)):
        return
    if found.factor > MATTERS:
        yield Finding(
            "propensity",
            f"The propensity that was given contradicts the arms' sizes: {found.words}. Effects can be "
            "biased, and their intervals are too narrow or too wide. Give the chance of treatment that "
            "held for these rows, or leave propensity out to have it learned.",
            (cohort.coding.treatment,),
        )
    else:
        yield Finding(
            "planned_share",
            f"The propensity that was given is a little off: {found.words}. That is beyond chance, but too "
            "little to change the answer. Check whether rows were lost from one arm.",
            (cohort.coding.treatment,),
        )


def contradiction(cohort: Cohort, propensity: np.ndarray, in_parts: bool = True) -> Contradiction | None:
    """The widest gap between an arm's share and its mean propensity [row, arm], of those beyond chance."""
    found, everyone = [], np.ones(len(cohort), bool)
    for arm in range(cohort.arms):
        chance, parts = propensity[:, arm].astype(np.float64), [("", everyone)]
        if in_parts and np.ptp(chance):
            low, high = np.quantile(chance, [1 / PARTS, 1 - 1 / PARTS])
            parts += [("where it is lowest, ", chance <= low), ("where it is highest, ", chance >= high)]
        limit = critical(FALSE_ALARMS / len(parts) / (cohort.arms if cohort.arms > 2 else 1))
        for where, rows in parts:
            weight, given = cohort.weight[rows], chance[rows]
            cluster = None if cohort.cluster is None else cohort.cluster[rows]
            excess = by_unit(weight * ((cohort.arm[rows] == arm) - given), cluster)
            variance = max(weight**2 @ (given * (1 - given)), 0 if cluster is None else excess @ excess)
            # Half a row less, since a count is discrete.
            if abs(excess.sum()) - weight.max() / 2 > limit * math.sqrt(variance):
                planned = weight @ given / weight.sum()
                share = planned + excess.sum() / weight.sum()
                ratio = max(share, 1e-6) / max(planned, 1e-6)
                words = (
                    f"{where}it gives {arm_in_words(cohort, arm)} {planned:.1%} of the rows, and that arm "
                    f"has {abs(share):.1%}"
                )
                found.append(Contradiction(max(ratio, 1 / ratio), words))
    return max(found, default=None)
