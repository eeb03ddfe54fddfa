"""The search in each fold's own training rows, for each process and for the arm.

A fold's terms go into one list that all its models read, since what confounds matters to more than one.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor
from torch.nn.functional import one_hot, pad
from torch.nn.utils.rnn import pad_sequence

from cutorch.networks.inputs import Schema
from cutorch.networks.layers import Perceptron
from cutorch.networks.objective import Training
from cutorch.networks.stage import Stage
from cutorch.networks.terms.features import Features
from cutorch.networks.terms.selection import Selection, Term
from cutorch.networks.terms.shapes import with_factors
from cutorch.networks.terms.working import Choice, Outcome, Process, Searched, weighting
from cutorch.parallel import ranks
from cutorch.parallel.tensors import CPU, moved

MOST_ROWS = 20_000  # Of each kind of exit. More would find only terms too small to matter.
LEAST_EVENTS = 10  # With fewer, no term could gather the evidence that it needs.


@dataclass(frozen=True)
class Sample:
    """What the search reads.

    Attributes:
        kind: Each row's kind of exit, or its arm: a large cohort is thinned within each.
        processes: Those of the given rows.
    """

    x: Float[Tensor, "row column"]
    schema: Schema
    arm: Int[Tensor, " row"]
    arms: int
    weight: Float[Tensor, " row"]
    cluster: Int[Tensor, " row"] | None
    kind: Int[Tensor, " row"]
    processes: Callable[[Int[Tensor, "group row"]], list[Process]] | None = None


@dataclass(frozen=True)
class Selected:
    """The features, and what their priors need. The outcomes are the processes and, last, the arm.

    Attributes:
        own: Whether a feature is a term, or a column of a wide table, that was selected for that outcome.
        inflation: How many times weights and clusters raise the variance of each slope.
        rivals: How many columns compete in each feature's block.
        columns: How many each fold reads.
        learnt: Whether a feature is the score of this fold's encoder's network.
        categories: 1 where a feature is a level of a category with many.
        changing: Whether a process's slopes change over time.
        membership: Each step's share in each of a process's periods. Unused periods have none.
    """

    features: Features
    own: Bool[Tensor, "fold outcome feature"]
    inflation: Float[Tensor, "fold outcome feature"]
    rivals: Float[Tensor, "fold feature"]
    columns: Int[Tensor, " fold"]
    learnt: Bool[Tensor, "fold feature"]
    categories: Float[Tensor, "fold feature category"]
    changing: Bool[Tensor, "fold process"]
    membership: Float[Tensor, "fold process period step"]

    @property
    def is_term(self) -> Bool[Tensor, " feature"]:
        return torch.arange(self.own.shape[2]).flip(0) < self.features.scale.shape[1]

    def mask(self, reads_learnt: Tensor) -> Float[Tensor, "fold member 1 feature"] | None:
        """Members that do without the encoders' networks show, on held-out rows, whether those help."""
        if not self.learnt.any():
            return None
        return (~self.learnt[:, None, None] | (reads_learnt.view(-1, 1, 1) > 0)).float()

    def reading(self, hidden: Perceptron) -> Perceptron:
        """Layers that were drawn for all the columns, made to read the features. The terms start unread.

        So a fold's start does not depend on how many features the other folds have.
        """
        weight, columns = hidden.weights[0].detach(), self.features.columns
        weight = weight * (weight.shape[-1] / self.columns.clamp(min=1)).sqrt()[:, None, None, None]
        if columns is not None:
            weight = pad(weight, (0, 1)).take_along_dim(columns[:, None, None] % (weight.shape[-1] + 1), 3)
        hidden.layers[0].weight = torch.nn.Parameter(pad(weight, (0, self.features.scale.shape[1])))
        return hidden


class Found(NamedTuple):
    """For one outcome in one fold, on the columns that the fold may read."""

    terms: list[Term]
    directions: Float[Tensor, "direction column+1"]
    kept: Bool[Tensor, " column"]
    tested: Bool[Tensor, " column"]
    inflation: Float[Tensor, " column"]
    changing: bool
    membership: Float[Tensor, "period step"]


def search(sample: Sample, training: Training, stage: Stage) -> Selected:
    folds = ranks.map_over_ranks(
        lambda fold: _search(sample, fold, training[fold], stage.then(f"terms{fold}")), range(len(training))
    )
    factors = max((len(term.factors) for fold in folds for found in fold for term in found.terms), default=2)
    parts = zip(
        *(_of_fold(each, sample.schema, fold, factors) for fold, each in enumerate(folds)), strict=True
    )
    columns, tested, inflation, directions, shapes, centre, scale, own, term_inflation = (
        pad_sequence(list(each), True) for each in parts
    )
    columns = columns - 1
    every = columns.shape[1] == len(sample.schema) and bool((columns >= 0).all())
    schema, count, kept = sample.schema, own.shape[1], (columns >= 0).sum(1)
    categories = one_hot(pad(schema.category, (0, 1)))[columns, 1:].float()
    periods = [found.membership for fold in folds for found in fold[:-1]]
    return Selected(
        Features(
            shapes, centre, scale, directions if directions.shape[1] else None, None if every else columns
        ),
        own=torch.cat([tested, own > 0], 1).mT,
        inflation=torch.cat([inflation, term_inflation], 1).mT.clamp(min=1),
        rivals=torch.cat([schema.rivals[columns], kept[:, None].expand(-1, count)], 1).float(),
        columns=kept,
        learnt=pad(schema.flattered[columns] & (columns >= 0), (0, count)),
        categories=pad(categories, (0, 0, 0, count)),
        changing=torch.tensor([[found.changing for found in fold[:-1]] for fold in folds]),
        membership=pad_sequence(periods, True).unflatten(0, (len(folds), -1)) if periods else torch.zeros(0),
    )


