"""Some rows' follow-up under one fold's sequence models: their weights, and their doubly robust masses."""

from dataclasses import dataclass
from functools import cached_property

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor
from torch.nn.functional import pad

from cutorch.designs.sequences.segments import Segments
from cutorch.transforms.process import lag, surviving
from cutorch.transforms.sequential import expected, start_ratios, weights

LEAST_CHANCE = 1e-6
PACES = (0.25, 1.0, 3.0)  # Of the hazards ahead, over those of now.

Weights = Float[Tensor, "row strategy step"]
Masses = Float[Tensor, "row strategy cause step"]
Carried = Float[Tensor, "strategy group feature cause step"]
"""A block's regression: the masses after it, of a patient who outlasts it, are linear in `features`."""


@dataclass(frozen=True)
class Paths:
    """Steps are those of a `Timeline`, so the event "of" step k is the grid's in step k + 1.

    `bounds` are the least chances that are divided by: of keeping to the strategy, and of being uncensored.
    """

    segments: Segments
    by_block: list[Int[Tensor, "2 some"]]
    context: Float[Tensor, "row feature"]
    eta: Float[Tensor, "slot kind process row segment"]
    state: Float[Tensor, "state row segment"]
    rates: Float[Tensor, "group kind process step"]
    wanted: Float[Tensor, "strategy step"]
    edges: list[int]
    causes: int
    bounds: tuple[float, float] = (0.0, 0.0)

    @property
    def slots(self) -> int:
        return len(self.wanted)

    @cached_property
    def _step(self) -> Int[Tensor, " step"]:
        return torch.arange(self.edges[-1], device=self.eta.device)

    @cached_property
    def _exposed(self) -> Bool[Tensor, "row slot process step"]:
        return (self.segments.first[..., None] <= self._step) & (self._step < self.segments.end[..., None])

    @cached_property
    def exposed(self) -> Bool[Tensor, "row process step"]:
        return self._exposed.any(1)

    @cached_property
    def fired(self) -> Bool[Tensor, "row process step"]:
        last = self._step == self.segments.end[..., None] - 1
        return (self._exposed & last & self.segments.fired[..., None]).any(1)

    @cached_property
    def free(self) -> Bool[Tensor, "row step"]:
        """At risk, and with no event by the step's end."""
        return self.exposed[:, self.slots - 1]

    @cached_property
    def stays(self) -> Bool[Tensor, "row step"]:
        return self.exposed[:, -self.causes]

    @cached_property
    def slot(self) -> Int[Tensor, "row step"]:
        """D_k"""
        return (
            self.fired[:, 0].cumsum(-1) if self.slots > 1 else torch.zeros_like(self.free, dtype=torch.long)
        )

    @cached_property
    def segment(self) -> Int[Tensor, "row step"]:
        opens, held = self.segments.opens, self.segments.closes > self.segments.opens
        return (torch.zeros_like(self.slot).scatter_add(1, opens, held.long()).cumsum(-1) - 1).clamp(min=0)

    @cached_property
    def chance(self) -> Float[Tensor, "row process step"]:
        """Along the row's own path, and 0 where the process could not fire."""
        segments, at = self.segments, self.segment
        kind = 1 - (segments.fresh.gather(1, at) & (segments.opens.gather(1, at) == self._step)).long()
        row = torch.arange(len(at), device=at.device)[:, None]

        def of(process: int) -> Tensor:
            slot = self.slot * (process >= self.slots - 1)
            base = self.rates[:, :, process][segments.group[:, None] + slot, kind, self._step]
            return base * self.eta[:, :, process][slot, kind, row, at].exp()

        rate = torch.stack([of(each) for each in range(self.eta.shape[2])], 1)
        return (-torch.expm1(-rate)).clamp(LEAST_CHANCE, 1 - LEAST_CHANCE) * self.exposed

    @cached_property
    def censoring(self) -> Float[Tensor, "row step"]:
        """c_k, for any reason."""
        return 1 - (1 - self.chance[:, self.slots - 1 : -self.causes]).prod(1)

    @cached_property
    def ratio(self) -> Weights:
        if self.slots == 1:
            return torch.ones_like(self.censoring)[:, None]
        return start_ratios(self.wanted, self.chance[:, :1], self.exposed[:, :1], self.fired[:, :1])

    def weights(self, steps: slice = slice(None)) -> Weights:
        """W_k, had follow-up begun with these steps."""
        return weights(self.ratio[..., steps], self.censoring[:, None, steps], *self.bounds)

    def masses(self, carried: list[Carried]) -> Masses:
        """The CUT, given that the row was event-free in the step of its entry."""
        after = self.weights()
        before, total = lag(after, 1), after.new_zeros(*after.shape[:2], self.causes, after.shape[2])
        for block, regression in enumerate(carried):
            steps = slice(*self.edges[block : block + 2])
            total[..., steps.start :] += self.in_block(
                block, before[..., steps], after[..., steps], regression
            )
        return total

    def in_block(self, block: int, before: Weights, after: Weights, carried: Carried) -> Masses:
        """The block's terms of the CUT, which bear on the steps from its first to the end of the grid.

        Until the block ends, Q_k follows the hazards given the values of step k.
        """
        segments, steps = self.segments, slice(*self.edges[block : block + 2])
        row, at = self.by_block[block]
        step, opens = self._step[steps], segments.opens[row, at, None]
        slots = torch.arange(self.slots, device=row.device)
        group = segments.group[row, None] + slots
        own = (opens <= step) & (step < segments.closes[row, at, None])

        risk = self.eta[:, :, -self.causes :, row, at].movedim(-1, 0).exp()
        fresh, other = (self.rates[:, :, -self.causes :, steps][group] * risk[..., None]).unbind(2)
        is_fresh = segments.fresh[row, at, None] & (step == opens)
        in_turn = -torch.expm1(-torch.where(is_fresh[:, None, None], fresh, other))
        hazard = surviving(in_turn.mT).mT * in_turn

        def flow(weight: Weights, present: Tensor, slot: Tensor) -> Tensor:
            in_slot = present[:, None] & (slot[row, None, steps] == slots[:, None])
            return weight[row, :, None] * in_slot[:, None]

        inflow = flow(before, own, lag(self.slot, 0))
        outflow = flow(after, own & self.stays[row, steps], self.slot)
        within, left = expected(inflow, outflow, self.wanted[:, steps], hazard[:, None])
        seen = after[:, :, None] * self.fired[:, None, -self.causes :, steps]
        seen = seen.index_add(0, row, within)
        if not carried.shape[-1]:
            return seen
        groups, features = carried.shape[1:3]
        held = (left[..., None] * self.features(block, row, at)[:, None]).transpose(1, 2).flatten(0, 1)
        totals = held.new_zeros(len(seen) * groups, self.slots, features)
        totals = totals.index_add(0, (row[:, None] * groups + group).flatten(), held)
        later = torch.einsum("rgsf,sgfjk->rsjk", totals.unflatten(0, (-1, groups)), carried)
        return torch.cat([seen, later], -1)

    def features(self, block: int, row: Tensor, at: Tensor) -> Float[Tensor, "segment slot feature"]:
        """A constant; each cause's risk ahead, were nothing to change; then all else that is known.

        The chances of starting and leaving are among them: a regression's error matters where those vary.
        """
        eta = self.eta[..., row, at].movedim(-1, 0)
        group = self.segments.group[row, None] + torch.arange(self.slots, device=row.device)
        base = self.rates[:, 1, -self.causes :, self.edges[block + 1] :].sum(-1)[group]
        ahead = base * eta[:, :, 1, -self.causes :].exp()
        total = ahead.sum(-1, True) + 1e-9
        risks = [ahead / total * -torch.expm1(-pace * total) for pace in PACES]
        choices = eta[..., : -self.causes].sigmoid().flatten(2) - 0.5
        known = torch.cat([self.segments.inputs[row, :, at], self.context[row], self.state[:, row, at].T], 1)
        features = torch.cat([*risks, choices, known[:, None].expand(-1, self.slots, -1)], -1)
        return pad(features, (1, 0), value=1)
