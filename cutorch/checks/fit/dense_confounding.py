"""Confounding that is spread over so many columns that no one of them shows it.

The bias of a doubly robust effect is the product of what the propensity missed and what the hazards missed.
Its linear part is estimated by a U-statistic over pairs of rows, Σ e_i r_j x_i' Σ⁻¹ x_j / n, where e and r
are the out-of-fold residuals of the arm and the outcome: a second-order influence function (Liu, Mukherjee
and Robins, 2020).
"""

import numpy as np
from jaxtyping import Float
from scipy import sparse
from sklearn.utils.extmath import randomized_svd

from cutorch.data.cohort import Cohort
from cutorch.stats.arrays import sample_of
from cutorch.stats.significance import critical

LEAST_COLUMNS, CELLS = 33, 10_000_000
FACTORS = 64  # The strongest directions of the covariates are scaled down; the others count as independent.


def dense_shift(
    cohort: Cohort, rows: np.ndarray, arm: np.ndarray, outcome: np.ndarray, chance: float
) -> float:
    """The bias in standard errors, from the residuals of these `rows`; 0 unless it is beyond `chance`."""
    if cohort.x.shape[1] < LEAST_COLUMNS or cohort.propensity is not None:
        return 0
    some = sample_of(len(rows), CELLS // cohort.x.shape[1])
    rows, arm, outcome = rows[some], arm[some], outcome[some]
    unit = np.unique(rows if cohort.cluster is None else cohort.cluster[rows], return_inverse=True)[1]
    root = np.sqrt(cohort.weight[rows])  # The arm's residuals come weighted, and a pair is weighted once.
    bias, error = _pairs(_whitened(cohort.x[rows]), arm / root, outcome * root, unit)
    own_error = np.linalg.norm(np.bincount(unit, arm * outcome)) * (len(rows) / len(cohort)) ** 0.5
    return float(abs(bias) / own_error) if abs(bias) > critical(chance) * error else 0


def _whitened(x: Float[np.ndarray, "row column"]) -> Float[np.ndarray, "row column"]:
    """Scaled so that x_i' x_j stands for x_i' Σ⁻¹ x_j / n. Noise spreads the sample's eigenvalues too."""
    x = (x - x.mean(0)) / np.float32(len(x) ** 0.5)
    left, size, right = randomized_svd(x, min(FACTORS, *x.shape), random_state=0)
    noise = (x.shape[1] / len(x)) ** 0.5
    return x - (left * np.where(size > 1 + noise, size - (1 + noise**2) ** 0.5, 0)) @ right


def _pairs(x: np.ndarray, first: np.ndarray, second: np.ndarray, unit: np.ndarray) -> tuple[float, float]:
    """The sum over pairs of different units, and its standard error if there is no bias."""
    a, b = (
        sparse.csr_array((each.astype(x.dtype), (unit, np.arange(len(x))))) @ x for each in (first, second)
    )
    own = (a * b).sum(1, dtype=float)
    square = np.square(a @ b.T).sum() if len(a) < a.shape[1] else ((a.T @ a) * (b.T @ b)).sum()
    return float(a.sum(0) @ b.sum(0) - own.sum()), float(max(square - own @ own, 1e-30) ** 0.5)
