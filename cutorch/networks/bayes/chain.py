"""A chain for each fold: its posterior's energy on a batch, and the visits that redraw a term."""

from typing import Any, NamedTuple

import torch
from jaxtyping import Float, Int
from torch import Tensor, nn

from cutorch.networks.bayes.features import Features
from cutorch.networks.bayes.network import Weights, outputs
from cutorch.networks.bayes.prior import Values
from cutorch.networks.bayes.problem import Problem
from cutorch.networks.bayes.terms import PACE, UNIFORMS, Table, Terms, Working
from cutorch.networks.layers import hold
from cutorch.parallel.tensors import map_tensors, moved


class Batch(NamedTuple):
    """`share` is `weight` with a sum of 1. Both are 0 in the rows that a fold may not see."""

    features: Features
    rows: Any
    weight: Float[Tensor, "fold row 1"]
    share: Float[Tensor, "fold row 1"]


class Chain(nn.Module):
    """The `state` is standard normal a priori. The data are no buffers: checkpoints would then hold patients.

    Attributes:
        temper: The power of each process's likelihood: one over its design effect and overdispersion.
        by_weights: The same, of the weights alone.
    """

    temper: Float[Tensor, "fold process 1"]
    by_weights: Float[Tensor, "fold 1 1"]

    def __init__(self, problem: Problem, start: Float[Tensor, "fold parameter"]) -> None:
        super().__init__()
        self.problem, self.state, roles = problem, nn.Parameter(start), problem.likelihood.roles
        self.terms = Terms(*problem.prior.named(start)["slope"].shape)
        first = {role.process: output for output, role in reversed(list(enumerate(roles)))}
        weights = (problem.weight[seen] for seen in problem.training)
        kish = torch.stack([own.sum() / own.square().sum().clamp(min=1e-12) for own in weights])[
            :, None, None
        ]
        firsts = torch.tensor([first[process] for process in sorted(first)])
        self.places = firsts, torch.tensor([role.term > 0 for role in roles]).nonzero()[:, 0]
        hold(self, by_weights=kish, temper=kish.repeat(1, len(firsts), 1))

    def place(self, device: torch.device) -> None:
        """Take the data to the device, once."""
        if (cluster := self.problem.cluster) is not None:
            self.cluster = (
                cluster[self.problem.order[: self.problem.held]].unique(return_inverse=True)[1].to(device)
            )
        self.problem, self.places = moved((self.problem, self.places), device)
        problem = self.problem
        self.held = self._batch(problem.order[: problem.held])
        self.table = Table.of(self.held.features.places, len(self.state))
        self.term_values = self.terms(self.held.features, self.table)
        self.parts = problem.order.tensor_split(problem.batches)
        self.batches = [self._batch(rows) for rows in self.parts] if problem.held == len(problem.x) else []

    def _batch(self, rows: Int[Tensor, " row"]) -> Batch:
        problem = self.problem
        weight = (problem.weight[rows] * problem.training[:, rows])[..., None]
        own = problem.likelihood.prepared(map_tensors(lambda each: each[rows], problem.rows))
        share = weight / weight.sum(1, keepdim=True).clamp(min=1e-12)
        return Batch(problem.prior.choice.columns(problem.x[rows]), own, weight, share)

    def energy(self, step: int) -> Tensor:
        """The negative log-likelihood of all rows and folds, as this step's batch shows it."""
        number = step % len(self.parts)
        if self.batches:
            batch, terms = self.batches[number], self.term_values.tensor_split(len(self.parts), 2)[number]
        else:
            terms = self.terms((batch := self._batch(self.parts[number])).features, self.table)
        values = self.problem.prior.values(self.state)
        weights, _ = self.problem.prior.weights(values, self.terms.included)
        return len(self.parts) * self._loss(values, _centred(weights, batch, terms), batch)

    def _loss(self, values: Values, centred: Tensor, batch: Batch) -> Tensor:
        likelihood = self.problem.likelihood
        shape = likelihood.shape(values)
        losses = likelihood.losses(shape, likelihood.predictors(shape, centred), batch.rows)
        return (losses @ batch.weight * self.temper).sum()

    @torch.no_grad()
    def visit(self, turn: int, bare: bool, mass: Tensor, uniform: Float[Tensor, "fold any"]) -> None:
        """Redraw the term whose `turn` it is, and measure the design effect again.

        It is drawn given everything else or, if `bare`, given the lines and the other terms alone.
        """
        prior, held, (firsts, termed) = self.problem.prior, self.held, self.places
        values = prior.values(self.state)
        weights, relevance = prior.weights(values, self.terms.included)
        if bare:
            weights.linear[..., prior.choice.relevance.shape[2] :].zero_()
            weights.out.zero_()
        with torch.enable_grad():
            centred = _centred(weights, held, self.term_values).detach().requires_grad_()
            residual = -torch.autograd.grad(self._loss(values, centred, held), centred)[0]
        scores = residual[:, firsts] / self.temper
        self.temper.copy_(self.by_weights / self._clustering(scores) / self._dispersion(scores))
        if not (count := self.term_values.shape[1]):
            return
        term, residual = turn % count, residual[:, termed]
        old, variance = _less_mean(self.term_values[:, term, None], held), residual.square()
        residual = residual + variance * weights.slopes[:, termed, term, None] * old
        residual = residual - variance * (residual.sum(2, True) / (variance.sum(2, True) + 1e-6))
        spread = prior.named(prior.spread)["slope"][:, termed, term]
        working = Working(residual, variance, spread, relevance[:, 0], prior.choice.curved[:, 0] < 0)
        drawn = self.terms.redraw(
            turn, working, held.features, self.table, uniform[:, : UNIFORMS + len(termed)]
        )

        # The new term takes over what it shares with the old one, so that the fit hardly jumps.
        new, slopes = _less_mean(drawn.values[:, None], held), prior.named(self.state)["slope"]
        overlap = (new * old @ held.share)[:, 0] / ((new.square() @ held.share)[:, 0] + 1e-6)
        carried = (slopes * self.terms.included)[:, termed, term] * overlap
        slopes[:, termed, term] = carried.lerp(drawn.slope, PACE) * drawn.included
        prior.named(mass)["slope"][:, termed, term] = 1 + (drawn.precision - 1) * drawn.included
        self.terms.included[:, termed, term], self.term_values[:, term] = drawn.included, drawn.values

    def _dispersion(self, residual: Float[Tensor, "fold process row"]) -> Tensor | float:
        """The variance of the rows' counts, over Poisson's."""
        if (counts := self.problem.counts) is None:
            return 1.0
        poisson = counts[self.problem.order[: self.problem.held]] @ self.held.weight.square()
        return (residual.square().sum(2, keepdim=True) / (poisson[..., None] + 1)).clamp(min=1)

    def _clustering(self, residual: Float[Tensor, "fold process row"]) -> Tensor | float:
        """By how much clusters raise the variance of a slope's score, on average over the inputs and 1."""
        if self.problem.cluster is None:
            return 1.0
        scores = residual[:, :, None] * self.held.features.inputs[:, None]
        sums = torch.zeros_like(scores).index_add_(3, self.cluster, scores)
        ratio = ((sums.square().sum(3) + 1e-9) / (scores.square().sum(3) + 1e-9)).mean(2, keepdim=True)
        return 1 + (ratio - 1).clamp(min=0) * (len(self.problem.x) / self.problem.held)

    @torch.no_grad()
    def draw(self) -> tuple[list[Values], Values]:
        """A `Network`'s tensors for each group of predictors, and the likelihood's shape, as they stand."""
        likelihood, prior, terms = self.problem.likelihood, self.problem.prior, self.terms
        weights, _ = prior.weights(values := prior.values(self.state), terms.included)
        shape = likelihood.shape(values)
        mean = outputs(weights, self.held.features, self.term_values) @ self.held.share
        shared = {"into": weights.into, "inputs": terms.inputs, "shapes": self.table.shapes[terms.shapes]}
        networks = [shared | {"bias": bias} for bias in likelihood.predictors(shape, -mean)]
        for name in ("linear", "out", "slopes"):  # The predictors are affine, so they pass to the weights.
            own = getattr(weights, name)
            mapped = zip(
                *(likelihood.predictors(shape, each) for each in (own.flatten(2), 0 * mean)), strict=True
            )
            for network, (whole, constant) in zip(networks, mapped, strict=True):
                network[name] = (whole - constant).unflatten(2, own.shape[2:])
        return networks, shape


def _centred(weights: Weights, batch: Batch, terms: Tensor) -> Float[Tensor, "fold output row"]:
    """The outputs have no constant of their own, which would only trade with the likelihood's."""
    return _less_mean(outputs(weights, batch.features, terms), batch)


def _less_mean(values: Float[Tensor, "fold any row"], batch: Batch) -> Tensor:
    return values - values @ batch.share