def _of_fold(outcomes: list[Found], schema: Schema, fold: int, factors: int) -> tuple[Tensor, ...]:
    """A fold's columns (from 1), which are tested, their inflation, its directions, its terms' parts."""
    visible, inflation = schema.searched(fold), torch.stack([found.inflation for found in outcomes], 1)
    kept = torch.stack([found.kept for found in outcomes]).any(0)
    count, before = sum(len(found.terms) for found in outcomes), 0
    shapes, (centre, scale) = inflation.new_zeros(count, factors, 4), inflation.new_zeros(2, count)
    own, term_inflation = inflation.new_zeros(2, count, len(outcomes))
    places = iter(range(count))
    for outcome, found in enumerate(outcomes):
        columns = torch.cat([visible, len(schema) + before + torch.arange(len(found.directions))])
        shares = found.directions[:, :-1].square()
        inflations = torch.cat([inflation, shares @ inflation / shares.sum(1, keepdim=True)])
        before += len(found.directions)
        for term, place in zip(found.terms, places, strict=False):
            shapes[place], centre[place], scale[place] = with_factors(term.factors, factors), *term[1:3]
            read = shapes[place, :, 0].long()
            shapes[place, :, 0], term_inflation[place] = columns[read], inflations[read].amin(0)
            own[place, outcome] = term.tested
    directions = inflation.new_zeros(before, len(schema) + 1)
    directions[:, pad(visible, (0, 1), value=len(schema))] = torch.cat(
        [found.directions for found in outcomes]
    )
    learnt = torch.where((schema.owner == fold) & schema.flattered)[0]
    typical = pad(inflation, (0, 0, 0, 1), value=1).mean(0).expand(len(learnt), -1)
    columns, inflation = torch.cat([visible[kept], learnt]), torch.cat([inflation[kept], typical])
    tested = pad(torch.stack([found.tested for found in outcomes], 1)[kept], (0, 0, 0, len(learnt)))
    return columns + 1, tested, inflation, directions, shapes, centre, scale, own, term_inflation


def _search(sample: Sample, fold: int, seen: Tensor, stage: Stage) -> list[Found]:
    """Each outcome's terms, design effects and periods, from these rows alone.

    What an encoder learnt from these very rows would look better than it is, so it takes no part.
    """
    visible = sample.schema.searched(fold)
    schema, inflation = sample.schema[visible], weighting(sample.weight[seen]).expand(len(visible))
    counted = seen & (sample.weight > 0)
    kept, chance = _thinned(sample, counted if counted.any() else seen, stage)

    def grouped(groups: list[Tensor]) -> tuple[Searched, Int[Tensor, "group row"]]:
        weight = pad_sequence([sample.weight[group] / chance[sample.kind[group]] for group in groups], True)
        index = torch.where(weight > 0, pad_sequence(groups, True), kept[0])  # Never a held-out row.
        unit = None if sample.cluster is None else sample.cluster[index].unique(return_inverse=True)[1]
        return moved(
            Searched(sample.x[index].mT[:, visible].contiguous(), weight.float(), unit), stage.device
        ), index

    def select(rows: Searched, outcome: Outcome, events: Tensor) -> Found:
        if not len(visible) or events < LEAST_EVENTS:
            none = inflation.new_zeros(0, len(visible) + 1)
            kept, tested = ~schema.screened, torch.zeros_like(schema.screened)
            return Found([], none, kept, tested, inflation, False, _membership(outcome))
        best = Selection(rows, *moved((outcome, schema), stage.device))
        terms, directions, kept, tested, clustering = moved(
            (*best.result(), best.start.kept, best.start.tested, best.start.clustering), CPU
        )
        membership = _membership(best.model.outcome)
        return Found(terms, directions, kept, tested, inflation + clustering, best.changing, membership)

    found = []
    if sample.processes:
        rows, index = grouped([kept[sample.arm[kept] == arm] for arm in range(sample.arms)])
        real = rows.weight.cpu() > 0
        found = [select(rows, each, each.fired[real].sum()) for each in sample.processes(index)]
    rows, index = grouped([kept])
    given = sample.arm[index] == torch.arange(sample.arms == 2, sample.arms)[:, None, None]
    return [*found, select(rows, Choice(given.float()), len(kept) - sample.arm[kept].bincount().max())]


def _membership(outcome: Outcome) -> Tensor:
    return outcome.membership.cpu() if isinstance(outcome, Process) else torch.empty(0)


def _thinned(
    sample: Sample, seen: Tensor, stage: Stage
) -> tuple[Int[Tensor, " kept"], Float[Tensor, " kind"]]:
    """The rows to search, and each kind's chance of being among them. Rare events all stay."""
    chance = (MOST_ROWS / sample.kind[seen].bincount()).clamp(max=1)
    rows = torch.where(seen)[0]
    return rows[torch.rand(len(rows), generator=stage.generator()) < chance[sample.kind[rows]]], chance
