"""The arm inside a network: a part common to all arms, and contrasts that favour none of them."""

import torch
from jaxtyping import Float, Int
from scipy.linalg import helmert
from torch import Tensor
from torch.nn.functional import pad


def contrasts(arms: int) -> Float[Tensor, "arm contrast"]:
    """Orthogonal columns that sum to 0; with two arms, −½ and ½.

    Another order of the arms only rotates them.
    """
    return torch.from_numpy(-helmert(arms).T / 2**0.5).float()


def coding(count: Float[Tensor, "*fold arm"]) -> Float[Tensor, "*fold arm part"]:
    """Each arm's share in each part of a coefficient: the common one, then the contrasts.

    The common part is the mean over rows, not over arms: else a slope in a rare arm alone would need a common
    slope that the large arm must cancel, and be shrunk as if all rows bore on it.
    """
    code = contrasts(count.shape[-1]).to(count)
    return pad(code - (count @ code / count.sum(-1, keepdim=True))[..., None, :], (1, 0), value=1)


def with_arm(x: Float[Tensor, "row feature"], arm: Int[Tensor, " row"] | int, arms: int) -> Tensor:
    """The arm as further standardised covariates: one for each arm, or one for two."""
    indicators = (arms * torch.eye(arms).to(x) - 1) / (arms - 1) ** 0.5
    return torch.cat([x, indicators[arm, 1 if arms == 2 else 0 :].expand(x.shape[0], -1)], 1)
