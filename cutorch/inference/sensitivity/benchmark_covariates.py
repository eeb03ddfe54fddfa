"""How strong a confounder some measured covariates are: what the nuisances would lose without them.

With ⁻ for a regression that leaves them out,

    c_y = mean (μ_A − μ_A⁻)² / σ²        c_d = 1 − mean [1 / (π⁻ (1 − π⁻))] / mean [1 / (π (1 − π))]

A covariate that is left out alone looks weak if others can stand in for it. Those are its proxies.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float
from scipy import special

from cutorch.fitting.scores import Scores
from cutorch.inference.surrogates import MOST_ROWS, Basis
from cutorch.io.columns import find_columns
from cutorch.stats.arrays import centred, own_arm, sample_of, standardised
from cutorch.stats.regression import gram, least_squares, logistic

MOST_EXPLAINED = 0.25
"""The R² of a covariate on the others, once its proxies are left out. For one other, a correlation of 0.5."""


class Benchmarks:
    """The strengths of covariates as confounders of two arms. Those `named` are always in the basis."""

    def __init__(self, scores: Scores, named: Sequence[object] = ()) -> None:
        assert scores.residual_square is not None
        cohort = scores.cohort
        self.names, rows = cohort.encoding.names, sample_of(len(cohort), MOST_ROWS)
        self.named = tuple(self.names.index(each) for each in find_columns(self.names, named))
        arm, self.chance = cohort.arm[rows], scores.propensity[rows, 1].astype(np.float64)
        mean, self.weight = own_arm(scores.mean[rows], arm).astype(np.float64), cohort.weight[rows]
        self.basis = Basis.of(cohort, rows, np.c_[self.chance, mean], self.named)
        self.covariates = np.flatnonzero(self.basis.involves.any(0))
        self.variance = np.average(scores.residual_square, 0, cohort.weight).clip(1e-12)
        design, ridge, self.by_arm = self.basis.design, self.basis.ridge(self.weight), []
        for given in (arm == 0, arm == 1):
            inverse = np.linalg.inv(gram(design[given], self.weight[given], ridge))
            self.by_arm.append((inverse @ design[given].T @ (self.weight[:, None] * mean)[given], inverse))
        information = gram(design, self.weight * self.chance * (1 - self.chance), ridge)
        self.propensity = logistic(design, self.chance, self.weight, ridge), np.linalg.inv(information)

    def outcome(self, group: Sequence[int]) -> Float[np.ndarray, " outcome"]:
        """The share c_y of each outcome's residual variance that a group of covariates explains."""
        lost = sum(_lost(*each, self._terms_of(group)) for each in self.by_arm)
        return (lost / self.weight.sum() / self.variance).clip(0, 1)

    def treatment(self, group: Sequence[int]) -> float:
        """The share c_d of the weights' mean square that a group of covariates explains."""
        fewer = self.basis.design[:, ~self._terms_of(group)]
        without = self._mean_square(fewer @ logistic(fewer, self.chance, self.weight, 1e-6 * len(fewer)))
        return max(0.0, 1 - without / self._mean_square(self.basis.design @ self.propensity[0]))

    def proxies(self, group: Sequence[int]) -> list[int]:
        """The other covariates, the most correlated first, that must go too for these to be really absent."""
        inside, found = np.isin(self.covariates, group), []
        for own in np.flatnonzero(inside):
            others = np.flatnonzero(~inside)
            order = np.r_[others[np.argsort(np.abs(self._correlation[own, others]))], own]
            # The last row of a Cholesky factor holds what each covariate in turn adds to the R².
            gains = np.linalg.cholesky(self._correlation[np.ix_(order, order)])[-1, :-1] ** 2
            explained = np.maximum.accumulate(np.cumsum(gains - 1 / len(self.chance)))
            found += self.covariates[order[:-1][explained > MOST_EXPLAINED]].tolist()[::-1]
        return list(dict.fromkeys(found))

    def likely_strongest(self, outcome: int, most: int) -> list[list[int]]:
        """Disjoint groups of a covariate and its proxies, by what both regressions lose to first order."""
        slopes, inverse = self.propensity

        def strength(group: list[int]) -> float:
            return self.outcome(group)[outcome] * _lost(slopes[:, None], inverse, self._terms_of(group))[0]

        chosen: list[list[int]] = []
        groups = ([each, *self.proxies([each])] for each in self.covariates.tolist())
        for group in sorted(groups, key=strength, reverse=True):
            if len(chosen) < most and all(set(group).isdisjoint(each) for each in chosen):
                chosen.append(group)
        return chosen

    @cached_property
    def _correlation(self) -> Float[np.ndarray, "covariate covariate"]:
        """Each covariate is reduced to one column: the fit of the propensity's logit to it alone."""
        involves, logit = self.basis.involves, special.logit(self.chance)
        main_effects = involves & (involves.sum(1, keepdims=True) == 1)
        designs = (centred(self.basis.design[:, main_effects[:, each]]) for each in self.covariates)
        columns = np.column_stack([each @ least_squares(each, logit - logit.mean()) for each in designs])
        return gram(standardised(columns) / np.sqrt(len(columns)))

    def _mean_square(self, logit: np.ndarray) -> float:
        chance = special.expit(logit).clip(self.chance.min(), self.chance.max())
        return float(np.average(1 / (chance * (1 - chance)), weights=self.weight))

    def _terms_of(self, group: Sequence[int]) -> Bool[np.ndarray, " term"]:
        return self.basis.involves[:, list(group)].sum(1) > 0


def _lost(
    slopes: Float[np.ndarray, "term response"], inverse: Float[np.ndarray, "term term"], terms: np.ndarray
) -> Float[np.ndarray, " response"]:
    """The loss Σ w (fit − the fit without these terms)², from the whole fit alone."""
    return (slopes[terms] * np.linalg.solve(inverse[np.ix_(terms, terms)], slopes[terms])).sum(0)
