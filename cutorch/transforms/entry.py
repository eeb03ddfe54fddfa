"""Delayed entry: what stands in for G, and the weights that lead back to the source population.

`arrival` is n_k, the chance of entering at step k among the rows in hand.
"""

import torch
from jaxtyping import Float, Int
from torch import Tensor

from cutorch.transforms.process import Causes, Steps, lag, recur, surviving

TINY = 1e-12  # Where nobody survives, D is huge and the correction nil. It need only be finite.


def entrants(hazard: Causes, arrival: Steps, floor: float = TINY) -> Steps:
    """n_k / S_{k-1}: the entrants, and those like them who did not live to enter."""
    return arrival / surviving(hazard.sum(-2)).clamp(min=floor)


def observed(hazard: Causes, censoring: Steps, arrival: Steps) -> Steps:
    """D_k = D_{k-1} (1 − c_{k-1}) + n_k / S_{k-1}, so that S_{k-1} D_k is the chance of being at risk."""
    return recur(1 - lag(censoring, 0), entrants(hazard, arrival))


def source_member(
    hazard: Causes, arrival: Steps, transformed: Causes, entry_step: Int[Tensor, "*rows"], floor: float = TINY
) -> Float[Tensor, "*rows"]:
    """[e ≤ M] / S_{e-1} − Σ_k n_k (alive_{k-1} − S_{k-1}) / S_{k-1}², where `alive` is the CUT's."""
    survival, alive = surviving(hazard.sum(-2)), 1 - lag(transformed.sum(-2).cumsum(-1), 0)
    enters = torch.arange(hazard.shape[-1], device=hazard.device) == entry_step[..., None]
    divisor = survival.clamp(min=floor)
    # A floored divisor is a constant, whose error needs no correction.
    return (enters / divisor - (survival >= floor) * arrival * (alive - survival) / divisor**2).sum(-1)
