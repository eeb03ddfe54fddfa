"""The terms that are worth an exact test in a round of the search, each with its log prior odds."""

from typing import NamedTuple

import torch
from jaxtyping import Float, Int
from torch import Tensor

from cutorch.networks.terms import shapes
from cutorch.networks.terms.linear import CURVE
from cutorch.networks.terms.screen import PairScreen, Screen
from cutorch.networks.terms.shapes import CURVES, PRODUCTS, Factors
from cutorch.networks.terms.working import Columns, Working

SHORTLIST, SHAPES_EACH = 3, 8  # Columns and pairs that are tested exactly in a round; curves for each.
PRODUCT, SWITCHED_PRODUCT, RULE = 0.5, 3.0, 3.0  # In nats: what choosing the shape costs.
UNDERRATED = 3.0  # In nats: by how much the screen may underrate a term.
CONDITIONS = 5  # A rule's columns are among so many,
LEAST_SLOPE = 1.5  # with slopes of so many standard errors.

Prior = Float[Tensor, " column"]


class Candidates(NamedTuple):
    factors: Factors
    prior: Float[Tensor, " term"]


class Shortlist:
    """Curves of one column, and products of two."""

    def __init__(self, x: Columns, weight: Float[Tensor, "group row"]) -> None:
        self.screen, self.pairs = Screen(x, weight), PairScreen(x, weight)

    def __call__(self, model: Working, prior: Prior, thorough: bool = False) -> Candidates:
        """The screen knows plain products alone, and underrates a corner: `thorough` lists more pairs."""
        odds, curve = self.screen.curves(model).topk(SHAPES_EACH)
        single = _hopeful(odds[:, 0] + prior - CURVE)
        curves = shapes.on_columns(CURVES.to(prior)[curve[single]], single[:, None, None])

        joint = prior + prior[:, None] + torch.tensor(2.0).log()
        repeated = torch.ones_like(joint, dtype=torch.bool).tril()
        odds = self.pairs.products(model) + joint - PRODUCT
        odds = odds.masked_fill(repeated, -torch.inf).flatten()
        double = _hopeful(odds + 3 * UNDERRATED, 2 * SHORTLIST) if thorough else _hopeful(odds)
        pairs = torch.stack([double // len(prior), double % len(prior)], 1)
        products = shapes.on_columns(PRODUCTS.to(prior), pairs[:, None])
        cost = torch.where(torch.arange(len(PRODUCTS)) == 0, PRODUCT, SWITCHED_PRODUCT).to(prior)
        priors = (prior[single] - CURVE).repeat_interleave(SHAPES_EACH), joint.flatten()[double, None] - cost
        return Candidates(
            torch.cat([curves.flatten(0, 1), products.flatten(0, 1)]),
            torch.cat([priors[0], priors[1].flatten()]),
        )


def rules(model: Working, x: Columns, prior: Prior, last: Factors | None) -> Candidates:
    """Three conditions that must all hold, each at its column's mean to begin with.

    A rule gives each of its columns a slope, whose sign says which side the condition is on. A rule may also
    be the `last` term, if that was a product, under one more condition.
    """
    found = [prior.new_zeros(0, 3, 4)]
    for slopes in model.marginal_slopes(x)[:2]:
        size, columns = slopes.abs().topk(min(CONDITIONS, len(slopes)))
        if len(columns := columns[size > LEAST_SLOPE]) >= 3:
            triples = columns[torch.combinations(torch.arange(len(columns)), 3).to(columns.device)]
            found += [shapes.switches(triples, sign * slopes[triples] > 0) for sign in (1, -1)]
    if last is not None and len(last) == 2 and last[0, 0] != last[1, 0]:
        columns = torch.arange(len(prior), device=prior.device)
        columns = columns[(columns[:, None] != last[:, 0]).all(1), None]
        for side in (columns >= 0, columns < 0):
            found.append(torch.cat([last.expand(len(columns), -1, -1), shapes.switches(columns, side)], 1))
    factors = torch.cat(found)
    return Candidates(factors, prior[factors[..., 0].long()].sum(1) + torch.tensor(6.0).log() - RULE)


def _hopeful(odds: Tensor, most: int = SHORTLIST) -> Int[Tensor, " place"]:
    best, places = odds.topk(min(most, len(odds)))
    return places[best > -UNDERRATED]
