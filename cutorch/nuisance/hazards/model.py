"""The neural discrete-time hazard model, for every cause and for censoring.

Each process has the cumulative hazard

    Λ_k(x) = log(1 + r e^z) / r,      z = level + scale · (η(x) + e^{γ1(x)} g⁻_k + e^{γ2(x)} g⁺_k)

g is a smooth bending of the nonparametric log cumulative hazard, and g⁻ and g⁺ are its parts before and
after the median event. The network gives the shift η and the two slopes, which let hazards cross. The
link r runs from proportional hazards (0) through proportional odds (1), so accelerated failure times
are near at hand too. Everything is a part common to the arms plus or minus half a contrast. A row's
likelihood needs Λ at two steps only, so it costs the same on any grid.
"""

from typing import NamedTuple

import torch
from jaxtyping import Float, Int
from torch import Tensor
from torch.nn.functional import pad, softplus

from cutorch.nuisance.hazards.baseline import KNOTS
from cutorch.training import library
from cutorch.training.library import Weights
from cutorch.training.objective import Data


class Member(NamedTuple):
    """A member of the library. Those with hidden layers come last.

    Attributes:
        sparse: The penalty on a covariate's common slope and contrast together, so that a covariate
            which bears on the risk is freer to modify the effect.
        ridge: The penalty on their squares, for many small slopes.
        contrast: Whether the covariates act differently in the two arms.
        link: Whether r is learned; else hazards are proportional.
        hidden: The ridge on the hidden layers; 0 for none.
        prior: A factor on its vote. The one member with no contrast stands against several with one.
    """

    sparse: float = 0.0
    ridge: float = 0.0
    contrast: bool = True
    link: bool = True
    hidden: float = 0.0
    prior: float = 1.0


MEMBERS = (
    Member(ridge=1.0, link=False),
    Member(sparse=0.8, ridge=0.1),
    Member(sparse=3.0),
    Member(sparse=2.5, contrast=False, prior=3.0),
    Member(sparse=2.5, hidden=3.0),
    Member(sparse=2.5, hidden=6.0),
)


def constants(features: int, causes: int, contrasts: bool) -> Data:
    """The members' table, and what else the loss needs, as tensors."""
    sparse, ridge, contrast, link, hidden, _ = torch.tensor(MEMBERS).T[..., None, None]
    is_cause = torch.arange(causes + 1) < causes
    return {
        "sparse": sparse * library.crowding(features),
        "ridge": ridge * features,
        "hidden": hidden[hidden > 0],
        "half": 0.5 * contrast * contrasts,
        "bends": link,
        # Light on the level, the scale and the link; heavier on each faster wave of the bending.
        "stiffness": torch.cat([torch.tensor([0.1, 1.0, 1.0]), 0.3 * torch.arange(1.0, KNOTS + 1) ** 2]),
        "rivals": (is_cause[:, None] == is_cause).float(),
    }


def initial(nets: int, features: int, width: int, processes: int, random: torch.Generator) -> Weights:
    deep = sum(member.hidden > 0 for member in MEMBERS)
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
    rise = data["rise"][:, None] * torch.einsum("nvpab,npbk->nvpak", 0.5 * bend, data["spline"]).exp()
    g = rise.cumsum(-1) - (rise * data["early"][:, None, :, None]).sum(-1, keepdim=True)
    scale = scale[..., 0].exp()
    link = 0.002 + data["bends"] * 2 * torch.sigmoid(3 * link[..., 0] - 2)
    return Curves(data["pivot"][:, None] + scale * level[..., 0], scale, link, g)


def under(
    sign: Tensor | float, half: Tensor, shifts: Tensor, slopes: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """η, e^γ1 and e^γ2, each (net, member, process, row), in the arm of this sign."""
    shallow, side = shifts.shape[1] - slopes.shape[1], sign * half
    common, contrast = shifts.chunk(2, 2)
    common_slope, contrast_slope = slopes.chunk(2, 2)
    slope = (0.5 * (common_slope + side[..., shallow:, :, :] * contrast_slope)).clamp(-3, 3).exp()
    early, late = (pad(each, (0, 0, 0, 0, shallow, 0), value=1) for each in slope.chunk(2, 2))
    return common + side * contrast, early, late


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
    linear = data["sparse"] * library.sparsity((square * information).sum(2)) + data["ridge"] * square.sum(2)
    hidden = library.hidden_penalty(weights, total.sum(-1), 1.7, data["hidden"])
    shape = (data["stiffness"] * weights["shape"].square()).sum((1, 2, 3, 4))
    return linear.sum((1, 2, 3)) + hidden + shape


def _autocast_device(tensor: Tensor) -> str:
    return tensor.device.type if torch.amp.is_autocast_available(tensor.device.type) else "cpu"
