"""The chances of starting, of leaving and of each event, given the history so far.

Each is 1 − exp(−base rate · e^η). Two members give η. The simple one is linear in the latest values and their
changes. The recurrent one adds to it what it reads in the whole sequence. Both look only backwards.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import torch
from jaxtyping import Float, Int
from torch import Tensor, nn
from torch.nn.functional import pad

from cutorch.designs.sequences.rates import Rates
from cutorch.designs.sequences.segments import TIMES, ByPiece, Pieces, Segments
from cutorch.networks.layers import FoldLinear, Perceptron, hold, of_folds, only
from cutorch.networks.objective import Objective, Schedule, Training, full_precision
from cutorch.networks.stage import Stage
from cutorch.networks.stopping import validation_rows
from cutorch.parallel.tensors import moved
from cutorch.transforms.process import recur

KINKS = (-1.0, 0.0, 1.0)  # Of a value's slope, in standard deviations.
# The slopes' priors are Cauchy's, which leave a large slope alone, within a normal one against separation.
MAIN, REFINEMENT, WIDEST = 0.3, 0.03, 2.0
WIDTH, STATE = 24, 8
SIMPLE, RECURRENT = Schedule(120, 0.08), Schedule(300, 0.05, patience=3)  # For 4,000 rows.
BOUND = 12.0  # Of η.
TEMPER = 2.0  # In nats, on the gap between the members' losses. Bayes would take 1, but the gap is noisy.

Inputs = Float[Tensor, "fold feature row segment"]


def _by_piece(outputs: Float[Tensor, "fold 1 output cell"], segments: Segments) -> ByPiece:
    """The outputs are (part, kind, process). The first part is common; the first kind adds to the other."""
    slots, processes = segments.first.shape[-2:]
    parts = outputs.float().reshape(len(outputs), -1, 2, processes, *segments.opens.shape[1:])
    group = segments.group[:, None] + torch.arange(1, slots + 1, device=outputs.device)[:, None]
    own = parts[:, :1] + parts.gather(1, group[:, :, None, None, :, None].expand(-1, -1, *parts.shape[2:]))
    return torch.stack([own.sum(2), own[:, :, 1]], 2)


def _inputs(segments: Segments, context: Float[Tensor, "fold row feature"]) -> Inputs:
    constant = context[..., None].expand(-1, -1, -1, segments.opens.shape[-1])
    return torch.cat([segments.inputs, constant], 2).transpose(1, 2)


class Simple(nn.Module):
    """Linear in the inputs, each value's kinks and its product with time; with a level for each block."""

    scale: Float[Tensor, "1 1 output feature"]

    def __init__(
        self, folds: int, groups: int, blocks: int, segments: Segments, context: Tensor, summaries: int
    ) -> None:
        super().__init__()
        values, columns, self.blocks = segments.values, context.shape[-1] - summaries, blocks
        counts = [values, 2 * values + TIMES, summaries, columns + (len(KINKS) + 1) * values + blocks, 1]
        common = torch.tensor([MAIN / max(values, 1) ** 0.5, REFINEMENT, MAIN, REFINEMENT, WIDEST])
        scale = torch.full((1 + groups, 2, segments.first.shape[-1], sum(counts)), REFINEMENT)
        scale[0, 1], scale[..., -1] = common.repeat_interleave(torch.tensor(counts)), WIDEST
        hold(self, scale=scale.flatten(0, 2).repeat(folds, 1, 1, 1))
        self.linear = FoldLinear(torch.zeros_like(self.scale))

    def forward(self, segments: Segments, context: Tensor) -> ByPiece:
        inputs, count = _inputs(segments, context), segments.values
        values, time = inputs[:, :count], inputs[:, 3 * count, None]
        block = segments.block[:, None] == torch.arange(self.blocks, device=time.device)[:, None, None]
        kinks = (
            (values - kink).clamp(min=0) if kink >= 0 else (kink - values).clamp(min=0) for kink in KINKS
        )
        features = torch.cat([inputs, *kinks, values * time, block, torch.ones_like(time)], 1)
        return _by_piece(self.linear(features.flatten(2)[:, None]), segments)

    def penalty(self) -> Float[Tensor, " fold"]:
        weight = self.linear.weight
        return (torch.log1p((weight / self.scale).square()) + (weight / WIDEST).square() / 2).sum((1, 2, 3))


