"""Penalties, as minus the log of a prior, in nats. Sizes are in standard errors, so they fade with rows."""

import math

import torch
from jaxtyping import Float
from torch import Tensor

from cutorch.networks.layers import Perceptron

KNEE = 2.0  # In standard errors: a slope beyond it is probably real.
HIDDEN_KNEE = 6.0  # A covariate has many input weights, so noise alone makes their norm larger.
ROUNDING = 0.2  # In standard errors. It rounds the lasso's corner, on which gradient steps would rattle.
HIDDEN_SHARE = 0.1  # Of a slope's information: what is left for a weight that acts through two more layers.


def sparsity(squared_size: Tensor, knee: float = KNEE) -> Tensor:
    """The log penalty: the lasso's near 0, and flattening past the knee.

    So noise is shrunk to nothing, and what is clearly there is left almost unshrunk.
    """
    return knee * torch.log1p((squared_size + ROUNDING**2).sqrt() / knee)


def multiplicity_factor(candidates: Tensor | int) -> Tensor:
    """How much higher the bar must be than for ten covariates: more of them give more false discoveries."""
    return (torch.log(torch.as_tensor(candidates) + 2.0) / math.log(12)).sqrt()


def hidden_penalty(
    hidden: Perceptron,
    information: Float[Tensor, " fold"],
    sparse: Float[Tensor, "#fold 1 feature"] | Tensor,
    ridge: float,
    tasks: int = 1,
) -> Float[Tensor, " fold"]:
    """A group lasso on each covariate's input weights, and a ridge on the later layers."""
    first, *middle, last = (each.square() for each in hidden.weights)
    size = first.sum(-2) * (HIDDEN_SHARE * information[:, None, None])
    later = sum((each.sum((1, 2, 3)) for each in middle), last.sum((1, 2, 3)) / tasks)
    return (sparse * sparsity(size, HIDDEN_KNEE)).sum((1, 2)) + ridge * later
