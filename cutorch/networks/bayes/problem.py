"""What is to be sampled: a likelihood of the network's outputs, and the rows that each fold may see."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import torch
from jaxtyping import Float, Int
from torch import Tensor

from cutorch.networks.bayes.prior import Normal, Prior, Role, Values
from cutorch.networks.bayes.screening import choose
from cutorch.networks.inputs import Schema
from cutorch.networks.layers import of_folds
from cutorch.networks.objective import Training, single
from cutorch.parallel.tensors import map_tensors

DESCENT, SAMPLING = 48, 272  # Steps, for up to 4,000 rows. With more, the way down is longer.
MOST_ROWS, MOST_CELLS = 65_536, 40_000_000  # Of the sample on which columns and terms are chosen.


class Likelihood(Protocol):
    """A dataclass, whose tensors have the fold as their first axis, or one of length 1."""

    @property
    def roles(self) -> Sequence[Role]:
        """One for each of the network's outputs."""

    @property
    def prior(self) -> Mapping[str, Normal]:
        """That of its own parameters."""

    def shape(self, values: Values) -> Values:
        """All that depends on those parameters, and on no row."""

    def predictors(self, shape: Values, outputs: Float[Tensor, "fold output row"]) -> Sequence[Tensor]:
        """Groups of affine functions of the outputs, each as (fold, predictor, row)."""

    def prepared(self, rows: Any) -> Any:
        """A batch of rows, as `losses` takes it."""

    def losses(
        self, shape: Values, predictors: Sequence[Tensor], rows: Any
    ) -> Float[Tensor, "fold process row"]:
        """Each process's share of a row's negative log-likelihood."""


@dataclass(frozen=True)
class Problem:
    """`rows` are tensors whose first axis is the row, and `order` is a shuffle of them.

    Attributes:
        held: How many rows, the first in that order, are held as features. The terms are drawn on these.
        folds: These folds' place among `all_folds`. Random numbers are drawn for all, so that a fold's do not
            depend on how the folds are shared out.
        counts: For a Poisson likelihood, each row's. It is then tempered by their overdispersion.
    """

    likelihood: Likelihood
    prior: Prior
    x: Float[Tensor, "row column"]
    rows: Any
    weight: Float[Tensor, " row"]
    cluster: Int[Tensor, " row"] | None
    training: Training
    order: Int[Tensor, " row"]
    held: int
    steps: int
    folds: slice
    all_folds: int
    counts: Float[Tensor, " row"] | None = None

    @classmethod
    def of(
        cls,
        likelihood: Likelihood,
        x: Tensor,
        schema: Schema,
        rows: Any,
        weight: Tensor,
        cluster: Tensor | None,
        training: Training,
        width: int,
        steps: int | None,
        random: torch.Generator,
    ) -> "Problem":
        likelihood, x, weight = single((likelihood, x, weight))
        order = torch.randperm(len(x), generator=random)
        some = order[: min(MOST_ROWS, MOST_CELLS // max(x.shape[1], 1))]
        own = likelihood.prepared(map_tensors(lambda each: each[some], rows))
        residuals = _null_residuals(likelihood, own, weight[some] * training[:, some])
        prior = single(
            Prior.of(choose(x[some], schema, residuals), likelihood.roles, width, likelihood.prior)
        )
        features = prior.choice.columns(x[:1]).linear.numel()
        held = min(len(x), MOST_ROWS, MOST_CELLS // max(features, 1))
        parts = x, rows, weight, cluster, training, order, held
        return cls(
            likelihood, prior, *parts, steps or SAMPLING + _descent(len(x)), slice(None), len(training)
        )

    @property
    def descent(self) -> int:
        return min(_descent(len(self.x)), self.steps // 2)

    @property
    def warm_up(self) -> int:
        """The last step of which nothing is kept."""
        return self.descent + (self.steps - self.descent) // 4

    @property
    def batches(self) -> int:
        """The rows are cut into so many, which take turns. In a short cycle their errors nearly cancel."""
        return min(max(round(4 * (len(self.x) / 4000) ** 0.6), 4), len(self.x) // 100 + 1)

    def only(self, folds: slice) -> "Problem":
        """The folds share nothing, so some can be sampled without the others."""
        likelihood, prior = of_folds((self.likelihood, self.prior), folds)
        return replace(self, likelihood=likelihood, prior=prior, training=self.training[folds], folds=folds)


def _descent(rows: int) -> int:
    return round(DESCENT * min(max(rows / 4000, 1) ** 0.3, 5))


@torch.enable_grad()
def _null_residuals(likelihood: Likelihood, rows: Any, weight: Float[Tensor, "fold row"]) -> Tensor:
    """With no covariates, for the outputs that may have terms."""
    folds, roles = len(weight), likelihood.roles
    shape = likelihood.shape(
        {
            name: weight.new_zeros(folds, *each.shape).add_(each.mean)
            for name, each in likelihood.prior.items()
        }
    )
    outputs = weight.new_zeros(folds, len(roles), weight.shape[1], requires_grad=True)
    losses = likelihood.losses(shape, likelihood.predictors(shape, outputs), rows)
    (slopes,) = torch.autograd.grad((losses * weight[:, None]).sum(), outputs)
    return -slopes[:, [role.term > 0 for role in roles]]