class Recurrent(nn.Module):
    """A minimal gated recurrent unit (Feng et al., 2024), whose gates read only the segment in hand."""

    def __init__(self, folds: int, inputs: int, outputs: int, random: torch.Generator) -> None:
        super().__init__()
        self.cell = Perceptron.drawn(folds, [inputs, WIDTH, 2 * STATE], random, 1.0, 0.0)
        self.head = Perceptron.drawn(folds, [inputs + STATE, WIDTH, outputs], random, 0.0, 0.0)

    def forward(self, segments: Segments, context: Tensor) -> tuple[ByPiece, Inputs]:
        """What it adds to η, and its state."""
        inputs = _inputs(segments, context)
        cell = self.cell(inputs.flatten(2)[:, None]).float()[:, 0].unflatten(2, inputs.shape[2:])
        gate, candidate = cell[:, :STATE].sigmoid(), cell[:, STATE:].tanh()
        state = recur(1 - gate, gate * candidate)
        return _by_piece(self.head(torch.cat([inputs, state], 1).flatten(2)[:, None]), segments), state


class Courses(NamedTuple):
    segments: Segments
    weight: Float[Tensor, "*fold row"]
    position: Int[Tensor, "*fold row"]


class Constants(NamedTuple):
    context: Float[Tensor, "fold row feature"]
    cumulated: Float[Tensor, "fold place"]
    simple: Simple | None = None


def negative_log_likelihood(
    eta: ByPiece, pieces: Pieces, cumulated: Tensor
) -> Float[Tensor, "fold process row"]:
    """It needs the cumulated base rate at three places of a piece, so it costs the same on any grid."""
    with full_precision(eta):
        first, last, end = (
            cumulated.gather(1, each.flatten(1)).view_as(eta)
            for each in (pieces.first, pieces.end - pieces.fired.long(), pieces.end)
        )
        risk = eta.clamp(-BOUND, BOUND).exp()
        chance = -torch.expm1(-risk * torch.where(pieces.fired, end - last, 1).clamp(min=1e-9))
        return (risk * (last - first) - pieces.fired * chance.log()).sum((1, 2, 5))


@dataclass(frozen=True)
class Chances:
    """`share` is the recurrent member's weight."""

    rates: Rates
    simple: Simple
    recurrent: Recurrent
    share: Float[Tensor, "fold process"]

    @torch.no_grad()
    def __call__(
        self, segments: Segments, context: Tensor, fold: int
    ) -> tuple[Float[Tensor, "slot kind process row segment"], Float[Tensor, "state row segment"]]:
        """η, and the recurrent member's state."""
        own, given = of_folds(self, only(fold)), (segments.of_one_fold(), context[None])
        more, state = own.recurrent(*given)
        return (own.simple(*given) + own.share[..., None, None] * more)[0].clamp(-BOUND, BOUND), state[0]


def fit_chances(
    simple: Simple,
    rows: Courses,
    context: Tensor,
    rates: Rates,
    training: Training,
    cluster: Tensor | None,
    stage: Stage,
) -> Chances:
    """The members are weighed, for each process, on the rows that each fold sets aside from its own."""
    steps, folds = rates.shape[-1], len(training)

    def loss(network: nn.Module, batch: Courses, constants: Constants) -> Tensor:
        own = constants.context.gather(1, batch.position[..., None].expand(-1, -1, context.shape[-1]))
        eta = network(batch.segments, own)
        if constants.simple is not None:
            eta = eta[0] + constants.simple(batch.segments, own).detach()
        pieces = Pieces.of(batch.segments, steps)
        return batch.weight[:, None] * negative_log_likelihood(eta, pieces, constants.cumulated)

    def longer(schedule: Schedule) -> Schedule:
        factor = min(max((len(rows.weight) / 4000) ** 0.25, 0.5), 2)
        return schedule._replace(steps=round(schedule.steps * factor))

    inputs = rows.segments.inputs.shape[1] + context.shape[-1]
    recurrent = Recurrent(folds, inputs, simple.scale.shape[2], stage.generator())
    constants = Constants(context, pad(rates.cumsum(-1), (1, 0)).flatten(1))
    first = Objective(
        simple, loss, lambda network, _: network.penalty(), rows, constants, training, longer(SIMPLE)
    )
    second = replace(first, network=recurrent, penalty=None, schedule=longer(RECURRENT))
    simple = stage.then("simple").train(first).requires_grad_(False)
    aside = validation_rows(replace(second, cluster=cluster), stage.then("aside").generator())
    second = replace(second, constants=second.constants._replace(simple=simple), validation=aside)
    recurrent = stage.then("recurrent").train(second)

    @torch.no_grad()
    def losses(fold: int) -> Float[Tensor, "member process"]:
        total = torch.zeros(2, rates.shape[3])
        for some in aside[fold].nonzero()[:, 0].split(4096):
            for member, (objective, network) in enumerate([(first, simple), (second, recurrent)]):
                own, constants = of_folds((network, objective.constants), only(fold))
                given = moved((own, objective.batch(some[None]), constants), stage.device)
                total[member] += objective.loss(*given)[0].sum(-1).cpu()
        return total

    share = torch.stack([torch.softmax(-losses(fold) / TEMPER, 0)[1] for fold in range(len(aside))])
    return Chances(rates, simple, recurrent, share)
