"""The hazard network's formula. Each process, a cause or censoring, has in each arm the cumulative hazard

    Λ_k(x) = (log(1 + r H) / r)^p,      H = e^{early(x)} (B_k − L_k) + e^{late(x)} L_k

B is a smooth bending of the nonparametric cumulative hazard, and L the part of it that a gate in time gives
to the late period. The gate is steep for a sudden change in the covariates' effects, and gentle for a gradual
one. The link r and the power p give proportional hazards at r = 0, proportional odds at r = p = 1, and very
nearly log-normal times at r = p = 2.
"""

import torch
from jaxtyping import Float
from torch import Tensor
from torch.nn.functional import pad

LEAST = 1e-15  # Keeps the log of a Λ of 0 finite.
MOST_LOG = 40.0  # The product of two such exponentials still fits single precision.


def bounded_exp(value: Tensor) -> Tensor:
    return value.clamp(max=MOST_LOG).exp()


def bases(
    log_base: Float[Tensor, "*any arm step"], gate: Float[Tensor, "*any 1 step"]
) -> Float[Tensor, "*any period arm step+1"]:
    """B − L and L, after a 0 for the time before the first step."""
    base = pad(bounded_exp(log_base), (1, 0))
    late = pad((base.diff() * gate).cumsum(-1), (1, 0))
    return torch.stack([base - late, late], -3)


def cumulative(total: Tensor, link: Tensor, power: Tensor) -> Tensor:
    """Λ, from H."""
    return (power * (torch.log1p(link * total) / link + LEAST).log()).exp()
