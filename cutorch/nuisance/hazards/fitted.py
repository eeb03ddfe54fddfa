"""Reading hazards off trained networks."""

from dataclasses import dataclass

import pandas as pd
import torch
from jaxtyping import Float
from torch import Tensor

from cutorch.nuisance.arms import with_arm
from cutorch.nuisance.hazards.cumulative import Curves, cumulative, drivers
from cutorch.nuisance.hazards.likelihood import chances
from cutorch.nuisance.hazards.protocol import CensoringHazards, EventHazards
from cutorch.training import library
from cutorch.training.library import Weights


@dataclass(frozen=True)
class Library:
    """Trained members, and each one's weight for each process."""

    weights: Weights
    curves: Curves
    coding: Float[Tensor, "member part arm"]
    votes: Float[Tensor, "member process"]

    def rates(self, x: Tensor, net: int | None, arm: int) -> Float[Tensor, "row process step"]:
        """Increments of Λ. Members and nets are averaged in z and r, so one pass over the grid serves all."""
        level, scale, link, g = (
            library.of_net(each, net)[:, :, :, arm].to(x) for each in vars(self.curves).values()
        )
        outputs = library.forward(library.select(self.weights, net, x.dtype), x[None])
        shift, early, late = drivers(outputs, self.coding[None, :, :, arm, None, None].to(x))
        vote = self.votes.to(x) / len(g)

        def mean(driver: Tensor, curve: Tensor) -> Float[Tensor, "row process step"]:
            return torch.einsum("nmpr,nmpk->rpk", driver, (vote * scale)[..., None] * curve)

        b, r = ((vote * each).sum((0, 1))[:, None] for each in (level, link))
        z = b + mean(shift, g[..., :1] ** 0) + mean(early, g.clamp(max=0)) + mean(late, g.clamp(min=0))
        return cumulative(z, r).diff(dim=-1, prepend=torch.zeros_like(z[..., :1])).clamp(min=0)


@dataclass(frozen=True)
class FittedNetworks:
    """One library, or with the sharing "t" one for each arm."""

    sharing: str
    arms: int
    libraries: list[Library]

    def held_out(self, x: Tensor, raw: pd.DataFrame, net: int) -> tuple[EventHazards, CensoringHazards]:
        rates = self._rates(x, net)
        return chances(rates[:, :, :-1]), -torch.expm1(-rates[:, :, -1])

    def ensemble(self, x: Tensor, raw: pd.DataFrame) -> EventHazards:
        return chances(self._rates(x, None)[:, :, :-1])

    def _rates(self, x: Tensor, net: int | None) -> Float[Tensor, "row arm process step"]:
        def under(arm: int) -> Tensor:
            inputs = with_arm(x, arm, self.arms) if self.sharing == "s" else x
            return self.libraries[arm if self.sharing == "t" else 0].rates(inputs, net, arm)

        return torch.stack([under(arm) for arm in range(self.arms)], 1)
