"""Reading hazards off trained networks."""

from collections.abc import Iterator, Sequence
from functools import reduce

import pandas as pd
import torch
from jaxtyping import Float
from torch import Tensor, nn

from cutorch.networks.layers import Ensemble, hold, only
from cutorch.networks.terms.features import Features
from cutorch.nuisance.arms import with_arm
from cutorch.nuisance.hazards.cumulative import Effects, bounded_exp, by_period, cumulative, in_arm
from cutorch.nuisance.hazards.likelihood import chances
from cutorch.nuisance.hazards.protocol import CensoringHazards, EventHazards, FittedHazards


class HazardEnsemble(nn.Module):
    """Trained members, their curves, and each one's weight for each process."""

    coding: Float[Tensor, "fold arm part"]
    level: Float[Tensor, "fold member process arm"]
    scale: Float[Tensor, "fold member process arm"]
    link: Float[Tensor, "fold member process arm"]
    log_base: Float[Tensor, "fold member process arm step"]
    membership: Float[Tensor, "fold process period step"]
    weights: Float[Tensor, "member process"]

    def __init__(self, features: Features, members: Ensemble, **buffers: Tensor) -> None:
        super().__init__()
        self.features, self.members = features, members
        hold(self, **buffers)

    def forward(self, x: Tensor, fold: int | None = None) -> Float[Tensor, "row arm process step"]:
        """Increments of Λ. Members and folds are averaged in log H, so one pass over the grid serves all."""
        folds = only(fold)
        level, scale, link, log_base, coding, membership = (
            each[folds].to(x)
            for each in (self.level, self.scale, self.link, self.log_base, self.coding, self.membership)
        )
        outputs = self.members(self.features(x[None], folds), folds)
        spans = torch.stack(
            [in_arm(outputs, code, level.shape[2]) for code in coding[..., None].unbind(1)], -2
        )
        shift, tilt, periods = Effects.of(spans, level[..., None], scale[..., None])

        def mixed(
            each: Float[Tensor, "*any member process arm last"],
        ) -> Float[Tensor, "*any process arm last"]:
            return (self.weights.to(x)[..., None, None] * each).sum(-4)

        def mean(each: Float[Tensor, "fold member process arm row"]) -> Float[Tensor, "row arm process 1"]:
            return mixed(each).mean(0).permute(2, 1, 0)[..., None]

        membership = membership.movedim(2, 0)
        if periods is None:
            base = by_period(mixed(log_base).mean(0), membership[:, 0, :, None])[0].transpose(0, 1)
        else:  # The folds have different periods, so each takes a pass of its own.
            risks, bases = bounded_exp(mixed(periods)), by_period(mixed(log_base), membership[..., None, :])
            own = zip(risks.unbind(1), bases.unbind(1), strict=True)
            logs = (torch.einsum("bpar,bpak->rapk", *each).log() for each in own)
            base = (reduce(torch.add, logs) / len(level)).exp()
        total = cumulative(mean(shift), None if tilt is None else mean(tilt), base, mean(link[..., None]))
        return total.diff().clamp(min=0)


class FittedNetworks(FittedHazards):
    """One ensemble, or with the sharing "t" one for each arm."""

    def __init__(self, sharing: str, arms: int, ensembles: Sequence[HazardEnsemble]) -> None:
        super().__init__()
        self.sharing, self.arms, self.ensembles = sharing, arms, nn.ModuleList(ensembles)

    @torch.no_grad()
    def held_out(self, x: Tensor, raw: pd.DataFrame, fold: int) -> tuple[EventHazards, CensoringHazards]:
        rates = self._rates(x, fold)
        return chances(rates[:, :, :-1]), -torch.expm1(-rates[:, :, -1])

    def forward(self, x: Tensor, raw: pd.DataFrame | None = None) -> EventHazards:
        return chances(self._rates(x, None)[:, :, :-1])

    def draws(self, x: Tensor) -> Iterator[EventHazards]:
        return (chances(self._rates(x, fold)[:, :, :-1]) for fold in range(len(self.ensembles[0].level)))

    def _rates(self, x: Tensor, fold: int | None) -> Float[Tensor, "row arm process step"]:
        if self.sharing == "mt":
            return self.ensembles[0](x, fold)
        if self.sharing == "t":
            return torch.cat([each(x, fold) for each in self.ensembles], 1)
        arms = range(self.arms)
        return torch.stack([self.ensembles[0](with_arm(x, arm, self.arms), fold)[:, arm] for arm in arms], 1)
