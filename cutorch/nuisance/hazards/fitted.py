"""Reading hazards off sampled networks."""

from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd
import torch
from jaxtyping import Float
from torch import Tensor, nn

from cutorch.encoders.backbone import Backbones
from cutorch.networks.bayes.network import Network
from cutorch.networks.layers import ALL, hold, only
from cutorch.nuisance.arms import with_arm
from cutorch.nuisance.hazards.cumulative import bases, bounded_exp, cumulative
from cutorch.nuisance.hazards.likelihood import chances
from cutorch.nuisance.hazards.protocol import CensoringHazards, DrawnHazards, EventHazards, FittedHazards

Rates = Float[Tensor, "*draw row arm process step"]
CAUSES = slice(-1)
CURVES = ("log_base", "gate", "link", "power")


class HazardPosterior(nn.Module):
    """Draws of the log risks, as a network, and of all else in the `cumulative` hazard."""

    log_base: Float[Tensor, "fold draw process arm step"]
    gate: Float[Tensor, "fold draw process 1 step"]
    link: Float[Tensor, "fold draw process arm 1"]
    power: Float[Tensor, "fold draw process arm 1"]

    def __init__(
        self, network: Network | Backbones, log_base: Tensor, gate: Tensor, link: Tensor, power: Tensor
    ) -> None:
        super().__init__()
        self.network = network
        hold(self, log_base=log_base, gate=gate, link=link, power=power)

    def forward(self, features: Any, folds: slice, processes: slice) -> Rates:
        """Draws and folds are averaged in the logs, so one pass over the grid serves all."""
        risks = self.network.mean(features, folds).mean(0)
        return _rates(risks, processes, *(self.get_buffer(name)[folds].mean((0, 1)) for name in CURVES))

    def draws(self, features: Any, fold: int) -> Rates:
        assert isinstance(self.network, Network)
        return _rates(
            self.network.draws(features, fold), CAUSES, *(self.get_buffer(name)[fold] for name in CURVES)
        )


def _rates(risks: Float[Tensor, "*draw output row"], processes: slice, *curves: Tensor) -> Rates:
    """Increments of Λ, from the log risks and the `CURVES`."""
    log_base, gate, link, power = (each[..., processes, :, :].to(risks) for each in curves)
    risks = bounded_exp(risks.unflatten(-2, (-1, 2, log_base.shape[-2]))[..., processes, :, :, :])
    total = risks.movedim(-3, -1) @ bases(log_base, gate).transpose(-3, -2)
    return cumulative(total, link[..., None], power[..., None]).diff().clamp(min=0).transpose(-4, -2)


class FittedNetworks(FittedHazards):
    """One posterior, or with the sharing "t" one for each arm."""

    def __init__(self, sharing: str, arms: int, posteriors: Sequence[HazardPosterior]) -> None:
        super().__init__()
        self.sharing, self.arms, self.posteriors = sharing, arms, nn.ModuleList(posteriors)

    @torch.no_grad()
    def held_out(self, x: Tensor, raw: pd.DataFrame, fold: int) -> tuple[EventHazards, CensoringHazards]:
        rates = self._mean(x, only(fold), ALL)
        return chances(rates[:, :, CAUSES]), -torch.expm1(-rates[:, :, -1])

    def forward(self, x: Tensor, raw: pd.DataFrame | None = None) -> EventHazards:
        return chances(self._mean(x, ALL, CAUSES))

    def draws(self, x: Tensor) -> Iterator[DrawnHazards]:
        first: Any = self.posteriors[0]
        for fold in range(len(first.link) if isinstance(first.network, Network) else 0):
            rates = [each.draws(features, fold) for each, features in self._readers(x, only(fold))]
            fewest = min(map(len, rates))
            yield chances(torch.cat([each[:fewest] for each in rates], 2))

    def _mean(self, x: Tensor, folds: slice, processes: slice) -> Rates:
        return torch.cat([each(features, folds, processes) for each, features in self._readers(x, folds)], 1)

    def _readers(self, x: Tensor, folds: slice) -> list[tuple[HazardPosterior, Any]]:
        """Each posterior with what it reads, in the order of the arms that they give."""
        tables = [with_arm(x, arm, self.arms) for arm in range(self.arms)] if self.sharing == "s" else [x]
        posteriors = [each for each in self.posteriors if isinstance(each, HazardPosterior)]
        return [(each, each.network.columns(table, folds)) for each in posteriors for table in tables]
