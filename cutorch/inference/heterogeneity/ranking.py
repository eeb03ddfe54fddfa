"""Tests of heterogeneity: whether rows that were predicted to gain more did gain more.

Cross-fitting needs two corrections, which an outside cohort does not. A fold's mean prediction comes from the
other folds, so it is high just when the fold's own outcomes are low, and rows are compared within folds.
And fold k's noise enters fold l's predictions, and the reverse. Under the null hypothesis the covariance that
this makes between folds equals the variance within them, so `Ranking.between_folds` adds it once more.
"""

from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from cutorch.core.errors import InputError
from cutorch.core.estimands import Target
from cutorch.core.memory import give_back
from cutorch.fitting.scores import Scores
from cutorch.inference.allowance import added_to_sum, added_variance, imputed_variance
from cutorch.inference.covariates import grouping, is_category
from cutorch.inference.populations import Population
from cutorch.stats.ranks import fold_rows, places, ranks
from cutorch.stats.sampling import Estimate, intervals, p_values
from cutorch.stats.significance import holm

RESOLUTION = 1e-5
"""Predictions closer than this share of their range differ by rounding alone."""
FRACTIONS = np.arange(1, 21) / 20
MOST_GROUPS = 20


class Ranking:
    """One target's rows, ordered within each fold from the greatest predicted benefit to the least.

    Where neither direction is a benefit, the greatest effect comes first.

    Attributes:
        benefit: The predicted benefit, less its mean in the row's fold.
        centred: The row's score, as a benefit, less its part of the fold's average.
        start, end: The places that the row shares with its ties, as fractions of its fold.
        emphasis: The row's weight in the area under the TOC.
    """

    def __init__(self, population: Population, position: int) -> None:
        scores, mass, weight = population.scores, population.mass, population.sampling.weight
        target = scores.targets[position]
        self.population, self.target, self.out_of_fold = population, target, scores.fold is not None
        self.predicted = scores.effects[:, position].astype(np.float64)
        self.scores = population.influence(position)
        self.benefit, self.centred, self.start, self.end, self.emphasis = np.zeros((5, len(mass)))
        step, sign = RESOLUTION * target.size, target.estimand.benefit or 1
        for rows in fold_rows(scores.fold, len(mass)):
            size = mass[rows].sum()
            if size <= 0:
                self.end[rows] = 1
                continue
            steps = sign * np.round((self.predicted[rows] - np.median(self.predicted[rows])) / step)
            self.benefit[rows] = step * (steps - mass[rows] @ steps / size)
            average = weight[rows] @ self.scores[rows] / size
            self.centred[rows] = sign * (self.scores[rows] - population.member[rows] * average)
            self.start[rows], self.end[rows] = places(-steps, mass[rows].clip(0))
            self.emphasis[rows] = _harmonic(-steps, mass[rows].clip(0))
        if not self.benefit.any():
            self.centred[:] = 0  # Nothing is ranked, so every comparison is zero, not rounding error.
        give_back(len(mass))

    def between_folds(self, comparison: Estimate) -> np.ndarray | float:
        """The variance that cross-fitting can add to a comparison of rows by their predictions."""
        return comparison.variance if self.out_of_fold else 0.0

    def _gain(self, gain: Estimate, emphasis: np.ndarray) -> pd.DataFrame:
        """The table of a mean of the centred scores times an emphasis, with all that adds to its variance."""
        pull = emphasis * self.benefit.any() / self.population.mass.sum()
        added = added_to_sum(self.population, self.target, pull)
        return gain.table(self.between_folds(gain) + added)

    def slope(self) -> Estimate:
        """The slope of the effect on the prediction: 1 if they are calibrated, 0 if they are noise."""
        return self.population.sampling.ratio(
            self.benefit * self.centred, self.population.member * self.benefit**2
        )

    def slope_table(self) -> pd.DataFrame:
        spread, slope = self.population.mass @ self.benefit**2, self.slope()
        imputed = imputed_variance(self.population, self.target, self.benefit / max(spread, 1e-300))
        return slope.table(self.between_folds(slope) + imputed)

    def curve(self) -> pd.DataFrame:
        """The TOC: how much more than the average the first fraction of the rows gains."""
        member, mass, ratio = self.population.member, self.population.mass, self.population.sampling.ratio
        overall, tables = ratio(self.centred, member), []
        for fraction in FRACTIONS:
            inside = self._share_before(fraction)
            gain = ratio(inside * self.centred, inside * member) - overall
            tables.append(self._gain(gain, inside / (inside @ mass) * mass.sum() - 1))
        return as_gain(pd.concat(tables).set_axis(pd.Index(FRACTIONS, name="fraction")), self.target)

    def area(self) -> pd.DataFrame:
        """The area under the TOC, as Yadlowsky et al. sum it."""
        return as_gain(self._gain(self._area(), self.emphasis), self.target)

    def area_over(self, other: "Ranking") -> pd.DataFrame:
        """The gap between two areas, which share their scores."""
        pull = (self.emphasis - other.emphasis) / self.population.mass.sum()
        added = self.between_folds(self._area()) + added_to_sum(self.population, self.target, pull)
        return as_gain((self._area() - other._area()).table(added), self.target)

    def _area(self) -> Estimate:
        return self.population.sampling.ratio(self.emphasis * self.centred, self.population.member)

    def quantiles(self, groups: int) -> pd.DataFrame:
        """The predicted and the estimated effect in equal groups, the first with the most to gain."""
        check_groups(groups)
        population, ratio = self.population, self.population.sampling.ratio
        overall, tables = ratio(self.scores, population.member), []
        for group in range(groups):
            inside = self.share_in(group, groups)
            effect = ratio(inside * self.scores, inside * population.member)
            added = added_variance(population, self.target, np.flatnonzero(inside))
            predicted = np.average(self.predicted, weights=inside * population.mass)
            table = effect.table(self.between_folds(effect - overall) + added)
            tables.append(table.assign(predicted=predicted))
        return pd.concat(tables).set_axis(pd.RangeIndex(1, groups + 1, name="group"))

    def share_in(self, group: int, groups: int) -> np.ndarray:
        """How much of each row lies in one of so many equal groups."""
        return self._share_before((group + 1) / groups) - self._share_before(group / groups)

    def _share_before(self, fraction: float) -> np.ndarray:
        """How much of each row's places lies in this first fraction of all."""
        share = (fraction - self.start) / np.maximum(self.end - self.start, 1e-12)
        return share.clip(0, 1) if fraction < 1 else np.ones(len(share))


