"""What the rows cannot show, added to the variance of every answer: few events, imputation, extrapolation.

The sandwich is the spread of the scores that were seen. Where an arm all but lacks a kind of patient, their
mean outcome in it is the hazards' extrapolation, which has no spread at all. Yet the data hold no more about
it than the arm's N patients of that kind do. So if the kind makes up a share s of the population, and its
outcomes have the variance σ², it brings a variance of at least

    s² σ² / (N + 3)

and whatever the sandwich lacks of that is added. It is the posterior variance of a risk after N patients,
under a uniform prior: with no patient, that of the outcome's whole range. σ² is quasi-binomial:
μ (1 − μ / bound), times a dispersion that is measured on the whole arm.
"""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int

from cutorch.core.estimands import Target
from cutorch.fitting.fit import Fit
from cutorch.fitting.scores import Scores
from cutorch.fitting.scoring import Chunk
from cutorch.inference.few_events import unseen_covariance
from cutorch.inference.populations import Population
from cutorch.stats.arrays import sample_of
from cutorch.stats.pooling import between

LEAST_SHARE = 0.01  # Of the rows in hand. Fewer out of an arm's reach are strays of the propensity's noise.
DISPERSION_ROWS = 10_000  # Of each arm.


def added_covariance(
    population: Population, outcome: Target, rows: Int[np.ndarray, " some"]
) -> Float[np.ndarray, "world world"]:
    """What to add to the covariance of the worlds' means among these rows. Mostly it is 0."""
    few = unseen_covariance(population.scores.cohort, outcome, population.arm_weight, rows)
    imputed = _imputed_covariance(population, outcome, rows)
    return few + imputed + extrapolated_covariances(population, [outcome], rows)[0]


def added_variance(population: Population, target: Target, rows: Int[np.ndarray, " some"]) -> float:
    """What to add to the variance of a target's effect among these rows."""
    return _of_effect(added_covariance(population, target, rows), target)


def unseen_variance(population: Population, target: Target, rows: Int[np.ndarray, " some"]) -> float:
    """The part of that which is due to few events."""
    few = unseen_covariance(population.scores.cohort, target, population.arm_weight, rows)
    return _of_effect(few, target)


def added_to_sum(population: Population, target: Target, pull: Float[np.ndarray, " row"]) -> float:
    """What to add to the variance of Σ w · pull · score, such as a slope or a contrast."""
    extrapolated = extrapolated_covariances(population, [target], np.arange(len(pull)), pull)[0]
    return _of_effect(extrapolated, target) + imputed_variance(population, target, pull)


def imputed_variance(population: Population, target: Target, pull: Float[np.ndarray, " row"]) -> float:
    """The part of that which is due to imputation."""
    return _of_effect(_imputed_covariance(population, target, np.arange(len(pull)), pull), target)


def _imputed_covariance(
    population: Population, target: Target, rows: np.ndarray, pull: np.ndarray | None = None
) -> Float[np.ndarray, "world world"]:
    """What Rubin's rules add to the sandwich of the imputations' mean scores."""
    if not population.imputed or not (mass := population.mass[rows].sum()) > 0:
        return np.zeros((population.scores.cohort.arms,) * 2)
    pull = np.broadcast_to(population.density, len(population.mass))[rows] / mass if pull is None else pull
    outcome, sampling = population.scores.outcomes.index(target.outcome), population.sampling.among(rows)
    levels = np.array([each.levels(outcome)[rows] for each in population.imputed])
    members = np.array([each.member[rows] for each in population.imputed])
    centre = sampling.weight @ levels.sum(0) / (sampling.weight @ members.sum(0))
    totals = np.array(
        [sampling.totals(pull[:, None] * each) for each in levels - members[..., None] * centre]
    )
    spread = totals - totals.mean(0)
    return np.einsum("mua,mub->ab", spread, spread) / len(spread) + between(spread.sum(1))


def _of_effect(covariance: Float[np.ndarray, "world world"], target: Target) -> float:
    """The variance of a target's world less world 0."""
    return float(covariance[0, 0] + covariance[target.arm, target.arm] - 2 * covariance[0, target.arm])


def extrapolated_covariances(
    population: Population,
    outcomes: Sequence[Target],
    rows: Int[np.ndarray, " some"],
    pull: Float[np.ndarray, " some"] | None = None,
    fit: Fit | None = None,
) -> Float[np.ndarray, "outcome world world"]:
    """What extrapolation adds to the mean over the rows, or to their sum with this `pull`.

    Outcomes that were not scored need the `fit`.
    """
    scores, cohort, mass = population.scores, population.scores.cohort, population.mass[rows].clip(0)
    arms, lacking = np.arange(cohort.arms), population.extrapolated[rows]
    lacking = lacking & (mass @ lacking > LEAST_SHARE * mass.sum())
    if not lacking.any():
        return np.zeros((len(outcomes), cohort.arms, cohort.arms))
    pull = np.full(len(rows), 1 / mass.sum()) if pull is None else pull
    present = lacking & (cohort.arm[rows, None] == arms)
    by_arm = (np.flatnonzero(cohort.arm == arm) for arm in arms)
    sample = np.concatenate([own[sample_of(len(own), DISPERSION_ROWS)] for own in by_arm])

    # Each is a weight for every row and arm: in the least variance, in the sandwich, and in the dispersion.
    due, shown, typical = np.zeros((3, len(cohort), cohort.arms))
    due[rows] = lacking * (mass * pull**2)[:, None] * (mass @ lacking) / (present.sum(0) + 3)
    shown[rows] = present * (population.arm_weight[rows] * pull)[:, None] ** 2
    typical[sample, cohort.arm[sample]] = cohort.weight[sample]

    bound = np.array([outcome.bound for outcome in outcomes])
    least, seen, binomial = np.zeros((3, len(outcomes), cohort.arms))
    residual = np.zeros((len(outcomes), cohort.arms, cohort.arms, cohort.arms))
    some = np.union1d(rows[lacking.any(1)], sample)
    chunks = fit.stream_worlds(outcomes, some) if fit else _scored(scores, outcomes, some)
    for chunk, mean, correction in chunks:
        spread, correction = (mean * (1 - mean / bound)).clip(0), correction.astype(np.float64)
        least += np.einsum("ra,rao->oa", due[chunk], spread)
        binomial += np.einsum("ra,rao->oa", typical[chunk], spread)
        seen += np.square(correction).sum(1).T @ shown[chunk]
        residual += np.einsum("ra,rwo,rvo->oawv", typical[chunk], correction, correction, optimize=True)
    # An arm's residuals give the shape: they bear on its own world, or on both of a separable effect's.
    variance = np.einsum("oaww->oa", residual).clip(1e-300)
    times = least / binomial.clip(1e-300) * (binomial > 0) - seen / variance
    return np.einsum("oa,oawv->owv", times.clip(0), residual)


def _scored(scores: Scores, outcomes: Sequence[Target], rows: np.ndarray) -> list[Chunk]:
    places = np.array([scores.outcomes.index(target.outcome) for target in outcomes])
    cells = np.ix_(rows, np.arange(scores.cohort.arms), places)
    return [(rows, scores.mean[cells], scores.correction[cells])]
