"""In a trial nothing from baseline predicts the arm, beyond the known propensity. What does came later."""

import math
from collections.abc import Iterator

import numpy as np

from cutorch.checks.chance import FALSE_ALARMS
from cutorch.checks.leaks.leak import Leak
from cutorch.checks.propensity import MATTERS, contradiction
from cutorch.checks.sample import Column, Sample, arm_masks
from cutorch.stats.arrays import standardised
from cutorch.stats.clusters import by_unit
from cutorch.stats.regression import least_squares
from cutorch.stats.significance import chi_square_as_normal, critical

LEAST_VARIANCE = 2.0  # Of a group's count in an arm. With less, that count is far from normal.
ALIKE, PLAIN = 3.0, 4.0  # Standard errors of imbalance, below which it is chance, and above which it is not.
STARK = 10.0  # Below this it is only a suspect, since weaker confounders may hide among the other columns.
TOGETHER = 2.5  # The imbalance of all the alike columns together, as a normal deviate.
OTHERS, MOST = 5, 0.8  # Arms look randomised if they are alike in so many columns, and this share of all.
WIDEST = 300  # Columns. The regression on them costs their square.
TRIAL = "A randomised trial should also give propensity."
UNLESS = (
    "If a column that predicts the arm is from baseline, the propensity is wrong: leave it out to have it "
    "learned, or give the clusters that were randomised."
)


def predictors_of_the_arm(sample: Sample, columns: list[Column]) -> Iterator[Leak]:
    cohort = sample.cohort
    if cohort.propensity is None or not columns:
        return
    chances = cohort.propensity[sample.rows]
    if not sample.randomised and (gap := contradiction(cohort, cohort.propensity)) and gap.factor > MATTERS:
        return  # Then it is the propensity that is wrong, and its covariates would be blamed.
    strength = np.zeros(len(columns))
    for arm in range(cohort.arms == 2, cohort.arms):
        # A planned share that was not met is no covariate's doing.
        yes, chance = sample.arm == arm, chances[:, arm]
        chance = (chance + np.average(yes - chance, weights=sample.weight)).clip(1e-6, 1 - 1e-6)
        excess, variance = sample.weight * (yes - chance), sample.weight**2 * chance * (1 - chance)
        found = [_strength(each, excess, variance, sample.cluster) for each in columns]
        strength = np.maximum(strength, found)
    tests = sum(
        1 + (not each.known.all()) + (each.values is not None and len(each.levels) > 2) for each in columns
    )
    limit = critical(FALSE_ALARMS / tests / (cohort.arms if cohort.arms > 2 else 1))
    for column, each in zip(columns, strength, strict=True):
        if each > limit:
            does = f"differs between the arms by {each:.0f} standard errors, against the known propensity"
            yield Leak(column.name, does, unless=UNLESS)


def lone_imbalances(sample: Sample, columns: list[Column]) -> Iterator[Leak]:
    """With no known propensity: a column that differs between arms which look randomised otherwise.

    A confounder passes its imbalance on to the columns that go with it, and adjusting for it takes that away.
    Adjusting for a result of treatment makes balanced columns differ instead. So the fall in deviance, when
    they are added to a regression of the arm, is compared with and without the column.
    """
    if sample.cohort.propensity is not None or sample.reading.table.named or sample.cluster is not None:
        return
    if not OTHERS < len(columns) < min(len(sample) / OTHERS, WIDEST):
        return
    x = standardised(np.column_stack([column.ranks for column in columns]))
    for arm in (standardised(1.0 * yes) for yes in arm_masks(sample.arm)):
        imbalance = np.abs(arm @ x) / math.sqrt(len(x))
        alike = imbalance < ALIKE
        if alike.sum() < max(OTHERS, MOST * len(columns)):
            continue
        alone = -_deviance(arm, x[:, alike])
        if chi_square_as_normal(alone, alike.sum()) > TOGETHER:
            continue
        for at in np.flatnonzero(imbalance > PLAIN):
            beside = _deviance(arm, x[:, [at]]) - _deviance(arm, np.column_stack([x[:, alike], x[:, at]]))
            # Each further column may be a weak confounder, and so raises the bar a little.
            if beside - alone > -2 * math.log(FALSE_ALARMS) + alike.sum() / 5:
                does = (
                    f"differs between the arms by {imbalance[at]:.0f} standard errors, though they are "
                    "alike in the columns that go with it, as in a trial"
                )
                yield Leak(columns[at].name, does, imbalance[at] > STARK, unless=TRIAL)


def _deviance(values: np.ndarray, x: np.ndarray) -> float:
    return len(x) * math.log(max(np.mean((values - x @ least_squares(x, values)) ** 2), 1e-12))


def _strength(column: Column, excess: np.ndarray, variance: np.ndarray, cluster: np.ndarray | None) -> float:
    """The largest score statistic, as a normal deviate: of the column's gaps, its ranks and its levels."""

    def deviate(feature: np.ndarray) -> float:
        feature = feature - np.average(feature, weights=variance)
        scores, spread = by_unit(feature * excess, cluster), feature**2 @ variance
        if spread <= LEAST_VARIANCE * np.max(feature**2):
            return 0
        return abs(scores.sum()) / math.sqrt(spread if cluster is None else max(spread, scores @ scores))

    found = [0.0 if column.known.all() else deviate(column.known * 1.0)]
    if column.values is not None:
        found.append(deviate(column.ranks))
    if len(column.levels) == 2:
        found.append(deviate((column.codes == 1) * 1.0))
    elif cluster is None:
        # Numbers in fifths, which also shows a change of spread, or a lump in one arm.
        codes = column.codes + 1 if column.discrete else ((column.ranks + 0.5) * 5).astype(int)
        found.append(_between_levels(codes, excess, variance))
    elif column.values is None:
        found += [deviate((column.codes == code) * 1.0) for code in np.argsort(-column.counts)[:2]]
    return max(found)


def _between_levels(codes: np.ndarray, excess: np.ndarray, variance: np.ndarray) -> float:
    total, spread = np.bincount(codes, excess), np.bincount(codes, variance)
    large = spread >= LEAST_VARIANCE
    if large.sum() < 2:
        return 0
    freedom = large.sum() - (spread[~large].sum() == 0)
    return chi_square_as_normal((total[large] ** 2 / spread[large]).sum(), freedom)
