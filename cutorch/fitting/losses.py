"""Out-of-fold losses, by which to choose between settings without looking at an effect."""

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from cutorch.fitting.batches import Batch
from cutorch.fitting.first_stage import Nuisances
from cutorch.heads.regression import Regression, Values, in_chunks
from cutorch.stats.arrays import own_arm

ROWS = 100_000  # Spread evenly through a larger cohort: the same ones in every run.
LEAST_CHANCE = 1e-7


def nuisance_losses(nuisances: Nuisances) -> dict[str, float]:
    """The negative log-likelihood of a row, on average."""
    rows, losses = row_losses(nuisances)
    weight = nuisances.cohort.weight[rows]
    return {name: float(np.average(each, weights=weight)) for name, each in losses.items()}


def row_losses(nuisances: Nuisances) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Some rows, and each one's negative log-likelihood under each nuisance."""
    cohort = nuisances.cohort
    rows = np.arange(0, len(cohort), 1 + len(cohort) // ROWS)
    if cohort.start is not None:
        return rows, dict(
            zip(
                ("hazards", "censoring", "propensity"),
                nuisances.first_split.collect(_along_paths, rows),
                strict=True,
            )
        )
    events, censoring = nuisances.first_split.collect(_negative_log_likelihoods, rows)
    arm = -np.log(own_arm(nuisances.raw_propensity[rows], cohort.arm[rows]).clip(min=LEAST_CHANCE))
    return rows, {"hazards": events, "censoring": censoring, "propensity": arm}


def squared_errors(problem: Regression, effects: Values) -> Float[np.ndarray, " target"]:
    """The weighted loss of a row, on average. For the R-learner's problem it is the R-loss."""
    chunks = in_chunks(np.arange(len(effects)))
    total = np.sum(
        [problem.weight[rows] @ np.square(problem.target[rows] - effects[rows]) for rows in chunks], 0
    )
    return total / len(effects)


def _along_paths(batch: Batch) -> list[Tensor]:
    """With no arm at baseline, those of the events, the censoring and the start, each given the history."""
    paths = batch.paths
    assert paths is not None
    loss = -torch.where(paths.fired, paths.chance, 1 - paths.chance).log().sum(-1)
    return [loss[:, 2:].sum(1), loss[:, 1], loss[:, 0]]


def _negative_log_likelihoods(batch: Batch) -> list[Tensor]:
    """Events come first in a step, and nobody is censored in the last."""

    def term(count: Tensor, chance: Tensor) -> Tensor:
        return -(count * chance.clamp(min=LEAST_CHANCE).log()).flatten(1).sum(1)

    (at_risk, events), hazard, censoring = batch.outcome, batch.own_hazard, batch.censoring[:, :-1]
    free = at_risk - events.sum(1)
    stays = torch.minimum(free[:, :-1], at_risk[:, 1:])
    return [
        term(events, hazard) + term(free, 1 - hazard.sum(1)),
        term(free[:, :-1] - stays, censoring) + term(stays, 1 - censoring),
    ]
