"""Follow-up as a sequence of segments, over each of which what is known of a patient stays the same.

A segment opens with a block of the grid, or with a new record; never with a start, which it would give away.
In each of its steps the processes come in turn, each to those whom the earlier ones left: the start, the
deviation, other censoring, and then each cause of the next step's event. A `slot` is the state of treatment:
the arm, where that is fixed; else untreated, and started.
"""

from typing import NamedTuple

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

TIMES = 5
"""The inputs that tell of time, after the values: see `Timeline.segments`. The first is the time itself."""

ByPiece = Float[Tensor, "fold slot kind process row segment"]
"""A segment has two kinds of piece: the step that brings a new record, and its other steps."""


class Segments(NamedTuple):
    """Some rows. Those with fewer segments are padded with empty ones.

    Attributes:
        inputs: The latest values, their last change, and their gap from the earlier records' mean; then
            `TIMES`.
        opens, closes: The first step, and the one after the last.
        fresh: Whether a new record came with the first step.
        first, end: The same for the steps in which each process could fire.
        fired: Whether it did, in the last of them.
        group: The first slot's arm. Slot s has the hazards of group + s.
    """

    inputs: Float[Tensor, "*fold row input segment"]
    opens: Int[Tensor, "*fold row segment"]
    closes: Int[Tensor, "*fold row segment"]
    fresh: Bool[Tensor, "*fold row segment"]
    block: Int[Tensor, "*fold row segment"]
    first: Int[Tensor, "*fold row slot process"]
    end: Int[Tensor, "*fold row slot process"]
    fired: Bool[Tensor, "*fold row slot process"]
    group: Int[Tensor, "*fold row"]

    @property
    def values(self) -> int:
        return (self.inputs.shape[-2] - TIMES) // 3

    def by_block(self, blocks: int) -> list[Int[Tensor, "2 some"]]:
        """The row and the place of each segment. Ask on the host, lest it wait for a device."""
        return [((self.block == each) & (self.closes > self.opens)).nonzero().T for each in range(blocks)]

    def of_one_fold(self) -> "Segments":
        return Segments(*(each[None] for each in self))


class Pieces(NamedTuple):
    """Where each process was at risk in each piece, as places in a flat (group, kind, process, step + 1)."""

    first: ByPiece
    end: ByPiece
    fired: ByPiece

    @classmethod
    def of(cls, segments: Segments, steps: int) -> "Pieces":
        edges = torch.stack([segments.opens, segments.opens + segments.fresh, segments.closes], 1)
        edges = edges[:, None, :, None]
        first, end, fired = (
            each.permute(0, 2, 3, 1)[:, :, None, :, :, None]
            for each in (segments.first, segments.end, segments.fired)
        )
        opens = torch.maximum(edges[:, :, :2], first)
        closes = torch.maximum(torch.minimum(edges[:, :, 1:], end), opens)
        slots, processes = segments.first.shape[-2:]
        line = torch.arange(slots * 2 * processes, device=opens.device).view(slots, 2, processes, 1, 1)
        line = (line + segments.group[:, None, None, None, :, None] * 2 * processes) * (steps + 1)
        return cls(line + opens, line + closes, fired & (closes == end) & (closes > opens))
