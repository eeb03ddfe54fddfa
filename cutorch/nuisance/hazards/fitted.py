"""Reading hazards off sampled networks."""

from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd
import torch
from jaxtyping import Float
from torch import Tensor, nn

from cutorch.encoders.backbone import Backbones
from cutorch.networks.bayes.network import Network
from cutorch.networks.layers import ALL, hold, of_folds, only
from cutorch.nuisance.arms import with_arm
from cutorch.nuisance.hazards.cumulative import bases, bounded_exp, cumulative
from cutorch.nuisance.hazards.likelihood import chances
from cutorch.nuisance.hazards.protocol import CensoringHazards, EventHazards, FittedHazards

Rates = Float[Tensor, "row arm process step"]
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

    def forward(self, features: Any, folds: slice, draws: slice, processes: slice) -> Rates:
        """Increments of Λ. Draws and folds are averaged in the logs, so one pass over the grid serves all."""
        risks = self.network.mean(features, folds, draws).mean(0)
        log_base, gate, link, power = (
            self.get_buffer(name)[folds, draws, processes].to(risks).mean((0, 1)) for name in CURVES
        )
        risks = bounded_exp(risks.unflatten(0, (-1, 2, log_base.shape[1]))[processes])
        total = risks.permute(0, 2, 3, 1) @ bases(log_base, gate).transpose(1, 2)
        return cumulative(total, link[..., None], power[..., None]).diff().clamp(min=0).permute(2, 1, 0, 3)


class FittedNetworks(FittedHazards):
    """One posterior, or with the sharing "t" one for each arm."""

    def __init__(self, sharing: str, arms: int, posteriors: Sequence[HazardPosterior]) -> None:
        super().__init__()
        self.sharing, self.arms, self.posteriors = sharing, arms, nn.ModuleList(posteriors)

    @torch.no_grad()
    def held_out(self, x: Tensor, raw: pd.DataFrame, fold: int) -> tuple[EventHazards, CensoringHazards]:
        rates = _rates(self._readers(x, only(fold)), only(fold), ALL, ALL)
        return chances(rates[:, :, CAUSES]), -torch.expm1(-rates[:, :, -1])

    def forward(self, x: Tensor, raw: pd.DataFrame | None = None) -> EventHazards:
        return chances(_rates(self._readers(x, ALL), ALL, ALL, CAUSES))

    def draws(self, x: Tensor) -> Iterator[EventHazards]:
        readers = self._readers(x, ALL)
        folds, draws = readers[0][0].link.shape[:2]
        for fold in map(only, range(folds * (draws > 1))):  # A backbone has but one.
            own = [(posterior, of_folds(features, fold)) for posterior, features in readers]
            yield from (chances(_rates(own, fold, only(draw), CAUSES)) for draw in range(draws))

    def _readers(self, x: Tensor, folds: slice) -> list[tuple[HazardPosterior, Any]]:
        """Each posterior with what it reads, in the order of the arms that they give."""
        tables = [with_arm(x, arm, self.arms) for arm in range(self.arms)] if self.sharing == "s" else [x]
        posteriors = [each for each in self.posteriors if isinstance(each, HazardPosterior)]
        return [(each, each.network.columns(table, folds)) for each in posteriors for table in tables]


def _rates(readers: list[tuple[HazardPosterior, Any]], *chosen: slice) -> Rates:
    return torch.cat([posterior(features, *chosen) for posterior, features in readers], 1)
