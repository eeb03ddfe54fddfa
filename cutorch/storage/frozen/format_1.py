"""The hazard and propensity networks of format 1: two arms, with a shift and two slopes for each process."""

from typing import Any

import pandas as pd
import torch
from jaxtyping import Float
from torch import Tensor, nn
from torch.nn.functional import pad, silu, softplus

from cutorch.networks.layers import hold
from cutorch.nuisance.arms import with_arm
from cutorch.nuisance.hazards.likelihood import chances
from cutorch.nuisance.hazards.protocol import EventHazards, FittedHazards
from cutorch.storage.frozen.format_2 import Weights


class Network(nn.Module):
    votes: Float[Tensor, "member ..."]

    def __init__(self, weights: Weights, votes: Tensor) -> None:
        super().__init__()
        self.weights = nn.ParameterDict(weights)
        hold(self, votes=votes)

    def outputs(self, x: Float[Tensor, "row feature"]) -> tuple[Tensor, Tensor]:
        """The members' outputs, and the further ones of the hidden layers alone."""
        own = {name: each.detach().to(x) for name, each in self.weights.items()}
        linear, hidden = own["linear"] @ x.T, silu(own["first"] @ x.T + own["first_bias"])
        deep, outputs = own["last"] @ silu(own["second"] @ hidden + own["second_bias"]), linear.shape[2]
        return linear + pad(deep[:, :, :outputs], (0, 0, 0, 0, linear.shape[1] - deep.shape[1], 0)), deep[
            :, :, outputs:
        ]


class Library(Network):
    def __init__(self, weights: Weights, curves: Weights, side: Tensor, votes: Tensor) -> None:
        super().__init__(weights, votes)
        self.curves, self.side = nn.ParameterDict(curves).requires_grad_(False), nn.Parameter(side, False)

    def rates(self, x: Tensor, arm: int) -> Float[Tensor, "row process step"]:
        level, scale, link, g = (self.curves[n][:, :, :, arm].to(x) for n in ("level", "scale", "link", "g"))
        shifts, slopes = (each.chunk(2, 2) for each in self.outputs(x))
        side, shallow = (2 * arm - 1) * self.side.to(x), len(self.side) - slopes[0].shape[1]
        gamma = (0.5 * (slopes[0] + side[shallow:] * slopes[1])).clamp(-3, 3)
        early, late = pad(gamma, (0, 0, 0, 0, shallow, 0)).exp().chunk(2, 2)
        vote = self.votes.to(x) / len(g)
        drivers = torch.stack([shifts[0] + side * shifts[1], early, late])
        basis = (vote * scale)[..., None] * torch.stack([g**0, g.clamp(max=0), g.clamp(min=0)])
        b, r = ((vote * each).sum((0, 1))[:, None] for each in (level, link))
        z = b + torch.einsum("dnmpr,dnmpk->rpk", drivers, basis)
        return pad(softplus(z.clamp(min=-30) + r.log()) / r, (1, 0)).diff(dim=-1).clamp(min=0)


class Hazards(FittedHazards):
    def __init__(self, sharing: str, libraries: list[Library]) -> None:
        super().__init__()
        self.sharing = sharing
        self.libraries: Any = nn.ModuleList(libraries)

    def forward(self, x: Tensor, raw: pd.DataFrame | None = None) -> EventHazards:
        rates = [
            self.libraries[arm * (self.sharing == "t")].rates(
                with_arm(x, arm, 2) if self.sharing == "s" else x, arm
            )
            for arm in (0, 1)
        ]
        return chances(torch.stack(rates, 1)[:, :, :-1])


class Propensity(Network):
    def forward(self, x: Tensor, fold: int | None = None) -> Float[Tensor, "row arm"]:
        logit = self.outputs(x)[0][:, :, 0] + self.weights["bias"].detach()
        treated = torch.sigmoid(self.votes.to(x) @ logit.mean(0))
        return torch.stack([1 - treated, treated], 1)
