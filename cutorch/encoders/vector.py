"""Vectors: an embedding, or a block of plain columns such as genes. Each has views of its own."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd

from cutorch.core import limits
from cutorch.core.errors import InputError
from cutorch.data.covariates.numeric import finite_numbers
from cutorch.encoders.protocol import Block, Cells, bad_cells, is_missing

FEW_COLUMNS = 64  # Up to so many, each column of a vector is a gauge.
SIGNAL_LENGTH, SIGNAL_LAGS, SIGNAL_ERRORS = 16, 8, 5.0


@dataclass(frozen=True)
class Vector:
    """An encoder of vectors: cells that are arrays of one length, or a block of columns.

    Attributes:
        columns: A list, or a pattern such as "gene_*". The encoder's key then names this block of columns.
    """

    columns: str | Sequence[str] | None = None

    def __post_init__(self) -> None:
        if isinstance(self.columns, str | None):
            return
        if not pd.api.types.is_list_like(self.columns):
            raise InputError(f"Vector's columns is {self.columns!r}. Give a list, or a pattern, as 'gene_*'.")
        object.__setattr__(self, "columns", tuple(map(str, self.columns)))

    def learn(self, table: pd.DataFrame) -> "VectorReader":
        if self.columns is not None:
            return VectorReader([str(each) for each in table.columns], False)
        lengths = Counter(np.size(each) for each in table.iloc[:, 0] if not is_missing(each))
        length = max(lengths, key=lengths.__getitem__, default=0)
        return VectorReader([f"{table.columns[0]}[{at}]" for at in range(length)], True)


@dataclass(frozen=True)
class VectorReader:
    """A reader of vectors, whose numbers are `in_cells` of one column, or else in a column each."""

    trains: ClassVar[bool] = False
    embeds: ClassVar[bool] = False
    names: list[str]
    in_cells: bool

    def read(self, table: pd.DataFrame) -> Cells:
        limits.check_size(len(table), len(self.names), f"The vectors of {table.columns[0]!r}")
        if self.in_cells:
            x = self.stacked(table.iloc[:, 0])
        else:
            x = np.column_stack([np.asarray(finite_numbers(each), np.float32) for _, each in table.items()])
        gauges = size_gauges(x)
        if len(self.names) <= FEW_COLUMNS:
            gauges |= {f"value of {name!r}": values for name, values in zip(self.names, x.T, strict=True)}
        return Cells(~np.isnan(x).all(1), lambda _: (), lambda rows, _: [x[rows]], gauges=gauges)

    def stacked(self, column: pd.Series) -> Block:
        x, wrong = np.full((len(column), len(self.names)), np.nan, np.float32), []
        for at, cell in enumerate(column):
            try:
                if not is_missing(cell):
                    x[at] = np.asarray(cell, np.float32).reshape(len(self.names))
            except (TypeError, ValueError):
                wrong.append(at)
        if wrong := sorted({*wrong, *np.flatnonzero(np.isinf(x).any(1))}):
            fault = f"has no array of {len(self.names):,} finite numbers"
            raise bad_cells(column, wrong, fault, "Give arrays of one length, or leave those cells empty.")
        return x

    def labels(self) -> list[list[str]]:
        return [self.names]

    def network(self) -> None:
        """None: the hazards' own network reads the vector's views."""


def size_gauges(x: Block) -> dict[str, np.ndarray]:
    """The mean and the root mean square of each row's known values."""
    known = ~np.isnan(x)
    count = np.where(known.any(1), known.sum(1), np.nan)
    x = np.where(known, x, 0)
    mean, size = x.sum(1, dtype=float) / count, np.sqrt(np.einsum("rc,rc->r", x, x, dtype=float) / count)
    # The mean of a centred cell is rounding error, whose size depends on the type of number.
    return {"mean": mean * (np.abs(mean) > 1e-3 * size), "root mean square": size}


def looks_like_signal(x: Block) -> bool:
    """Whether the order of the columns matters, as it does in a waveform and does not in an embedding.

    It does if, over the rows, columns a few places apart correlate otherwise than columns taken at random.
    """
    x = np.nan_to_num(x - np.nansum(x, 0) / np.isfinite(x).sum(0).clip(min=1))
    if (length := x.shape[1]) < SIGNAL_LENGTH:
        return False
    x /= np.linalg.norm(x, axis=0).clip(min=1e-30)
    shuffled = x[:, np.random.default_rng(0).permutation(length)]
    lags = range(1, SIGNAL_LAGS + 1)
    near, far = ([(own[:, lag:] * own[:, :-lag]).sum(0) for lag in lags] for own in (x, shuffled))
    chance = np.concatenate(far)
    errors = [abs(pairs.mean() - chance.mean()) * len(pairs) ** 0.5 for pairs in near]
    return bool(max(errors) > SIGNAL_ERRORS * chance.std() + 1e-6)
