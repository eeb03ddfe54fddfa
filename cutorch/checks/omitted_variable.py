"""Whether a grouping of the rows that the fit cannot see predicts both the arm and the outcome, and how much.

Let a and m be what the covariates leave unexplained of the arm and of the outcome. The effect is like the
slope of m on a, so groups with the means a_g and m_g bias it by Σ n_g a_g m_g / Σ a², whose standard error is
√Σ (a m)² / Σ a². Sums over pairs of different rows in a group estimate such products without bias.
"""

import math

import numpy as np

from cutorch.checks.sample import Sample
from cutorch.stats.arrays import sample_of
from cutorch.stats.clusters import design_effects
from cutorch.stats.regression import least_squares, with_intercept
from cutorch.stats.significance import chi_square_as_normal

BEYOND_CHANCE = 3.0  # Each of the two links must be this far beyond chance, as a normal deviate.
MATTERS = 1.0  # Standard errors of bias. At 1, a 95% interval covers in 83%.
FEATURES = 100  # Adjusted for, at most.


def unadjusted_shift(sample: Sample, groups: np.ndarray, arm: np.ndarray) -> float:
    """The size of the `shift` from groups that are no covariate, before any fit; 0 unless it matters."""
    cohort = sample.cohort
    x = cohort.x[sample.rows][:, sample_of(cohort.x.shape[1], min(FEATURES, len(sample) // 10))]
    design, both = with_intercept(x), np.column_stack([arm, sample.residuals(sample.event)])
    a, m = (both - design @ least_squares(design, both)).T
    size = abs(shift(groups, a, m, sample.cluster, len(cohort)))
    return size if size > MATTERS and min(link(groups, a), link(groups, m)) > BEYOND_CHANCE else 0.0


def shift(groups: np.ndarray, a: np.ndarray, m: np.ndarray, cluster: np.ndarray | None, rows: int) -> float:
    """The bias, in standard errors of a cohort of so many `rows`, of which these are a sample."""
    scores = a * m
    pairs = np.bincount(groups, a) * np.bincount(groups, m) - np.bincount(groups, scores)
    shared = (pairs / np.maximum(np.bincount(groups) - 1, 1)).sum()
    return float(shared / math.sqrt(scores @ scores * design_effects(scores, cluster).mean() * len(a) / rows))


def link(groups: np.ndarray, values: np.ndarray) -> float:
    """How much more alike the values are within groups than by chance, as a normal deviate."""
    size = np.maximum(np.bincount(groups), 1)
    total, squares, fourths = (np.bincount(groups, each) for each in (values, values**2, (values**2) ** 2))
    variance = 2 * (squares**2 - fourths).clip(0) / size**2
    if variance.sum() < 1e-12:
        return 0
    standard = ((total**2 - squares) / size).sum() / math.sqrt(variance.sum())
    freedom = max(variance.sum() ** 2 / (variance @ variance) - 1, 1)
    return chi_square_as_normal(freedom + standard * math.sqrt(2 * freedom), freedom)
