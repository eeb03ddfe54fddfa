"""Out-of-fold losses, by which to choose between settings without looking at an effect."""

from functools import partial

import numpy as np
from jaxtyping import Float

from cutorch.fitting.first_stage import Nuisances
from cutorch.fitting.scoring import treatment_of
from cutorch.heads.regression import Regression, Values, in_chunks

ROWS = 100_000  # Spread evenly through a larger cohort: the same ones in every run.


def nuisance_losses(nuisances: Nuisances) -> dict[str, float]:
    """The negative log-likelihood of a row, on average."""
    rows, losses = row_losses(nuisances)
    weight = nuisances.cohort.weight[rows]
    return {name: float(np.average(each, weights=weight)) for name, each in losses.items()}


def row_losses(nuisances: Nuisances) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Some rows, and each one's negative log-likelihood under each nuisance."""
    cohort = nuisances.cohort
    rows = np.arange(0, len(cohort), 1 + len(cohort) // ROWS)
    losses = nuisances.first_split.collect(partial(treatment_of(cohort).losses, nuisances), rows)
    return rows, dict(zip(("hazards", "censoring", "propensity"), losses, strict=True))


def squared_errors(problem: Regression, effects: Values) -> Float[np.ndarray, " target"]:
    """The weighted loss of a row, on average. For the R-learner's problem it is the R-loss."""
    chunks = in_chunks(np.arange(len(effects)))
    total = np.sum(
        [problem.weight[rows] @ np.square(problem.target[rows] - effects[rows]) for rows in chunks], 0
    )
    return total / len(effects)
