"""The neural discrete-time hazard model, for every cause and for censoring.

Each process has the cumulative hazard

    Λ_k(x) = log(1 + r e^z) / r,      z = level + scale · (η(x) + e^{γ1(x)} g⁻_k + e^{γ2(x)} g⁺_k)

g is a smooth bending of the nonparametric log cumulative hazard, and g⁻ and g⁺ are its parts before and
after the median event. The network gives the shift η and the two slopes, which let hazards cross. The
link r runs from proportional hazards (0) through proportional odds (1), so accelerated failure times
are near at hand too. Everything is a part common to the arms plus or minus half a contrast. A row's
likelihood needs Λ at two steps only, so it costs the same on any grid.
"""

import math
from typing import NamedTuple

import torch
from jaxtyping import Float, Int
from torch import Tensor
from torch.nn.functional import pad, softplus

from cutorch.networks import library
from cutorch.networks.job import Data
from cutorch.networks.library import Weights
from cutorch.nuisance.baseline import KNOTS


class Member(NamedTuple):
    """The strengths of a member's penalties. None leaves that part out; members with hidden layers come last."""

    common: float
    contrast: float | None
    together: float = 0.0
    ridge: float = 0.0
    knee: float = 2.0
    link: bool = True
    hidden: float | None = None


MEMBERS = (
    Member(common=0.5, contrast=0.5, link=False),
    Member(common=0.5, contrast=0.5),
    Member(common=2.0, contrast=2.0),
    Member(common=2.0, contrast=None),
    Member(common=1.0, contrast=1.0, hidden=0.4),
    Member(common=2.0, contrast=2.0, hidden=0.8),
)


def constants(features: int, causes: int, contrasts: bool) -> Data:
    """The members' table, and what else the loss needs, as tensors."""
    table = torch.tensor([[float(each or 0) for each in member] for member in MEMBERS])
    common, contrast, together, ridge, knee, link, hidden = table.T
    has_contrast = torch.tensor([contrasts and member.contrast is not None for member in MEMBERS])
    crowd = (math.log(features + 2) / math.log(12)) ** 0.5  # More covariates make more false finds.
    stiffness = torch.cat([torch.tensor([0.1, 1.0, 1.0]), STIFF * torch.arange(1.0, KNOTS + 1) ** 2])
    is_cause = torch.arange(causes + 1) < causes
    return {
        "strength": crowd * torch.stack([common, contrast], 1)[:, :, None, None],
        "together": crowd * together[:, None, None],
        "ridge": ridge[:, None, None, None] * features,
        "knee": knee[:, None, None, None],
        "hidden": hidden[hidden > 0],
        "half": 0.5 * has_contrast[:, None, None],
        "bends": link[:, None, None],
        "stiffness": torch.stack([stiffness, STIFF2 * stiffness]),
        "rivals": (is_cause[:, None] == is_cause).float(),
    }


STIFF, STIFF2 = 0.3, 1.0


def initial(nets: int, features: int, width: int, processes: int, random: torch.Generator) -> Weights:
    deep = sum(member.hidden is not None for member in MEMBERS)
    weights = library.initial(
        (nets, len(MEMBERS), 2 * processes, features), deep, width, random, 4 * processes
    )
    return weights | {"shape": torch.zeros(nets, len(MEMBERS), processes, 2, 3 + KNOTS)}


class Curves(NamedTuple):
    """All that does not depend on the covariates; leading axes are (net, member, process, arm)."""

    level: Tensor
    scale: Tensor
    link: Tensor
    g: Tensor


def curves(weights: Weights, data: Data) -> Curves:
    common, contrast = weights["shape"].unbind(-2)
    shape = torch.stack([common - contrast / 2, common + contrast / 2], -2)
    level, scale, link, bend = shape.split([1, 1, 1, KNOTS], -1)
    rise = data["rise"][:, None] * (0.5 * bend @ data["spline"][:, None]).exp()
    g = rise.cumsum(-1) - (rise * data["early"][:, None, :, None]).sum(-1, keepdim=True)
    scale = scale[..., 0].exp()
    link = 0.002 + data["bends"] * 2 * torch.sigmoid(3 * link[..., 0] - 2)
    return Curves(data["pivot"][:, None] + scale * level[..., 0], scale, link, g)


