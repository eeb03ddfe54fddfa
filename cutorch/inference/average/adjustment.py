"""Where an adjusted effect differs from the unadjusted one, the covariates that make the difference.

Adjustment moves an arm's mean from its own patients to the population's: by E μ_a(x) − E[μ_a(x) | arm a].
With μ_a as a sum of terms, that is Σ slope · (the term's mean in the population − its mean in the arm).
"""

import numpy as np
import pandas as pd

from cutorch.data.design import Need
from cutorch.inference.populations import Population
from cutorch.inference.surrogates import MOST_ROWS, Basis
from cutorch.stats.arrays import sample_of
from cutorch.stats.regression import least_squares

NOTABLE = 1.0
"""In standard errors of the adjusted effect. A smaller difference changes no reading."""
MOST_NAMED = 5
LEAST_SHARE = 0.1
"""Of the largest shift. Smaller ones are not named."""


def shifts(population: Population, adjusted: pd.DataFrame, unadjusted: pd.DataFrame) -> pd.DataFrame:
    """The `shift` that each leading `covariate` brings to an `estimand`, the largest first."""
    scores, cohort, found = population.scores, population.scores.cohort, []
    differs = (adjusted["estimate"] - unadjusted["estimate"]).abs() > NOTABLE * adjusted["std_error"]
    differs &= np.array([not target.estimand.separable for target in scores.targets])
    if differs.any() and cohort.x.shape[1] and cohort.design.meets(Need.OWN_ARM):
        moved = _by_covariate(population)
        for position in np.flatnonzero(differs).tolist():
            outcome, world = scores.place(position)
            shift = moved[:, world, outcome] - moved[:, 0, outcome]
            found += [
                (scores.targets[position].name, cohort.encoding.names[each], shift[each])
                for each in np.argsort(-np.abs(shift))[:MOST_NAMED]
                if abs(shift[each]) > LEAST_SHARE * np.abs(shift).max()
            ]
    return pd.DataFrame(found, columns=["estimand", "covariate", "shift"])


def _by_covariate(population: Population) -> np.ndarray:
    """The shifts by covariate, world and outcome. A product's part is split between its two covariates."""
    scores, cohort = population.scores, population.scores.cohort
    by_arm = [np.flatnonzero(cohort.arm == arm) for arm in range(cohort.arms)]
    rows = np.concatenate([each[sample_of(len(each), MOST_ROWS)] for each in by_arm])
    arm, mean = cohort.arm[rows], scores.mean[rows].astype(np.float64)
    stands_for = (np.bincount(cohort.arm) / np.bincount(arm))[arm]
    basis = Basis.of(cohort, rows, np.column_stack([mean[:, :, 0], arm[:, None] == np.arange(cohort.arms)]))
    weight = cohort.weight[rows] * stands_for
    slopes = least_squares(basis.design, mean.reshape(len(rows), -1), weight, basis.ridge(weight))
    slopes = slopes.reshape(-1, *mean.shape[1:])
    own = weight * (arm == np.arange(cohort.arms)[:, None])
    mass = population.mass[rows] * stands_for
    gaps = (mass / mass.sum() - own / own.sum(1, keepdims=True)) @ basis.design
    shares = basis.involves / np.maximum(basis.involves.sum(1, keepdims=True), 1)
    return np.einsum("tc,wt,two->cwo", shares, gaps, slopes, optimize=True)
