"""The protocol of an encoder: frozen views of its cells, and perhaps a network for each fold to train."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd
import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor, nn

from cutorch.core.errors import InputError
from cutorch.core.limits import FEWEST_PATIENTS
from cutorch.core.wording import counted, listed

RowIndex = Int[np.ndarray, " row"]
Block = Float[np.ndarray, "row column"]

AT_ONCE = 128  # The most rows in a batch, unless the user says otherwise.


class Tuning(NamedTuple):
    """How a network is trained that starts as the one which gave the views. None takes the default.

    Attributes:
        check: Refuses a tuned network that no fold could use.
    """

    learning_rate: float
    steps: int | None = None
    batch_size: int | None = None
    check: Callable[[nn.Module], object] | None = None


@dataclass(frozen=True)
class Cells:
    """A column's cells, read and checked.

    Attributes:
        present: False for an empty note, no picture or no records.
        batch: Gives some rows as the arguments of the reader's network.
        views: Gives some rows' frozen views, in blocks of like columns. On the device, if it needs one.
        digest: Of the content, for the name of a training checkpoint.
        gauges: A few named numbers for each row, or NaN, that show what kind of input it is: its scale, or
            a measurement's value. New rows are held against the training rows on these.
        known: Of each row's words or codes, how many training knew, and how many there are.
        bulk: The share of a batch that each row fills, or that all do. A long note fills more.
        decodes: Whether `batch` takes long enough to be worth workers.
    """

    present: Bool[np.ndarray, " row"]
    batch: Callable[[RowIndex], tuple[Any, ...]]
    views: Callable[[RowIndex, torch.device], list[Block]]
    digest: str = ""
    gauges: Mapping[str, Float[np.ndarray, " row"]] = field(default_factory=dict)
    known: tuple[Int[np.ndarray, " row"], Int[np.ndarray, " row"]] | None = None
    bulk: Float[np.ndarray, " row"] | float = 1 / AT_ONCE
    decodes: bool = False
    tuning: Tuning | None = None

    def bulk_of(self, rows: RowIndex) -> Float[np.ndarray, " row"]:
        return np.broadcast_to(self.bulk, self.present.shape)[rows]


class Reader(Protocol):
    """All that an encoder learns from the cells alone, such as a vocabulary. A checkpoint stores it."""

    @property
    def trains(self) -> bool: ...

    @property
    def embeds(self) -> bool:
        """Whether its views hold an embedding, whose directions each fold should learn."""
        ...

    def read(self, table: pd.DataFrame) -> Cells: ...

    def labels(self) -> list[list[str]]:
        """What each column stands for, in the first blocks of views."""
        ...

    def network(self) -> nn.Module | None:
        """A new, untrained network from a `batch` to (row, feature), if the reader trains one."""
        ...


class Encoder(Protocol):
    def learn(self, table: pd.DataFrame) -> Reader:
        """The reader that the encoder's own columns call for."""
        ...


@dataclass(frozen=True)
class Ragged:
    """Each row's items, end to end, so that a long row costs the others nothing."""

    items: tuple[np.ndarray, ...]
    counts: Int[np.ndarray, " row"]

    @cached_property
    def _starts(self) -> Int[np.ndarray, " row"]:
        return self.counts.cumsum() - self.counts

    def take(self, rows: RowIndex) -> tuple[np.ndarray, ...]:
        """The place in `rows` of each of their items, then the items."""
        counts = self.counts[rows]
        owner = np.repeat(np.arange(len(rows)), counts)
        places = np.arange(len(owner)) + (self._starts[rows] - counts.cumsum() + counts)[owner]
        return owner, *(each[places] for each in self.items)

    def batch(self, rows: RowIndex) -> tuple[Tensor, ...]:
        """A tensor with a zero for each row, then what `take` gives, as tensors."""
        return torch.zeros(len(rows), dtype=torch.float32), *map(torch.from_numpy, self.take(rows))


def strongest(
    values: Float[Tensor, "item feature"], owner: Tensor, rows: int
) -> Float[Tensor, "row feature"]:
    """Each feature's maximum over a row's items, and at least 0."""
    index = owner[:, None].expand_as(values)
    return values.new_zeros(rows, values.shape[1]).scatter_reduce(0, index, values, "amax")


def commonest(patients: Mapping[Any, int], most: int) -> list[Any]:
    """The commonest words or codes, in a fixed order. One that few patients have could identify them."""
    common = (each for each, count in patients.items() if count >= FEWEST_PATIENTS)
    return sorted(common, key=lambda each: (-patients[each], each))[:most]


def bad_cells(column: pd.Series, places: Sequence[int] | np.ndarray, fault: str, way_out: str) -> InputError:
    rows = listed(column.index[list(places)].tolist())
    return InputError(f"Column {column.name!r} {fault} in {counted(len(places), 'row')}: {rows}. {way_out}")


def another_module(module: nn.Module, fault: str) -> InputError:
    return InputError(
        f"The {type(module).__name__} is not the module that was trained: {fault}. Give one that is built "
        "alike."
    )


def is_missing(cell: object) -> bool:
    return not cell.strip() if isinstance(cell, str) else pd.api.types.is_scalar(cell) and bool(pd.isna(cell))


def not_finite(name: str) -> InputError:
    return InputError(
        f"The encoder of {name!r} gave NaN or infinity. Look for the log or the root of a negative number, a "
        "division by zero as on a flat signal, or weights that are NaN; then correct the module or the cells."
    )
