"""Each fold's choice among many columns, by score tests on its own training rows."""

from typing import NamedTuple

import torch
from jaxtyping import Float, Int
from torch import Tensor
from torch.nn.functional import logsigmoid, normalize, one_hot, pad

from cutorch.networks.bayes.features import Columns, two_valued, warps
from cutorch.networks.inputs import SHARED, Schema

PURSUED, PURSUED_INPUTS = 32, 8  # Screened columns that are read; and of those, inputs.
MOST_INPUTS, CHOSEN_INPUTS = 48, 32  # Of more than the first, the second are chosen.
OCCAM = 3.0  # In nats: what a slope's width and the choice of an output cost its evidence.
ABSENT = -60.0  # A log relevance that leaves nothing.

Residuals = Float[Tensor, "fold output row"]


class Choice(NamedTuple):
    """The columns, and what their prior needs.

    Attributes:
        relevance: The prior mean of each column's log relevance.
        curved: 0 for an input that can curve, and `ABSENT` for one with two values.
        levels: 1 where a column is a level of a category with many.
    """

    columns: Columns
    relevance: Float[Tensor, "#fold 1 column"]
    curved: Float[Tensor, "#fold 1 input"]
    levels: Float[Tensor, "#fold category column"]


def choose(x: Float[Tensor, "row column"], schema: Schema, residuals: Residuals) -> Choice:
    """`residuals` are those with no covariates, and 0 in the rows that a fold may not see."""
    visible = torch.stack([schema.visible(fold) for fold in range(len(residuals))])
    visible = visible[:1] if (visible == visible[0]).all() else visible
    screened = schema.screened[visible]
    read, doubtful = (visible[kept].view(len(visible), -1) for kept in (~screened, screened))
    relevance, is_level = -schema[read[0]].rivals.log().expand(len(read), -1) / 2, schema.category > 0
    count = int((~is_level[read[0]]).sum()) + min(doubtful.shape[1], PURSUED_INPUTS)
    priority = torch.zeros_like(relevance) if count <= MOST_INPUTS else _evidence(x.T[read], residuals)
    if doubtful.numel():
        # A view or an encoder's score would hide the very column of which it is a blurred copy.
        plain = read[:, (schema.owner[read[0]] == SHARED) & ~schema.is_view[read[0]]]
        found, odds = _pursue(x.T[doubtful], schema.rivals[doubtful], _beyond(x.T[plain], residuals))
        found = doubtful.expand(len(found), -1).gather(1, found)
        parts = (read, found), (relevance, 2 * logsigmoid(odds) - 1), (priority, odds - 2 * OCCAM)
        read, relevance, priority = (torch.cat([old.expand(len(new), -1), new], 1) for old, new in parts)
        priority[:, : -found.shape[1]] += 1e6 * (count <= MOST_INPUTS)
    order = priority.masked_fill(is_level[read], -torch.inf).argsort(dim=1, descending=True, stable=True)
    inputs = order[:, : count if count <= MOST_INPUTS else CHOSEN_INPUTS]
    used, place = read.unique(return_inverse=True)
    return Choice(
        Columns(read, warps(x[:, used], is_level[used])[place], inputs),
        relevance=(relevance + ABSENT * is_level[read])[:, None],
        curved=ABSENT
        * two_valued(x[:, used])[place.expand(len(inputs), -1).gather(1, inputs)][:, None].to(x),
        levels=one_hot(pad(schema.category, (0, 1)))[read, 1:].mT.to(x),
    )


def _evidence(x: Float[Tensor, "#fold column row"], residuals: Residuals) -> Float[Tensor, "fold column"]:
    """In nats, that a column alone bears on some output: as a line, or as a bowl."""
    forms = torch.stack([x, x.abs()], 1)
    forms = normalize(forms - forms.mean(-1, keepdim=True), dim=-1) * x.shape[-1] ** 0.5
    return (normalize(residuals, dim=-1)[:, None] @ forms.mT).square().div(2).logsumexp((1, 2))


def _beyond(x: Float[Tensor, "#fold column row"], residuals: Residuals) -> Residuals:
    """What a regression on these columns leaves over."""
    x = pad(x, (0, 0, 0, 1), value=1) * residuals.any(1, keepdim=True)
    gram = x @ x.mT + x.shape[1] * torch.eye(x.shape[1]).to(x)
    return residuals - torch.linalg.solve(gram, x @ residuals.mT).mT @ x


def _pursue(
    x: Float[Tensor, "#fold column row"], rivals: Float[Tensor, "#fold column"], residuals: Residuals
) -> tuple[Int[Tensor, "fold found"], Float[Tensor, "fold found"]]:
    """Matching pursuit: in turn the column that tells most of what is left, and the log odds that it does."""
    folds, seen = torch.arange(len(residuals)), residuals.any(1).to(x)
    shared = x[0] if len(x) == 1 else x
    variance = (residuals.square() @ shared.square().mT + residuals.square().mean(-1, keepdim=True)).add(1e-9)
    prior, found, odds = (-rivals.log() - OCCAM).repeat(len(folds) // len(rivals), 1), [], []
    for _ in range(min(PURSUED, x.shape[1])):
        best, column = (((residuals @ shared.mT).square() / (2 * variance)).logsumexp(1) + prior).max(1)
        direction = normalize(x.expand(len(folds), -1, -1)[folds, column] * seen, dim=1)[:, None]
        residuals = residuals - residuals @ direction.mT * direction
        prior[folds, column] = -torch.inf
        found.append(column)
        odds.append(best)
    return torch.stack(found, 1), torch.stack(odds, 1)