def _harmonic(value: np.ndarray, mass: np.ndarray) -> np.ndarray:
    """Each row's Σ mass / (the mass so far), over itself and all with more `value`, less 1. Ties share."""
    _, tie, counts = np.unique(value, return_inverse=True, return_counts=True)
    each = np.repeat(np.bincount(tie, mass) / counts, counts)
    later = (each / each.cumsum().clip(1e-300))[::-1].cumsum()[::-1]
    return (np.add.reduceat(later, counts.cumsum() - counts) / counts)[tie] - 1


def check_groups(groups: int) -> None:
    if not isinstance(groups, Integral) or not 2 <= groups <= MOST_GROUPS:
        raise InputError(f"groups is {groups!r}. Give a whole number from 2 to {MOST_GROUPS}.")


def with_score(population: Population, effects: np.ndarray) -> Population:
    """With the user's own predictions in place of the model's. They have seen none of these rows."""
    return replace(population, scores=replace(population.scores, effects=effects, fold=None))


def read_score(scores: Scores, score: Any, as_benefit: bool = False) -> Float[np.ndarray, "row target"]:
    """A covariate's name or a value for each row, for every effect; or a table with a column for each.

    Args:
        as_benefit: Whether a column that is named as an effect is signed so that more is better.
    """
    signs = {each.name: each.estimand.benefit if as_benefit else 1 for each in scores.targets}
    by_effect = isinstance(score, pd.DataFrame) and score.shape[1] > 1
    if by_effect and (lacking := [name for name in signs if name not in score]):
        raise InputError(f"score has no column {lacking[0]!r}. Give one for each effect, or one for all.")
    given = [score[name] for name in signs] if by_effect else [score]
    columns = (
        grouping(scores.cohort, each.iloc[:, 0] if isinstance(each, pd.DataFrame) else each) for each in given
    )
    values = [signs.get(str(each.name), 1) * _as_numbers(each) for each in columns]
    if np.isnan(values).any():
        raise InputError("score must be a number for every row, with none missing.")
    return np.broadcast_to(np.transpose(values), scores.effects.shape)


def _as_numbers(column: pd.Series) -> np.ndarray:
    """The levels of a mask, or of a category of numbers, count as numbers. Others are NaN."""
    if is_category(column):
        column = pd.to_numeric(column.astype(object), errors="coerce")
    return column.to_numpy(float, na_value=np.nan)


def as_gain(table: pd.DataFrame, target: Target) -> pd.DataFrame:
    """The table of a gain, or NaN where good and bad events count alike, so that nothing is one."""
    return table if target.estimand.benefit else table * np.nan


def heterogeneity_test(scores: Scores, level: float) -> pd.DataFrame:
    """The slope in the overlap population, whose weights stay bounded however poor the overlap."""
    population = Population.of(scores, "overlap")
    return _tested(population.stack(lambda position: Ranking(population, position).slope_table()), level)


def ranking_area(population: Population, level: float, score: Any = None) -> pd.DataFrame:
    """The area under each target's TOC, with its p-values; beside that of a `score`, if there is one."""

    def areas(own: Population) -> pd.DataFrame:
        return _tested(own.stack(lambda position: Ranking(own, position).area()), level)

    if score is None:
        return areas(population)
    targets, given = population.scores.targets, read_score(population.scores, score, as_benefit=True)
    places = [
        len(own) * each.size * each.estimand.benefit * ranks(own)
        for each, own in zip(targets, given.T, strict=True)
    ]
    other = with_score(population, np.transpose(places))
    gaps = population.stack(
        lambda position: Ranking(population, position).area_over(Ranking(other, position))
    )
    tables = {"model": areas(population), "score": areas(other), "gap": _tested(gaps, level)}
    return pd.concat(tables, names=["ranking"]).swaplevel().loc[[each.name for each in targets]]


def _tested(table: pd.DataFrame, level: float) -> pd.DataFrame:
    p_value = p_values(table)
    return intervals(table.droplevel(1), level).assign(p_value=p_value, adjusted_p_value=holm(p_value))
