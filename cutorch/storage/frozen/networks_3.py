"""The hazard and propensity networks of formats 2 and 3: weighted members on selected terms."""

from collections.abc import Sequence
from functools import reduce

import pandas as pd
import torch
from jaxtyping import Float
from torch import Tensor, nn
from torch.nn.functional import pad

from cutorch.networks.layers import ALL, FoldLinear, Perceptron, hold
from cutorch.nuisance.arms import contrasts, with_arm
from cutorch.nuisance.hazards.likelihood import chances
from cutorch.nuisance.hazards.protocol import EventHazards, FittedHazards
from cutorch.nuisance.propensity.fitted import FittedPropensity


class Ensemble(nn.Module):
    """Members that each have a linear part. The last few add hidden layers to it."""

    def __init__(self, linear: FoldLinear, hidden: Perceptron | None = None) -> None:
        super().__init__()
        self.linear, self.hidden = linear, hidden

    def forward(self, x: Tensor, folds: slice = ALL) -> Float[Tensor, "fold member output row"]:
        outputs = self.linear(x.mT[:, None], folds)
        if self.hidden is None:
            return outputs
        deep = self.hidden(x.mT[:, None], folds)
        return outputs + pad(deep, (0, 0, 0, 0, outputs.shape[1] - deep.shape[1], 0))


class Features(nn.Module):
    """Each fold's choice of the columns, then its terms: products of clip(x, low, high) − origin."""

    factors: Float[Tensor, "fold term factor 4"]
    centre: Tensor
    scale: Tensor
    directions: Tensor | None
    columns: Tensor | None

    def __init__(
        self, directions: Tensor | None = None, columns: Tensor | None = None, **buffers: Tensor
    ) -> None:
        super().__init__()
        hold(self, **buffers, directions=directions, columns=columns)

    def forward(self, x: Float[Tensor, "1 row column"]) -> Float[Tensor, "#fold row feature"]:
        kept = x
        if self.columns is not None:
            kept = _gathered(x, self.columns.clamp(min=0)) * (self.columns >= 0)[:, None]
        if not self.scale.shape[1]:
            return kept
        factors, centre, scale = (each.to(x) for each in (self.factors, self.centre, self.scale))
        x, kept = (each.expand(len(factors), -1, -1) for each in (x, kept))
        if self.directions is not None:
            x = torch.cat([x, pad(x, (0, 1), value=1) @ self.directions.to(x).mT], 2)
        read = _gathered(x, factors[..., 0].long().flatten(1)).mT.unflatten(1, factors.shape[1:3])
        _, low, high, origin = factors[..., None].unbind(-2)
        terms = (read.clamp(low, high) - origin).prod(-2)
        return torch.cat([kept, (terms.mT - centre[:, None]) * scale[:, None]], 2)


def _gathered(x: Tensor, columns: Tensor) -> Tensor:
    return x.expand(len(columns), -1, -1).gather(2, columns[:, None].expand(-1, x.shape[1], -1))


class HazardEnsemble(nn.Module):
    """Λ_k = log(1 + r H) / r, where H = e^{b + s η} (Σ_p e^{s δ_p} B_pk)^{exp γ}, mixed in log H."""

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

    def forward(self, x: Tensor) -> Float[Tensor, "row arm process step"]:
        def mixed(each: Tensor) -> Tensor:
            return (self.weights.to(x)[..., None, None] * each.to(x)).sum(-4)

        def mean(each: Float[Tensor, "fold member process arm row"]) -> Float[Tensor, "row arm process 1"]:
            return mixed(each).mean(0).permute(2, 1, 0)[..., None]

        coding, membership = self.coding.to(x), self.membership.to(x).movedim(2, 0)
        level, scale, link = (each.to(x)[..., None] for each in (self.level, self.scale, self.link))
        parts = self.members(self.features(x[None])).unflatten(2, (-1, coding.shape[2], level.shape[2]))
        spans = torch.einsum("fac,fmscpr->sfmpar", coding, parts)
        if len(spans) <= 2:
            base = _by_period(mixed(self.log_base).mean(0), membership[:, 0, :, None])[0].transpose(0, 1)
        else:
            risks = _exp(mixed(scale * spans[2:]))
            bases = _by_period(mixed(self.log_base), membership[..., None, :])
            folds = zip(risks.unbind(1), bases.unbind(1), strict=True)
            logs = (torch.einsum("bpar,bpak->rapk", *fold).log() for fold in folds)
            base = (reduce(torch.add, logs) / len(level)).exp()
        if len(spans) > 1:
            tilt = mean((0.7 * spans[1]).clamp(-2, 2))
            base = _exp(tilt.exp() * base.clamp(min=1e-30).log()) * (base > 0)
        total = torch.log1p(mean(link) * _exp(mean(level + scale * spans[0])) * base) / mean(link)
        return total.diff().clamp(min=0)


def _exp(value: Tensor) -> Tensor:
    return value.clamp(-40, 40).exp()


def _by_period(log_base: Tensor, membership: Tensor) -> Tensor:
    base = pad(_exp(log_base), (1, 0))
    return base[None] if len(membership) == 1 else pad((membership * base.diff()).cumsum(-1), (1, 0))


class Hazards(FittedHazards):
    """One ensemble, or with the sharing "t" one for each arm."""

    def __init__(self, sharing: str, ensembles: Sequence[HazardEnsemble], arms: int = 2) -> None:
        super().__init__()
        self.sharing, self.arms, self.ensembles = sharing, arms, nn.ModuleList(ensembles)

    def forward(self, x: Tensor, raw: pd.DataFrame | None = None) -> EventHazards:
        if self.sharing == "s":
            by_arm = [
                self.ensembles[0](with_arm(x, arm, self.arms))[:, arm, None] for arm in range(self.arms)
            ]
        else:
            by_arm = [ensemble(x) for ensemble in self.ensembles]
        return chances(torch.cat(by_arm, 1)[:, :, :-1])


class Propensity(FittedPropensity):
    weights: Float[Tensor, " member"]

    def __init__(self, features: Features, members: Ensemble, weights: Tensor) -> None:
        super().__init__()
        self.features, self.members = features, members
        hold(self, weights=weights)

    def forward(self, x: Tensor, fold: int | None = None) -> Float[Tensor, "row arm"]:
        outputs = self.members(self.features(x[None])).mean(0)
        code = contrasts(outputs.shape[1] + 1).to(x)
        return torch.einsum("m,ac,mcr->ra", self.weights.to(x), code, outputs).softmax(1)
