"""Gibbs updates of the terms, which gradients cannot move: thresholds, products and rules.

Given a term's other two factors, every input and shape of the third is weighed at once, from histograms of
the residuals. Its slopes are integrated out under a quadratic approximation of the likelihood. The terms are
shared: each output may include any, so a rule that decides who is treated is soon tried on the effect too.
"""

import math
from typing import NamedTuple

import torch
from jaxtyping import Float, Int
from torch import Tensor, nn
from torch.nn.functional import embedding_bag, normalize, softplus

from cutorch.networks.bayes.features import Features
from cutorch.networks.bayes.network import factor, factors
from cutorch.networks.layers import hold

BINS, FACTORS = 64, 3
UNIFORMS = FACTORS + 2  # Random numbers that a redraw takes, besides one for each output.
TIE = 0.01  # In log odds. Chance settles a tie, for rounding would differ between devices.
TERM_ODDS, OUTPUT_ODDS = 0.04, 0.5  # A priori: that a term is in use, and that an output includes it then.
EVEN = 0.3  # The share of the inputs' prior that ignores their relevance.
PACE = 0.3  # How far a changed term's slopes jump towards their estimates. Outputs that overlap overshoot.
NEVER = 1e4  # In nats.

_CUTS, _KNEES = [2 * edge / BINS - 1 for edge in range(3, BINS - 2)], (-0.5, -0.25, 0, 0.25, 0.5)
# Each family's prior weight, and its shapes as `factor` takes them. The constant is first, and the line last.
_FAMILIES = (
    (1.0, [(0, 1, 1, 1)]),
    (0.45, [(cut - 1e-4, cut + 1e-4, side, 1 - side) for cut in _CUTS for side in (0, 1)]),
    (0.125, [shape for knee in _KNEES for shape in ((knee, 1, 0, 2), (-1, knee, 2, 0))]),
    (0.125, [(knee - 0.25, knee + 0.25, side, 1 - side) for knee in _KNEES for side in (0, 1)]),
    (0.3, [(-1, 1, -1.5, 1.5)]),
)
SHAPES = torch.tensor([shape for _, shapes in _FAMILIES for shape in shapes], dtype=torch.float32)
SHAPE_PRIOR = torch.tensor([math.log(weight / len(own)) for weight, own in _FAMILIES for _ in own]).float()
CONSTANT, LINE = 0, len(SHAPES) - 1

ByOutput = Float[Tensor, "fold output row"]


class Table(NamedTuple):
    """The rows in the order of each input's bins, for sums by bin; and the shapes in the bins' middles."""

    order: Int[Tensor, " fold*input*row"]
    starts: Int[Tensor, " fold*input*bin"]
    binned: Float[Tensor, "bin shape"]
    shapes: Float[Tensor, "shape 4"]
    prior: Float[Tensor, " shape"]

    @classmethod
    def of(cls, places: Float[Tensor, "#fold input row"], folds: int) -> "Table":
        device, rows = places.device, places.shape[2]
        bins, order = ((places + 1) * (BINS / 2)).int().clamp(max=BINS - 1).contiguous().sort(stable=True)
        edges = torch.arange(BINS, dtype=torch.int32, device=device).repeat(*bins.shape[:2], 1)
        firsts = rows * torch.arange(folds * places.shape[1], device=device).view(folds, -1, 1)
        order = order + rows * torch.arange(folds, device=device)[:, None, None]
        starts = torch.searchsorted(bins, edges) + firsts
        binned = factor(SHAPES, (2 * torch.arange(BINS).float() + 1) / BINS - 1).T
        constants = (
            each.to(device, non_blocking=True) for each in (binned, SHAPES, SHAPE_PRIOR.log_softmax(0))
        )
        return cls(order.flatten().int(), starts.flatten().int(), *constants)

    def sums(self, values: Float[Tensor, "fold value row"]) -> Float[Tensor, "fold value input bin"]:
        sums = embedding_bag(self.order, values.mT.flatten(0, 1).contiguous(), self.starts, mode="sum")
        return sums.view(len(values), -1, BINS, values.shape[1]).permute(0, 3, 1, 2)


class Working(NamedTuple):
    """The quadratic approximation, with one term taken out, for the outputs that may have terms.

    Attributes:
        spread: The prior standard deviation of a slope.
        relevance: The inputs' log relevance.
        flat: Whether an input has two values, so that a shape of it alone would be its line again.
    """

    residual: ByOutput
    variance: ByOutput
    spread: Float[Tensor, "1 output"]
    relevance: Float[Tensor, "fold input"]
    flat: Tensor

    @property
    def input_prior(self) -> Float[Tensor, "fold input"]:
        return ((1 - EVEN) * (self.relevance / 2).softmax(1) + EVEN / self.relevance.shape[1]).log()


class Drawn(NamedTuple):
    """A term's new values on the rows; and by output whether it is included, its slope and its precision."""

    values: Float[Tensor, "fold row"]
    included: Float[Tensor, "fold output"]
    slope: Float[Tensor, "fold output"]
    precision: Float[Tensor, "fold output"]


