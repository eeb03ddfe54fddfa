"""Nonparametric baselines for the hazard network, each fold's from its own training rows.

A process is a cause or, last, censoring.
"""

from typing import NamedTuple

import torch
from jaxtyping import Bool, Float
from torch import Tensor

from cutorch.nuisance.hazards.protocol import HazardData

WAVES = 7  # Cosines that bend the baseline: enough for a hazard that rises and falls a few times.
BORROWED = 20  # Events' worth of the pooled hazard with which each arm starts in each step.
HALF_EVENT = 0.5  # Jeffreys' prior, for a count that may be 0.
TRACE = 0.02  # Events added to every step, since a new row may have one where no training row did.
MOST_HAZARD = 0.995  # A step that nobody survives would make Λ infinite.


class Counts(NamedTuple):
    """Weighted numbers that fire and that are at risk, the share that have entered, and all in each arm."""

    fired: Float[Tensor, "fold process arm step"]
    at_risk: Float[Tensor, "fold process arm step"]
    entered: Float[Tensor, "fold 1 1 step"]
    rows: Float[Tensor, "fold arm"]

    @classmethod
    def of(cls, data: HazardData, training: Bool[Tensor, "fold row"]) -> "Counts":
        shape, weight = (data.causes + 1, data.arms, data.steps), data.weight_at_risk.double()

        def tally(process: Tensor | int, step: Tensor | int) -> Tensor:
            cell, size = (process * data.arms + data.arm) * data.steps + step, torch.Size(shape).numel()
            return torch.stack([torch.bincount(cell, weight * seen, size) for seen in training]).view(
                -1, *shape
            )

        fired = tally(torch.where(data.cause > 0, data.cause - 1, data.causes), data.exit_step)
        first = 0 if data.entry_step is None else data.entry_step.clamp(max=data.steps - 1)
        entered, leaving = tally(0, first)[:, :1].cumsum(-1), fired.sum(1, keepdim=True)
        at_risk = (entered - leaving.cumsum(-1) + leaving).repeat(1, shape[0], 1, 1)
        at_risk[:, -1] -= fired[:, :-1].sum(1)
        fired[:, -1, :, -1] = 0
        so_far = entered.sum(2, keepdim=True) + TRACE
        return cls(fired, at_risk.clamp(min=0), so_far / so_far[..., -1:], entered[:, 0, :, -1].float())


class Baseline(NamedTuple):
    """The log cumulative hazard of each process and arm, cut up as the network needs it.

    Attributes:
        rise: Its increments.
        early: 1 up to the step of the process's median event, the pivot.
        pivot: Its value there.
        rank: Each step's place among the process's events, from 0 to 1.
        waves: A smooth basis with no constant, on those ranks.
    """

    rise: Float[Tensor, "fold process arm step"]
    early: Float[Tensor, "fold process step 1"]
    pivot: Float[Tensor, "fold process arm 1"]
    rank: Float[Tensor, "fold process 1 step"]
    waves: Float[Tensor, "fold process wave step"]

    @classmethod
    def of(cls, counts: Counts) -> "Baseline":
        level = rates(counts).cumsum(-1).log()
        rise = level.diff(dim=-1, prepend=level[..., :1])
        events = counts.fired.sum(2, keepdim=True) + HALF_EVENT / level.shape[-1]
        share = events / events.sum(-1, keepdim=True)
        rank, early = share.cumsum(-1) - share / 2, (share.cumsum(-1) - share <= 0.5).double()
        waves = torch.cos(torch.pi * rank * torch.arange(1, WAVES + 1)[:, None])
        parts = rise, early.mT, level[..., :1] + rise @ early.mT, rank, waves
        return cls(*(part.float() for part in parts))


def rates(counts: Counts) -> Float[Tensor, "fold process arm step"]:
    """Increments of Λ: each arm's own, drawn towards a multiple of the pooled ones."""
    fired, at_risk, entered, _ = counts
    # The prior waits for the rows to enter, or it would invent a hazard where nobody is at risk yet.
    prior = (HALF_EVENT / fired.shape[-1] + TRACE) * entered
    pooled = (fired.sum(2, keepdim=True) + prior) / (at_risk.sum(2, keepdim=True) + 1)
    expected = pooled * at_risk
    ratio = (fired.sum(-1, keepdim=True) + HALF_EVENT) / (expected.sum(-1, keepdim=True) + HALF_EVENT)
    hazard = pooled * ratio * (fired + BORROWED) / (expected * ratio + BORROWED)
    total = torch.cat([hazard[:, :-1].sum(1, keepdim=True).expand_as(hazard[:, :-1]), hazard[:, -1:]], 1)
    return -torch.log1p(-total.clamp(max=MOST_HAZARD)) * hazard / total
