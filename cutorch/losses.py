"""The losses that the package trains on, for a loop of your own: pure functions of tensors, for each row.

A CUT is a function of the hazards, so gradients flow through it. Detach it before it is a target: else the
loss of the effects would bend the hazards, to make that target easy to fit.
"""

from typing import Any

import torch
from jaxtyping import Float, Int
from torch import Tensor

from cutorch.core.settings import check_choice
from cutorch.learners.transformed import TWO_ARMS, Learner, Rows
from cutorch.transforms.process import Causes, Outcome

__all__ = ["hazard_nll", "transformed_loss"]

LEAST_CHANCE = 1e-7


def hazard_nll(hazard: Causes, outcome: Outcome) -> Float[Tensor, "*rows"]:
    """The negative log-likelihood of each row's events, given the hazards of its own arm."""
    free = outcome.at_risk - outcome.events.sum(-2)
    fired, spared = (each.clamp(min=LEAST_CHANCE).log() for each in (hazard, 1 - hazard.sum(-2)))
    return -(outcome.events * fired).sum((-2, -1)) - (free * spared).sum(-1)


def transformed_loss(
    effect: Float[Tensor, "row ..."],
    y: Float[Tensor, "row ..."],
    arm: Int[Tensor, " row"],
    propensity: Float[Tensor, " row"],
    mean: Float[Tensor, "row 2 ..."],
    learner: str | Learner = "r",
) -> Float[Tensor, "row ..."]:
    """A learner's w (Y* − effect)², for two arms.

    Args:
        effect: The predictions.
        y: The CUT.
        propensity: The chance of arm 1.
        mean: The CUT's mean under each arm.
        learner: One that fits a single regression, such as "r", "aiptw" or "ra"; or your own.
    """
    if isinstance(learner, str):
        check_choice("learner", learner, TWO_ARMS)
        learner = TWO_ARMS[learner]
    chance = torch.stack([1 - propensity, propensity], 1)
    rows: Any = y.reshape(len(y), -1), arm, chance, mean.reshape(len(y), 2, -1)
    target, weight = learner(Rows(*rows))
    return (weight * (target - effect.reshape(len(y), -1)) ** 2).reshape(y.shape)
