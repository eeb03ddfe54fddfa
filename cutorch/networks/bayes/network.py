"""The network's formula, and its draws from the posterior. Each output is

Σ lines + Σ waves + Σ out · |into · x| + Σ out · sigmoid(into · x) + Σ slope · term

A term is a product of three factors. Each is a step, a hinge, a ramp or a line in one input, or else 1.
"""

from typing import NamedTuple

import torch
from jaxtyping import Float, Int
from torch import Tensor, nn

from cutorch.networks.bayes.features import Columns, Features, pick
from cutorch.networks.layers import ALL, hold

ACTIVATIONS = (torch.abs, torch.sigmoid)  # Bowls and products; and curves that level off.


class Weights(NamedTuple):
    linear: Float[Tensor, "fold output feature"]
    into: Float[Tensor, "fold activation unit input+1"]
    out: Float[Tensor, "fold output activation unit"]
    slopes: Float[Tensor, "fold output term"]


def outputs(
    weights: Weights, features: Features, terms: Float[Tensor, "fold term row"]
) -> Float[Tensor, "fold output row"]:
    # Features that the folds share lose their first axis, so that one product serves all.
    total = torch.baddbmm(weights.linear @ features.linear.squeeze(0), weights.slopes, terms)
    for activation, into, out in zip(ACTIVATIONS, weights.into.unbind(1), weights.out.unbind(2), strict=True):
        total = torch.baddbmm(total, out, activation(into @ features.inputs.squeeze(0)))
    return total


def factor(shape: Float[Tensor, "*any 4"], place: Float[Tensor, "*any row"]) -> Float[Tensor, "*any row"]:
    """It goes straight from `bottom` at `start` to `top` at `end`, and is flat beyond them."""
    start, end, bottom, top = shape[..., None].unbind(-2)
    return torch.lerp(bottom, top, ((place - start) / (end - start)).clamp(0, 1))


def factors(
    inputs: Int[Tensor, " fold *any"], shapes: Float[Tensor, "fold *any 4"], features: Features
) -> Float[Tensor, "fold *any row"]:
    return factor(shapes, pick(features.places, inputs))


class Network(nn.Module):
    """Each fold's draws: the `Weights`, the outputs' `bias`, and the terms' `inputs` and `shapes`.

    Attributes:
        used: Among the terms of all its draws, those with a slope; then idle ones, as the folds differ.
    """

    linear: Float[Tensor, "fold draw output feature"]
    into: Float[Tensor, "fold draw activation unit input+1"]
    out: Float[Tensor, "fold draw output activation unit"]
    slopes: Float[Tensor, "fold draw output term"]
    bias: Float[Tensor, "fold draw output 1"]
    inputs: Int[Tensor, "fold draw term factor"]
    shapes: Float[Tensor, "fold draw term factor 4"]
    used: Int[Tensor, "fold used"]

    def __init__(self, columns: Columns, **draws: Tensor) -> None:
        super().__init__()
        self.columns = columns
        hold(self, inputs=draws.pop("inputs"), shapes=draws.pop("shapes"))
        for name, weight in draws.items():
            setattr(self, name, nn.Parameter(weight))
        is_used = (self.slopes != 0).any(2).flatten(1)
        hold(
            self, used=is_used.argsort(dim=1, descending=True, stable=True)[:, : max(is_used.sum(1).max(), 1)]
        )

    def forward(self, x: Float[Tensor, "row column"], folds: slice = ALL) -> Float[Tensor, "fold output row"]:
        """The mean over the draws, which is one wider network."""
        return self.mean(self.columns(x, folds), folds)

    def mean(self, features: Features, folds: slice) -> Float[Tensor, "fold output row"]:
        linear, into, out, slopes, bias, shapes = self._stored(folds, features)
        terms = (each.flatten(1, 2) for each in (self.inputs[folds], shapes, slopes.mT))
        inputs, shapes, slopes = (pick(each, self.used[folds]) for each in terms)
        into, out, count = into.movedim(1, 2).flatten(2, 3), out.movedim(1, 3).flatten(3), linear.shape[1]
        weights = Weights(linear.mean(1), into, out / count, slopes.mT / count)
        return outputs(weights, features, factors(inputs, shapes, features).prod(2)) + bias.mean(1)

    def draws(self, features: Features, fold: int) -> Float[Tensor, "draw output row"]:
        """One fold's, from that fold's `features`."""
        *weights, bias, shapes = self._stored(fold, features)
        return (
            outputs(Weights(*weights), features, factors(self.inputs[fold], shapes, features).prod(2)) + bias
        )

    def _stored(self, folds: slice | int, features: Features) -> list[Tensor]:
        stored = self.linear, self.into, self.out, self.slopes, self.bias, self.shapes
        return [each[folds].to(features.linear) for each in stored]

    def extra_repr(self) -> str:
        folds, draws, count, activations, units = self.out.shape
        return (
            f"{folds=}, {draws=}, outputs={count}, units={activations * units}, terms={self.slopes.shape[3]}"
        )
