"""The base rates: each process's, by step, for a patient of whom nothing is known but the arm."""

import torch
from jaxtyping import Float
from torch import Tensor

from cutorch.designs.sequences.segments import Pieces, Segments
from cutorch.networks.objective import Training

Rates = Float[Tensor, "fold group kind process step"]

PRIOR_EVENTS = 10.0  # A group's rate in a step follows its own count once that is well above this.
UNSEEN = 0.05  # Events that are added to each step, so that no chance is 0.
MOST = 0.99


def counts(
    segments: Segments, weights: Float[Tensor, "case row"], groups: int, steps: int
) -> Float[Tensor, "case 2 group kind process step"]:
    """The events, and the rows at risk, under each of several weightings of the rows."""
    pieces, shape = Pieces.of(segments.of_one_fold(), steps), (groups, 2, segments.first.shape[-1], steps + 1)
    held = pieces.end > pieces.first
    first, end, fired = (each[held] for each in pieces)
    owner, size = held.nonzero()[:, -2], torch.Size(shape).numel()

    def table(weight: Tensor) -> Tensor:
        change = (first.bincount(weight, size) - end.bincount(weight, size)).view(shape)
        at_risk = change.cumsum(-1).clamp(min=0)
        return torch.stack([(end - 1).bincount(weight * fired, size).view(shape), at_risk])[..., :-1]

    return torch.stack([table(each.double()[owner]) for each in weights])


def base_rates(
    segments: Segments, weight: Tensor, training: Training, groups: int, steps: int, grace: int
) -> Rates:
    """The steps' shape is pooled over the groups and kinds, each of which has a level.

    Within the `grace` period the starts are those of all rows, as the strategy's timing is: it counts as
    known, like the grid, and a fold's own estimate of it would only make the weights q / p noisy.
    """
    weights = torch.cat([weight[None], weight * training])
    whole, tables = counts(segments, weights, groups, steps).split([1, len(training)])
    tables[..., 0, :grace] = whole[..., 0, :grace]
    events, at_risk = tables.unbind(1)
    pooled = (events.sum((1, 2), True) + UNSEEN) / (at_risk.sum((1, 2), True) + 1)
    prior = pooled * (events.sum(-1, True) + 0.5) / ((at_risk * pooled).sum(-1, True) + 0.5)
    chance = (events + PRIOR_EVENTS) / (at_risk + PRIOR_EVENTS / prior)
    return -torch.log1p(-chance.clamp(max=MOST)).float()