def under(
    sign: Tensor | float, half: Tensor, shifts: Tensor, slopes: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """η, e^γ1 and e^γ2, each (net, member, process, row), from the library's outputs, in the arm of this sign."""
    shallow, side = shifts.shape[1] - slopes.shape[1], sign * half
    common, contrast = shifts.chunk(2, 2)
    common_slope, contrast_slope = slopes.chunk(2, 2)
    slope = (SLOPE * (common_slope + side[..., shallow:, :, :] * contrast_slope)).clamp(-3, 3).exp()
    early, late = (pad(each, (0, 0, 0, 0, shallow, 0), value=1) for each in slope.chunk(2, 2))
    return common + side * contrast, early, late


SLOPE = 0.5


def cumulative(z: Tensor, link: Tensor) -> Tensor:
    return softplus(z.clamp(min=-30) + link.log()) / link


def losses(
    weights: Weights, data: Data, rows: Int[Tensor, "net row"]
) -> Float[Tensor, "net member process row"]:
    """Each process's share of a row's weighted negative log-likelihood."""
    outputs = library.forward(weights, data["x"][rows])
    with torch.autocast(_autocast_device(rows), enabled=False):
        arm, step, weight = (data[name][rows][:, None, None] for name in ("arm", "exit_step", "weight"))
        fired, hit, exposed = data["status"][rows].permute(2, 0, 3, 1).contiguous()[:, :, None]
        shift, early, late = under(2 * arm - 1, data["half"], *outputs)
        curve = curves(weights, data)
        own = torch.cat([1 - arm, arm], 2)[:, 0].float()
        level, scale, link = ((each.flatten(1, 2) @ own).view_as(shift) for each in curve[:3])
        start = arm * curve.g.shape[-1]

        def at(step: Tensor) -> Tensor:
            g = curve.g.flatten(-2).gather(-1, (start + step).expand_as(shift))
            return cumulative(level + scale * (shift + g * torch.where(g < 0, early, late)), link)

        before, after = at((step - 1).clamp(min=0)), at(step)
        before = before * (step > 0)
        rate = (after - before).clamp(min=0) + 1e-9
        total = data["rivals"] @ rate
        # Firing in the step has the chance (1 − e^{−total}) rate / total; the rivals share the first factor.
        factor = torch.lerp(exposed, (total / -torch.expm1(-total)).log() / total, hit)
        return weight * (before + factor * rate - fired * rate.log())


def penalty(weights: Weights, data: Data) -> Float[Tensor, " net"]:
    """In nats. Coefficients are measured in their standard errors, which the numbers of events set."""
    events = data["events"] + 0.5
    total = events.sum(-1)
    information = torch.stack([total, events.prod(-1) / total], 1)[:, None, :, :, None]
    square = weights["linear"].unflatten(2, (2, -1)).square()
    size = square * information
    linear = (data["strength"] * library.sparsity(size, data["knee"]) + data["ridge"] * square).sum(
        (1, 2, 3, 4)
    )
    linear = linear + (data["together"] * library.sparsity(size.sum(2))).sum((1, 2, 3))
    hidden = (data["hidden"] * library.hidden_penalty(weights, total.sum(-1))).sum(1)
    shape = (data["stiffness"] * weights["shape"].square()).sum((1, 2, 3, 4))
    return linear + hidden + shape


def objective(weights: Weights, data: Data, rows: Int[Tensor, "net row"]) -> Float[Tensor, ""]:
    return (
        losses(weights, data, rows).sum() / rows.shape[1]
        + (penalty(weights, data) / data["count"][:, 0]).sum()
    )


def _autocast_device(tensor: Tensor) -> str:
    return tensor.device.type if torch.amp.is_autocast_available(tensor.device.type) else "cpu"
