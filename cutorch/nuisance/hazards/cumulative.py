"""The hazard network's formula. Each process, a cause or censoring, has the cumulative hazard

    Λ_k(x) = log(1 + r e^z) / r,      z = b + s · (η(x) + e^{γ1(x)} g⁻_k + e^{γ2(x)} g⁺_k)

g is a smooth bending of the nonparametric log cumulative hazard, and g⁻ and g⁺ are its parts before and
after the median event. The network gives the shift η and the two slopes, which let hazards cross. The
link r runs from proportional hazards (0) through proportional odds (1), so accelerated failure times
are near at hand too.
"""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor
from torch.nn.functional import pad, softplus

from cutorch.nuisance.hazards.baseline import WAVES, Baseline

SHAPE = (1, 1, 1, WAVES)  # The weights that are no function of x: level, scale, link and bend.
LEAST_LINK = 0.002  # Proportional hazards for all purposes; 0 itself would divide by 0.
MOST_LINK = 2.0  # Tails twice as heavy as those of proportional odds.
LINK_START = -2.0  # As a logit, so r starts at 0.24: near proportional hazards, and free to move.
LINK_PACE = 3.0  # That logit has further to go than other weights, in as many steps.
BEND_PACE = SLOPE_PACE = 0.5  # These act on a log scale, where a full step would overshoot.
MOST_SLOPE = 3.0  # Of |γ|, so that no row's curve is over 20 times as steep as the baseline.
LEAST_Z = -30.0  # Below it, single precision loses the gradient of log Λ.


@dataclass(frozen=True)
class Curves:
    """b, s, r and g: all that does not depend on the covariates."""

    level: Float[Tensor, "net member process arm"]
    scale: Float[Tensor, "net member process arm"]
    link: Float[Tensor, "net member process arm"]
    g: Float[Tensor, "net member process arm step"]


class Drivers(NamedTuple):
    """η, e^γ1 and e^γ2: all that does."""

    shift: Float[Tensor, "net member process row"]
    early: Float[Tensor, "net member process row"]
    late: Float[Tensor, "net member process row"]


def cumulative(z: Tensor, link: Tensor) -> Tensor:
    """Λ = log(1 + r e^z) / r."""
    return softplus(z.clamp(min=LEAST_Z) + link.log()) / link


def index(curves: Curves, drivers: Drivers) -> Tensor:
    """z = b + s (η + e^γ1 g⁻ + e^γ2 g⁺), for curves that are read at the drivers' rows."""
    slope = torch.where(curves.g < 0, drivers.early, drivers.late)
    return curves.level + curves.scale * (drivers.shift + slope * curves.g)


def curves(
    shape: Float[Tensor, "net member process arm weight"],
    baseline: Baseline,
    learns_link: Float[Tensor, "member 1 1"],
) -> Curves:
    """g sums the baseline's rises, each bent by a factor, and is 0 at the median event."""
    level, log_scale, logit, bend = shape.split(SHAPE, -1)
    rise = baseline.rise[:, None] * (BEND_PACE * bend @ baseline.waves[:, None]).exp()
    g = rise.cumsum(-1) - (rise * baseline.early[:, None, :, None]).sum(-1, keepdim=True)
    scale = log_scale[..., 0].exp()
    link = LEAST_LINK + learns_link * MOST_LINK * torch.sigmoid(LINK_START + LINK_PACE * logit[..., 0])
    return Curves(baseline.pivot[:, None] + scale * level[..., 0], scale, link, g)


def drivers(outputs: tuple[Tensor, Tensor], code: Float[Tensor, "net member part 1 row"]) -> Drivers:
    """The library's outputs, in the arm of this code. Members with no hidden layers have slopes of 1."""
    shifts, slopes = (each.unflatten(2, (code.shape[2], -1)) for each in outputs)
    shallow = shifts.shape[1] - slopes.shape[1]
    gamma = SLOPE_PACE * (code[:, shallow:] * slopes).sum(2)
    slope = pad(gamma.clamp(-MOST_SLOPE, MOST_SLOPE), (0, 0, 0, 0, shallow, 0)).exp()
    return Drivers((code * shifts).sum(2), *slope.chunk(2, 2))
