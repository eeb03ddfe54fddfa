"""Layers that hold a network for each fold, and run them all at once.

Small networks spend their time on the overhead of each operation. Batching pays it once, and fills a GPU.
Every parameter and buffer has the fold as its first axis, of length 1 if the folds share it. With repeated
splits, each split's folds follow those of the one before. No weight is shared between folds.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import TypeVar

import torch
from jaxtyping import Float
from torch import Tensor, nn
from torch.nn.functional import silu

from cutorch.parallel.tensors import map_tensors, tensors_in

Value = TypeVar("Value")

ALL = slice(None)
BIAS_GAIN = 0.5  # Spreads the first layer's bends over the bulk of a standardised covariate.


def only(fold: int | None) -> slice:
    """One fold, or with None all of them."""
    return ALL if fold is None else slice(fold, fold + 1)


def of_folds(value: Value, folds: slice) -> Value:
    """These folds' part of a module, or of any tensors whose first axis is the fold."""
    return map_tensors(lambda each: each if len(each) == 1 else each[folds], value)


def combined(join: Callable[[list[Tensor]], Tensor], values: Sequence[Value]) -> Value:
    """One module or container from several like it. With `torch.cat`, it is the inverse of `of_folds`."""

    def listed(value: Value) -> list[Tensor]:
        """In the order in which `map_tensors` meets them."""
        return (
            [*value.buffers(), *value.parameters()] if isinstance(value, nn.Module) else [*tensors_in(value)]
        )

    joined = (join(list(own)).detach() for own in zip(*map(listed, values), strict=True))
    return map_tensors(lambda _: next(joined), values[0])


def hold(module: nn.Module, **buffers: Tensor | None) -> None:
    for name, value in buffers.items():
        module.register_buffer(name, value)


class FoldLinear(nn.Module):
    """An affine map for each fold and member. It computes in the precision of its input."""

    def __init__(
        self,
        weight: Float[Tensor, "fold member output input"],
        bias: Float[Tensor, "fold member output 1"] | None = None,
    ) -> None:
        super().__init__()
        self.weight = nn.Parameter(weight)
        self.bias = None if bias is None else nn.Parameter(bias)

    def forward(
        self, x: Float[Tensor, "#fold #member input row"], folds: slice = ALL, mask: Tensor | None = None
    ) -> Float[Tensor, "fold member output row"]:
        weight = self.weight[folds].to(x.dtype)
        weight = weight if mask is None else weight * mask
        # Where the members read the same input, one product serves them all.
        y = (
            (weight.flatten(1, 2) @ x[:, 0]).unflatten(1, weight.shape[1:3])
            if x.shape[1] == 1
            else weight @ x
        )
        return y if self.bias is None else y + self.bias[folds].to(x.dtype)

    def extra_repr(self) -> str:
        folds, members, outputs, inputs = self.weight.shape
        return f"{folds=}, {members=}, {inputs=}, {outputs=}, bias={self.bias is not None}"


class Perceptron(nn.Module):
    """Hidden layers with SiLU activations, and a linear output layer."""

    learning_rate_factor = 0.4  # Linear slopes have further to go than these weights.

    def __init__(self, layers: Sequence[FoldLinear], dropout_rate: float = 0.0) -> None:
        super().__init__()
        self.layers, self.dropout_rate = nn.ModuleList(layers), dropout_rate
        self.dropout = nn.Dropout(dropout_rate)
        self.eval()

    @classmethod
    def drawn(
        cls, folds: int, sizes: Sequence[int], random: torch.Generator, gain: float, dropout_rate: float
    ) -> "Perceptron":
        """`sizes` are the inputs, each hidden layer's width, and the outputs; `gain` scales the last."""

        def draw(outputs: int, inputs: int) -> Tensor:
            return torch.randn(folds, 1, outputs, inputs, generator=random) / max(inputs, 1) ** 0.5

        layers = [FoldLinear(draw(sizes[1], sizes[0]), BIAS_GAIN * draw(sizes[1], 1))]
        for inputs, outputs in pairwise(sizes[1:-1]):
            layers.append(FoldLinear(draw(outputs, inputs), torch.zeros(folds, 1, outputs, 1)))
        return cls([*layers, FoldLinear(gain * draw(sizes[-1], sizes[-2]))], dropout_rate)

    @property
    def weights(self) -> list[Tensor]:
        return [layer.get_parameter("weight") for layer in self.layers]

    def forward(
        self, x: Float[Tensor, "#fold 1 input row"], folds: slice = ALL
    ) -> Float[Tensor, "fold member output row"]:
        *hidden, last = self.layers
        for layer in hidden:
            x = self.dropout(silu(layer(x, folds)))
        return last(x, folds)
