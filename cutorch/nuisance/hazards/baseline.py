"""Nonparametric baselines for the hazard network, each net's from its own training rows.

A process is a cause or, last, censoring.
"""

import torch
from jaxtyping import Bool, Float
from torch import Tensor

from cutorch.nuisance.hazards.protocol import HazardData
from cutorch.training.objective import Data

KNOTS = 7
BORROWED = 20  # Events' worth of the pooled hazard with which each arm starts in each step.

Counts = Float[Tensor, "net process arm step"]


def count(data: HazardData, training: Bool[Tensor, "net row"]) -> tuple[Counts, Counts]:
    """Weighted numbers that fire, and that are at risk."""
    shape = (data.causes + 1, 2, data.steps)
    process = torch.where(data.cause > 0, data.cause - 1, data.causes)
    cell, weight = (process * 2 + data.arm) * data.steps + data.exit_step, data.weight.double()
    size = shape[0] * shape[1] * shape[2]
    fired = torch.stack([torch.bincount(cell, weight * seen, size) for seen in training]).unflatten(1, shape)
    at_risk = fired.sum(1, keepdim=True).flip(-1).cumsum(-1).flip(-1).repeat(1, shape[0], 1, 1)
    at_risk[:, -1] -= fired[:, :-1].sum(1)
    fired[:, -1, :, -1] = 0
    return fired, at_risk.clamp(min=0)


def baseline(fired: Counts, at_risk: Counts) -> Data:
    """The log cumulative hazard of each process and arm, cut up as the network needs it.

    Returns:
        rise: Its increments, (net, process, arm, step).
        early: 1 up to the step of the process's median event, the pivot, (net, process, step).
        pivot: Its value there, (net, process, arm).
        spline: A smooth basis with no constant, on the events' ranks, (net, process, knot, step).
        events: The number of events, (net, process, arm).
    """
    both, events = fired.sum(2, keepdim=True), fired.sum(-1, keepdim=True)
    trace = 0.5 / fired.shape[-1]
    pooled = (both + trace + 0.02) / (at_risk.sum(2, keepdim=True) + 1)
    expected = pooled * at_risk
    ratio = (events + 0.5) / (expected.sum(-1, keepdim=True) + 0.5)
    hazard = pooled * ratio * (fired + BORROWED) / (expected * ratio + BORROWED)

    total = torch.cat([hazard[:, :-1].sum(1, keepdim=True).expand_as(hazard[:, :-1]), hazard[:, -1:]], 1)
    level = (-torch.log1p(-total.clamp(max=0.995)) * hazard / total).cumsum(-1).log()
    share = (both + trace) / (both + trace).sum(-1, keepdim=True)
    rank = share.cumsum(-1) - share / 2
    early = (share.cumsum(-1) - share <= 0.5).double()
    rise = level.diff(dim=-1, prepend=level[..., :1])
    spline = torch.cos(torch.pi * rank * torch.arange(1, KNOTS + 1)[:, None])
    parts = {
        "rise": rise,
        "early": early[:, :, 0],
        "pivot": level[..., 0] + (rise * early).sum(-1),
        "spline": spline,
        "events": events[..., 0],
    }
    return {name: value.float() for name, value in parts.items()}