class Terms(nn.Module):
    """Each fold's present terms. A shape is a row of `SHAPES`."""

    inputs: Int[Tensor, "fold term factor"]
    shapes: Int[Tensor, "fold term factor"]
    included: Float[Tensor, "fold output term"]

    def __init__(self, folds: int, outputs: int, terms: int) -> None:
        super().__init__()
        inputs, shapes = torch.zeros(2, folds, terms, FACTORS, dtype=torch.long)
        hold(
            self,
            inputs=inputs.clone(),
            shapes=shapes.clone(),
            included=torch.zeros(folds, outputs, terms).float(),
        )

    def forward(self, features: Features, table: Table) -> Float[Tensor, "fold term row"]:
        return factors(self.inputs, table.shapes[self.shapes], features).prod(2)

    def redraw(
        self,
        turn: int,
        working: Working,
        features: Features,
        table: Table,
        uniform: Float[Tensor, "fold any"],
    ) -> Drawn:
        """Draw the factors of the term whose `turn` it is, one by one; then which outputs use it."""
        count = self.inputs.shape[1]
        inputs, shapes = self.inputs[:, turn % count], self.shapes[:, turn % count]
        unused = self.included[..., turn % count].sum(1) == 0
        shapes *= ~unused[:, None]
        order, folds = (
            [(turn // count + each) % FACTORS for each in range(FACTORS)],
            torch.arange(len(inputs), device=inputs.device),
        )
        if (turn + turn // count) % 2:  # A lone product shows in neither of its inputs, so start from a pair.
            partner = _drawn(_pair_odds(working, features).logsumexp(2), uniform[:, FACTORS])
            inputs[:, order[1]] = torch.where(unused, partner, inputs[:, order[1]])
            shapes[:, order[1]] += unused * LINE
        is_trivial = (torch.arange(len(SHAPES), device=inputs.device) % LINE == 0) | working.flat[..., None]
        values = factors(inputs, table.shapes[shapes], features)
        for own in order:
            evidence, slope, precision = _weighed(working, values[:, own - 1] * values[:, own - 2], table)
            some = softplus(evidence).sum(1).clamp(min=1e-12)
            alone = shapes[:, own - 1] + shapes[:, own - 2] == CONSTANT
            odds = some + (-torch.expm1(-some)).log() + math.log(TERM_ODDS)
            odds = odds.masked_fill(alone[:, None, None] & is_trivial, -NEVER)
            chosen = _drawn(
                (softplus(odds) + working.input_prior[..., None] + table.prior).flatten(1), uniform[:, own]
            )
            inputs[:, own], shapes[:, own] = chosen // len(SHAPES), chosen % len(SHAPES)
            values[:, own, None] = factors(inputs[:, own, None], table.shapes[shapes[:, own, None]], features)
        evidence, slope, precision = (
            each.flatten(2)[folds, :, chosen] for each in (evidence, slope, precision)
        )
        used = uniform[:, FACTORS + 1] < odds.flatten(1)[folds, chosen].sigmoid()
        lead = evidence - TIE * uniform[:, UNIFORMS:]
        included = (uniform[:, UNIFORMS:] < evidence.sigmoid()) | (lead == lead.amax(1, True))
        return Drawn(values.prod(1), (included & used[:, None]).to(values), slope, precision)


def _weighed(
    working: Working, others: Float[Tensor, "fold row"], table: Table
) -> tuple[Tensor, Tensor, Tensor]:
    """By output, input and shape: the log odds of inclusion, the standardised slope and its precision."""
    residual, variance, spread = working.residual, working.variance, working.spread[..., None, None]
    others = others[:, None]
    score, first, second = table.sums(torch.cat([residual, variance, variance * others], 1) * others).chunk(
        3, 1
    )
    total = variance.sum(2)[..., None, None] + 1e-6
    information = second @ table.binned.square() - (first @ table.binned).square() / total
    score, precision = score @ table.binned * spread, information.clamp(min=0) * spread.square() + 1
    slope = score / precision
    return (score * slope - precision.log()) / 2 + math.log(OUTPUT_ODDS), slope, precision


def _pair_odds(working: Working, features: Features) -> Float[Tensor, "fold input input"]:
    """Roughly, the log odds of each product of two inputs."""
    places, prior = features.places, working.input_prior
    places = normalize(places - places.mean(2, keepdim=True), dim=2)[:, None] * places.shape[2] ** 0.5
    scores = (places * working.residual[:, :, None]) @ places.mT
    evidence = (scores.square() / (2 * working.variance.sum(2) + 1e-6)[..., None, None]).logsumexp(1)
    odds = evidence + prior[:, None] + prior[..., None]
    odds.diagonal(dim1=1, dim2=2).fill_(-NEVER)
    return odds


def _drawn(odds: Float[Tensor, "fold choice"], uniform: Float[Tensor, " fold"]) -> Int[Tensor, " fold"]:
    return (odds.softmax(1).cumsum(1) < uniform[:, None]).sum(1).clamp(max=odds.shape[1] - 1)
