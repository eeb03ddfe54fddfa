"""A module of the user's own, which maps a batch of arrays to (row, feature)."""

import copy
from collections import Counter
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
import pandas as pd
import torch
from torch import nn

from cutorch.core.errors import InputError
from cutorch.encoders.arrays import OnDisk, array_of, sampled
from cutorch.encoders.protocol import Cells
from cutorch.parallel.tensors import UNTOUCHED

TRIED = 3  # Rows on which the module is tried before any training.


@dataclass(frozen=True)
class Own:
    """A checkpoint holds the column's `name`, and asks for the module again."""

    name: str
    module: nn.Module = field(repr=False, metadata=UNTOUCHED)

    def learn(self, table: pd.DataFrame) -> "OwnReader":
        arrays = sampled(table.iloc[:, 0], array_of, 50)
        shape = Counter(each.shape for each in arrays).most_common(1)[0][0]
        batch = np.stack([next(each for each in arrays if each.shape == shape)] * TRIED)
        # Whole numbers may be the tokens of an embedding, or the pixels of a picture.
        embeds = any(isinstance(each, nn.Embedding | nn.EmbeddingBag) for each in self.module.modules())
        reader = OwnReader(self, list(shape), "int64" if embeds and batch.dtype.kind in "iu" else "float32")
        who = f"The encoder of {self.name!r}, a {type(self.module).__name__},"
        try:
            with torch.no_grad(), torch.random.fork_rng([]):
                output = reader.network().eval()(torch.from_numpy(batch.astype(reader.dtype)))
        except Exception as error:
            raise InputError(
                f"{who} fails on a batch of shape {batch.shape}: {error} Correct the module or the cells."
            ) from error
        if (
            not isinstance(output, torch.Tensor)
            or output.dim() != 2
            or len(output) != TRIED
            or not output.shape[1]
        ):
            gave = (
                f"the shape {tuple(output.shape)}"
                if isinstance(output, torch.Tensor)
                else f"a {type(output).__name__}"
            )
            raise InputError(
                f"{who} gave {gave} for {TRIED} rows. Return a tensor of the shape (row, feature)."
            )
        return reader


@dataclass(frozen=True)
class OwnReader:
    trains: ClassVar[bool] = True
    embeds: ClassVar[bool] = False
    encoder: Own
    shape: list[int]
    dtype: str

    def read(self, table: pd.DataFrame) -> Cells:
        stored = OnDisk(table.iloc[:, 0], array_of, tuple(self.shape), self.dtype)
        start = sum(
            float(each.detach().double().sum())
            for each in self.encoder.module.parameters()
            if not nn.parameter.is_lazy(each)
        )
        digest = f"{stored.digest} {self.encoder.module} {start}"
        return Cells(stored.present, lambda rows: (stored.take(rows),), lambda *_: [], digest)

    def labels(self) -> list[list[str]]:
        return []

    def network(self) -> nn.Module:
        return copy.deepcopy(self.encoder.module).cpu().float()
