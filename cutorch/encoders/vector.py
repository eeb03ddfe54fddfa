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


@dataclass(frozen=True)
class Vector:
    """Cells are arrays of one length.

    Attributes:
        columns: A list, or a pattern such as "gene_*". The encoder's key then names this block of columns.
    """

    columns: str | Sequence[str] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.columns, str | None):
            if not pd.api.types.is_list_like(self.columns):
                raise InputError(
                    f"Vector's columns is {self.columns!r}. Give a list, or a pattern such as 'gene_*'."
                )
            object.__setattr__(self, "columns", tuple(map(str, self.columns)))

    def learn(self, table: pd.DataFrame) -> "VectorReader":
        if self.columns is not None:
            return VectorReader([str(each) for each in table.columns], False)
        lengths = Counter(np.size(each) for each in table.iloc[:, 0] if not is_missing(each))
        return VectorReader(
            [f"{table.columns[0]}[{at}]" for at in range(max(lengths, key=lengths.__getitem__, default=0))],
            True,
        )


@dataclass(frozen=True)
class VectorReader:
    trains: ClassVar[bool] = False
    embeds: ClassVar[bool] = False
    names: list[str]
    in_cells: bool

    def read(self, table: pd.DataFrame) -> Cells:
        limits.check_size(len(table), len(self.names), f"The vectors of {table.columns[0]!r}")
        if self.in_cells:
            x = self._stacked(table.iloc[:, 0])
        else:
            x = np.column_stack([np.asarray(finite_numbers(each), np.float32) for _, each in table.items()])
        return Cells(~np.isnan(x).all(1), lambda _: (), lambda rows, _: [x[rows]])

    def _stacked(self, column: pd.Series) -> Block:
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
        """The hazards' own deep member reads the vector's views."""
