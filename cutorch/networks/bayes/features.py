"""What the network reads: each column as a line and, for the inputs among them, as waves too."""

from typing import NamedTuple

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor, nn
from torch.nn.functional import pad

from cutorch.networks.layers import ALL, hold, of_folds

REACH, KNOTS = 6.0, 49  # A column is warped by straight pieces, out to so many standard deviations.
TOWARDS_NORMAL = 0.4  # The share of the way to its normal scores. It tames a skew, and keeps a line straight.
LEAST_TAIL = 0.004  # A normal score goes no further out than this quantile.
SQUEEZE = 2.2  # In standard deviations: see `Features.places`.
WAVES = 6
WAVE_SLOPES = (-1.4785, 0, 0.348, 0, 0.0663, 0)  # Of each wave on a standard normal column.


class Features(NamedTuple):
    """Rows, on the last axis. The first axis has length 1 if the folds read the same.

    Attributes:
        linear: The columns, then each input's waves.
        inputs: The columns that the hidden units read, then a constant.
        places: The same columns, squeezed between −1 and 1.
    """

    linear: Float[Tensor, "#fold feature row"]
    inputs: Float[Tensor, "#fold input+1 row"]
    places: Float[Tensor, "#fold input row"]


class Columns(nn.Module):
    """Each fold's choice of columns, their warps, and which of those are the `inputs` of the curved parts."""

    read: Int[Tensor, "#fold column"]
    knots: Float[Tensor, "#fold column knot"]
    inputs: Int[Tensor, "#fold input"]

    def __init__(self, read: Tensor, knots: Tensor, inputs: Tensor) -> None:
        super().__init__()
        hold(self, read=read, knots=knots, inputs=inputs)

    def forward(self, x: Float[Tensor, "row column"], folds: slice = ALL) -> Features:
        read, knots, chosen = of_folds((self.read, self.knots, self.inputs), folds)
        piece, share = _located(x.T[read])
        lines = knots.to(x).gather(2, piece).lerp(knots.to(x).gather(2, piece + 1), share)
        inputs = pick(lines, chosen)
        places = torch.tanh(inputs / SQUEEZE)
        order = torch.arange(1, WAVES + 1, device=x.device, dtype=x.dtype)[:, None]
        waves = torch.cos(torch.pi / 2 * (places[:, :, None] + 1) * order) * (8**0.5 / order)
        waves = waves - torch.tensor(WAVE_SLOPES)[:, None].to(x, non_blocking=True) * inputs[:, :, None]
        linear = torch.cat([lines.expand(len(inputs), -1, -1), waves.flatten(1, 2)], 1)
        return Features(linear, pad(inputs, (0, 0, 0, 1), value=1), places)

    def extra_repr(self) -> str:
        return f"columns={self.read.shape[1]}, inputs={self.inputs.shape[1]}"


def pick(
    values: Float[Tensor, "#fold column row"], columns: Int[Tensor, "#fold *chosen"]
) -> Float[Tensor, "#fold *chosen row"]:
    """Each fold's own columns."""
    return values[
        torch.arange(len(values), device=values.device).view(-1, *[1] * (columns.dim() - 1)), columns
    ]


def two_valued(x: Float[Tensor, "row column"]) -> Bool[Tensor, " column"]:
    return ((x == x.amin(0)) | (x == x.amax(0))).all(0)


def warps(x: Float[Tensor, "row column"], is_level: Bool[Tensor, " column"]) -> Float[Tensor, "column knot"]:
    """Each column's warped value at the knots. They see no treatment and no outcome.

    A level of a category with many steps by 1. Another indicator has the variance 2 √(p (1 − p)), so that a
    rare one is expected to matter more to those who have it, and less to the cohort.
    """
    knots, (piece, share) = torch.linspace(-REACH, REACH, KNOTS).to(x), _located(x.T.clamp(-REACH, REACH))
    mass = x.new_zeros(x.shape[1], KNOTS).scatter_add(1, piece, 1 - share).scatter_add(1, piece + 1, share)
    rank = (mass.cumsum(1) - mass / 2) / len(x)
    scores = torch.special.ndtri(LEAST_TAIL + (1 - 2 * LEAST_TAIL) * rank)
    step, spread = x.amax(0) - x.amin(0), (x - x.mean(0)).square().mean(0).sqrt()
    slope = torch.where(is_level, 1 / step, (2 / (step * spread)).sqrt()).nan_to_num(posinf=0)
    is_indicator = (is_level | two_valued(x))[:, None]
    return torch.where(is_indicator, slope[:, None] * knots, torch.lerp(knots, scores, TOWARDS_NORMAL))


def _located(x: Tensor) -> tuple[Tensor, Tensor]:
    """The knot at or before each value, and the share of the way to the next. The end pieces run on."""
    position = (x + REACH) * ((KNOTS - 1) / (2 * REACH))
    piece = position.detach().floor().clamp(0, KNOTS - 2)
    return piece.long(), position - piece
