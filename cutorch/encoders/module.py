"""A module of the user's own as an encoder: its settings, and the batches that its `collate` makes."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.utils._pytree import tree_map_only

from cutorch.core.errors import InputError
from cutorch.core.settings import check_count, check_number
from cutorch.parallel.tensors import UNTOUCHED

Arguments = tuple[list[Any], dict[str, Any]]  # By position, and by name.


@dataclass(frozen=True)
class Module:
    """An encoder of your own: a module from a batch of cells to (row, feature).

    Its features are read as they are. Each fold also fits a last layer to them and then tunes a copy, which
    is kept only if it beats that layer on held-out rows. Parameters that need no gradient stay frozen.

    Attributes:
        learning_rate: Adam's greatest, for the module's parameters. None takes 0.01.
        steps: The most steps of tuning, which stops early if it gains nothing. None takes more for more rows.
        batch_size: The rows in a step, and in a batch of predictions. None takes up to 128.
        collate: From a list of cells to a batch. A tuple is spread over the module's arguments, and a dict
            over its keywords, if it takes them. None stacks arrays or `.npy` files of one shape.
    """

    module: nn.Module = field(repr=False, metadata=UNTOUCHED)
    learning_rate: float | None = None
    steps: int | None = None
    batch_size: int | None = None
    collate: Callable[[list[Any]], Any] | None = field(default=None, metadata=UNTOUCHED)

    def __post_init__(self) -> None:
        if not isinstance(self.module, nn.Module):
            raise InputError(f"Module's module is {self.module!r}. Give an instance of a torch.nn.Module.")
        if self.learning_rate is not None:
            check_number(self, "learning_rate", 1e-8, 10)
        check_count(self, "steps", 1, 100_000, optional=True)
        check_count(self, "batch_size", 1, 4096, optional=True)
        if not (self.collate is None or callable(self.collate)):
            raise InputError(f"Module's collate is {self.collate!r}. Give a function of a list of cells.")


class Called(nn.Module):
    """A module that is given its `Arguments` as two containers."""

    def __init__(self, module: nn.Module) -> None:
        super().__init__()
        self.module = module

    def forward(self, placed: list[Any], named: dict[str, Any]) -> Tensor:
        return self.module(*placed, **named)


def arguments_of(module: nn.Module, batch: Any) -> Arguments:
    """What `collate` gave, as the module takes it, with arrays as tensors and doubles as floats."""
    batch = tree_map_only((np.ndarray, Tensor), _single, batch)
    if isinstance(batch, Mapping):
        spread: Arguments = [], dict(batch)
    elif isinstance(batch, tuple) and len(batch) > 1 and not hasattr(batch, "to"):
        spread = list(batch), {}
    else:
        return [batch], {}
    try:
        inspect.signature(module.forward).bind(*spread[0], **spread[1])
    except (TypeError, ValueError):
        return [batch], {}
    return spread


def _single(array: Any) -> Any:
    if isinstance(array, np.ndarray) and array.dtype.kind in "biuf":
        array = torch.tensor(np.ascontiguousarray(array))
    return array.float() if isinstance(array, Tensor) and array.dtype == torch.float64 else array


def layout_of(batch: Any) -> Any:
    """A batch with no values: each tensor's type and shape stand in its place, as in "float32 2 7"."""
    if isinstance(batch, Tensor):
        return " ".join([str(batch.dtype).removeprefix("torch."), *map(str, batch.shape)])
    if isinstance(batch, Mapping):
        return {str(name): layout_of(part) for name, part in batch.items()}
    return list(map(layout_of, batch)) if isinstance(batch, list | tuple) else None


def made_up(layout: Any, low: float, high: float) -> Any:
    """A batch that is no patient's. Its integers and flags, which may be lengths or masks, are all 0 or 1."""

    def tensor(described: str) -> Tensor:
        name, *sides = described.split()
        dtype, shape = getattr(torch, name), list(map(int, sides))
        values = np.random.RandomState(0).uniform(low, high, shape)
        return torch.tensor(values if dtype.is_floating_point else np.full(shape, low >= 0)).to(dtype)

    return tree_map_only(str, tensor, layout)
