"""What every model reads: hazards, propensity and heads alike."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor
from torch.nn.functional import pad

SHARED, NOBODY = -1, -2


@dataclass(frozen=True)
class Schema:
    """What is known of each column before any outcome is seen.

    Attributes:
        block: Columns of one block compete with each other, so a block of many needs more evidence.
        screened: Whether a fold's networks read it only on evidence from that fold's training rows.
        category: For a level of a category with many, that category's number from 1; else 0.
        is_view: Whether it is a view of the encoded covariates. A user's own model gets those alone.
        owner: The fold whose encoder learnt it, and which alone may read it; or `SHARED`.
    """

    block: Int[Tensor, " column"]
    screened: Bool[Tensor, " column"]
    category: Int[Tensor, " column"]
    is_view: Bool[Tensor, " column"]
    owner: Int[Tensor, " column"]

    @classmethod
    def plain(cls, columns: int, owner: int = SHARED) -> "Schema":
        zero = torch.zeros(columns, dtype=torch.long)
        return cls(zero, zero > 0, zero, zero > 0, zero + owner)

    def __len__(self) -> int:
        return len(self.block)

    def __getitem__(self, columns: Tensor) -> "Schema":
        return Schema(*(each[columns] for each in vars(self).values()))

    def then(self, other: "Schema") -> "Schema":
        """With further columns, in blocks of their own."""
        other = replace(other, block=other.block + pad(self.block, (1, 0)).max() + 1)
        return Schema(*map(torch.cat, zip(vars(self).values(), vars(other).values(), strict=True)))

    def visible(self, fold: int) -> Int[Tensor, " column"]:
        return torch.where((self.owner == SHARED) | (self.owner == fold))[0]

    def without(self, columns: range) -> "Schema":
        return replace(self, owner=self.owner.index_fill(0, torch.tensor(columns), NOBODY))

    def for_user(self, fold: int) -> list[int]:
        """The columns that a user's own model is given."""
        visible = self.visible(fold)
        return visible[~self.is_view[visible]].tolist()

    def users_columns(self, folds: int) -> list[list[int]] | None:
        """`for_user` of each fold, or None if that is every column."""
        columns = [self.for_user(fold) for fold in range(folds)]
        return None if all(len(each) == len(self) for each in columns) else columns

    @property
    def rivals(self) -> Float[Tensor, " column"]:
        """The size of each column's block."""
        return self.block.bincount()[self.block].float()


class Encoded(NamedTuple):
    """Where one encoder's columns stand, and what those with a meaning stand for: words, codes or genes."""

    columns: range
    labels: dict[int, str]


@dataclass(frozen=True)
class Inputs:
    """Rows as the models read them. From these, each fold may build further features of its own.

    Attributes:
        x: The encoded covariates, the views of them, then what each encoder gives; all standardised.
        raw: The columns that encoders, or a user's own hazards, read untouched.
    """

    x: Float[np.ndarray, "row column"]
    raw: pd.DataFrame
    schema: Schema
    encoded: dict[str, Encoded] = field(default_factory=dict)

    def present(self, encoder: str) -> Int[np.ndarray, " row"]:
        """The rows with something for it to read. Its first column marks an empty cell."""
        return np.flatnonzero(self.x[:, self.encoded[encoder].columns.start] <= 0)
