"""The search in each net's own training rows, for the arm and for each process.

A net's finds go into one list that all its models read, since what confounds matters to more than one.
"""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from cutorch.nuisance.terms.selection import Selection, Term
from cutorch.nuisance.terms.shapes import Terms
from cutorch.nuisance.terms.working import Choice, Outcome, Process, Rows
from cutorch.training.stage import Stage

MOST_ROWS = 20_000  # Of each kind of exit. More would find only terms too small to matter.
LEAST_EVENTS = 10  # With fewer, no term could gather the evidence that it needs.


@dataclass(frozen=True)
class Sample:
    """What the search reads. `processes` hold every row as one group; `kind` is a row's kind of exit."""

    x: Float[Tensor, "row feature"]
    arm: Int[Tensor, " row"]
    arms: int
    weight: Float[Tensor, " row"]
    cluster: Int[Tensor, " row"] | None
    kind: Int[Tensor, " row"]
    processes: tuple[Process, ...] = ()


@dataclass(frozen=True)
class Finds:
    """The outcomes are the processes and, last, the arm.

    Attributes:
        own: 1 if a term was found for that outcome, and 0 if it is another's.
        inflation: How many times weights and clusters raise the variance of each slope.
        changing: Whether a process's drivers change over time.
        membership: Each step's share in each of a process's periods. Unused periods have none.
    """

    terms: Terms
    own: Float[Tensor, "net outcome term"]
    inflation: Float[Tensor, "net outcome feature+term"]
    changing: Bool[Tensor, "net process"]
    membership: Float[Tensor, "net process period step"]

    @property
    def features(self) -> int:
        return self.inflation.shape[2] - self.own.shape[2]


class Found(NamedTuple):
    """For one outcome in one net."""

    terms: list[Term]
    inflation: Float[Tensor, " feature"]
    changing: bool
    outcome: Outcome


def search(sample: Sample, training: Bool[Tensor, "net row"], stage: Stage) -> Finds:
    nets = [_search(sample, seen, stage.then(f"terms{net}")) for net, seen in enumerate(training)]
    count = max(sum(len(found.terms) for found in net) for net in nets)
    shape, features, like = (len(nets), len(nets[0])), sample.x.shape[1], sample.x
    terms = Terms(like.new_zeros(len(nets), count, 2, 4), *like.new_zeros(2, len(nets), count))
    own, inflation = like.new_zeros(*shape, count), like.new_ones(*shape, features + count)
    for net, outcomes in enumerate(nets):
        listed = [(outcome, term) for outcome, found in enumerate(outcomes) for term in found.terms]
        inflation[net, :, :features] = torch.stack([found.inflation for found in outcomes])
        for place, (outcome, term) in enumerate(listed):
            terms.factors[net, place], terms.centre[net, place], terms.scale[net, place] = term
            own[net, outcome, place] = 1
            inflation[net, :, features + place] = inflation[net][:, term.factors[:, 0].long()].amin(1)
    changing = torch.tensor([[found.changing for found in net[:-1]] for net in nets], device=like.device)
    periods = [each.outcome.membership for net in nets for each in net if isinstance(each.outcome, Process)]
    membership = pad_sequence(periods, True).unflatten(0, (len(nets), -1)) if periods else like.new_zeros(0)
    return Finds(terms, own, inflation, changing, membership)


def _search(sample: Sample, seen: Tensor, stage: Stage) -> list[Found]:
    """Each outcome's terms, design effects and periods, from these rows alone."""
    dependent = sample.cluster is not None or bool(sample.weight[seen].std() > 0)
    kept, weight = _thinned(sample, seen, stage)

    def grouped(groups: list[Tensor]) -> tuple[Rows, Tensor]:
        index, real = (pad_sequence(each, True) for each in (groups, [weight[group] for group in groups]))
        index = torch.where(real > 0, index, kept[0])  # The padding too must be a row that the net may see.
        unit = None if sample.cluster is None else sample.cluster[index].unique(return_inverse=True)[1]
        return Rows(sample.x[index].mT.contiguous(), real, unit), index

    def select(rows: Rows, outcome: Outcome, events: Tensor) -> Found:
        if not sample.x.shape[1] or events < LEAST_EVENTS:
            return Found([], sample.x.new_ones(sample.x.shape[1]), False, outcome)
        selection = Selection(rows, outcome, dependent)
        return Found(selection.terms, selection.inflation, selection.changing, selection.model.outcome)

    found = []
    if sample.processes:
        rows, index = grouped([kept[sample.arm[kept] == arm] for arm in range(sample.arms)])
        for process in sample.processes:
            own = Process(*(each[index] for each in list(vars(process).values())[:-1]), process.membership)
            found.append(select(rows, own, process.fired[kept].sum()))
    rows, index = grouped([kept])
    arms = torch.arange(sample.arms == 2, sample.arms, device=kept.device)
    given = (sample.arm[index] == arms[:, None, None]).float()
    return [*found, select(rows, Choice(given), len(kept) - sample.arm[kept].bincount().max())]


def _thinned(
    sample: Sample, seen: Tensor, stage: Stage
) -> tuple[Int[Tensor, " kept"], Float[Tensor, " row"]]:
    """The rows to search, and weights that make up for those left out. Rare events all stay."""
    seen = seen & (sample.weight > 0)
    chance = (MOST_ROWS / sample.kind.bincount(seen.float())).clamp(max=1)[sample.kind]
    draw = torch.rand(len(seen), generator=stage.generator()).to(chance)
    return torch.where(seen & (draw < chance))[0], (sample.weight / chance).float()
