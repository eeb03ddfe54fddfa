"""How large the part of the truth that a regression missed may be, given its out-of-fold residuals.

Refitting shows an estimator's variance, but not a term that every refit shrinks away or cannot express. So
take it that one term was missed, and perhaps more: a shift, a slope, a step, a V or a product. A candidate's
score says how likely it is to be that term, and how large. The answer is the posterior mean of its square: a
few squared standard errors if the residuals show nothing, and the term's own size if they show it clearly.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.special import expit, logsumexp

from cutorch.heads.noise import design_effect
from cutorch.heads.regression import Features, Regression, Values

SIZES = np.array([2.0, 4.0, 8.0])  # The prior's scales for a missed term, in its standard errors.
MOST = 12  # Terms in all. After the first, each has even odds of being there, before its evidence.
SHIFT = 0.5  # The prior odds of a shift, against any one of the other kinds.
STEPS = (0.05, 0.25, 0.5, 0.75, 0.95)  # The quantiles at which a step is a candidate.
CELLS = 2_000_000  # Rows by candidates, scored at once.
PAIRED = 12  # The covariates whose products are candidates: those that the predictions follow most.


class Candidates(NamedTuple):
    """Standardised terms: each one's prior odds, its slope in the residuals, and that slope's variance."""

    values: Float[np.ndarray, "row term"]
    prior: Float[np.ndarray, " term"]
    slope: Float[np.ndarray, "term target"]
    variance: Float[np.ndarray, "term target"]


def squared_bias(problem: Regression, fitted: Values, rows: Int[np.ndarray, " row"], hints: Values) -> Values:
    """At `rows`, which stand for all. `hints` are further candidates, with a value for every row."""
    residual, share = problem.target - fitted, problem.weight / problem.weight.sum()
    families = [_score(np.ones((len(share), 1)), SHIFT, problem, residual, rows)]
    x = problem.x
    for family, chance in _families(x, fitted, hints):
        families.append(_score(family - share @ family, chance, problem, residual, rows))
    values, prior, slopes, variances = zip(*families, strict=True)
    terms = Candidates(np.hstack(values), *map(np.concatenate, (prior, slopes, variances)))
    squares = [
        _posterior_square(terms, column, share[rows] / share[rows].sum()) for column in range(fitted.shape[1])
    ]
    return np.square(terms.values) @ np.stack(squares, 1)


def _posterior_square(terms: Candidates, column: int, share: np.ndarray) -> Float[np.ndarray, " term"]:
    """Of each candidate's coefficient. Terms are found one at a time, each taken out before the next."""
    slope, variance = terms.slope[:, column], terms.variance[:, column]
    kept = (SIZES**2 / (1 + SIZES**2))[:, None]  # The share of a slope that the posterior keeps.
    prior = np.log(terms.prior / terms.prior.sum() / len(SIZES))
    square, there = np.zeros(len(slope)), 1.0
    for found in range(MOST):
        evidence = prior + (np.log1p(-kept) + kept * slope**2 / variance) / 2
        bayes_factor = logsumexp(evidence)
        chance = np.exp(evidence - bayes_factor)
        there *= expit(bayes_factor) if found else 1
        square += there * (chance * ((kept * slope) ** 2 + kept * variance)).sum(0)
        slope = slope - (share * (terms.values @ ((chance * kept).sum(0) * slope))) @ terms.values
    return square


def _families(x: Features, fitted: Values, hints: Values) -> Iterator[tuple[np.ndarray, float]]:
    """Candidates, a few at a time, with the prior odds that they share. Each kind has 1 in all."""
    yield hints / (hints.std(0) + 1e-300), 1
    cuts = np.array([np.quantile(column, STEPS) for column in x.T]).reshape(-1, len(STEPS)).T
    for block, chance in _blocks(x.shape[1], len(x)):
        yield x[:, block], chance
        yield np.abs(x[:, block]), chance
        for cut in cuts:
            yield x[:, block] > cut[block], chance / len(cuts)
    moving = ((fitted - fitted.mean(0)) / (fitted.std(0) + 1e-300)).astype(x.dtype)
    top = np.argsort(-np.square(x.T @ moving).sum(1), kind="stable")[:PAIRED]
    first, second = (top[each] for each in np.triu_indices(len(top), 1))
    for block, chance in _blocks(len(first), len(x)):
        yield x[:, first[block]] * x[:, second[block]], chance


def _blocks(columns: int, rows: int) -> Iterator[tuple[slice, float]]:
    """Runs of columns that are small enough to hold, each with its share of them all."""
    size = max(CELLS // rows, 1)
    for start in range(0, columns, size):
        yield slice(start, start + size), min(size, columns - start) / columns


def _score(
    values: np.ndarray, chance: float, problem: Regression, residual: Values, rows: np.ndarray
) -> Candidates:
    share = problem.weight / problem.weight.sum()
    spread = np.sqrt(share @ np.square(values))
    values = values[:, spread > 1e-6] / spread[spread > 1e-6]
    score = share[:, None] * residual
    variance = np.square(values).T @ np.square(score) * design_effect(problem, residual, values.T)
    prior = np.full(values.shape[1], chance / max(values.shape[1], 1))
    return Candidates(values[rows], prior, values.T @ score, variance.clip(min=1e-300))
