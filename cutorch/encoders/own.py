"""A module of the user's own, which maps a batch of arrays to (row, feature)."""

import copy
from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import torch
from torch import nn
from torch.nn.parameter import is_lazy

from cutorch.core import limits
from cutorch.core.errors import InputError
from cutorch.encoders.arrays import OnDisk, array_of, sampled
from cutorch.encoders.protocol import Block, Cells, Rows, another_module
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
        has_tokens = any(isinstance(each, nn.Embedding | nn.EmbeddingBag) for each in self.module.modules())
        dtype = "int64" if has_tokens and batch.dtype.kind in "iu" else "float32"
        frozen = {each.requires_grad for each in self.module.parameters()} == {False}
        reader = OwnReader(self, list(shape), dtype, _fixed(self.module), frozen)
        who = f"The encoder of {self.name!r}, a {type(self.module).__name__},"
        if reader.trains and any(isinstance(each, torch.jit.ScriptModule) for each in self.module.modules()):
            raise InputError(
                f"{who} holds TorchScript, of which the folds cannot train copies. Give the module as Python "
                "made it, or freeze all its parameters."
            )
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
        if reader.embeds:
            limits.check_size(len(table), output.shape[1], f"The features of {self.name!r}")
        return reader


def _fixed(module: nn.Module) -> dict[str, np.ndarray]:
    """Its frozen parameters and its buffers."""
    return {
        name: (each.float() if each.is_floating_point() else each).cpu().numpy().copy()
        for name, each in module.state_dict(keep_vars=True).items()
        if isinstance(each, torch.Tensor) and not each.requires_grad and not is_lazy(each)
    }


@dataclass(frozen=True)
class OwnReader:
    """With what a checkpoint needs to rebuild the module, but for each fold's trained weights.

    Attributes:
        fixed: The weights that no fold trains. A module that is built again need not have the same.
        embeds: Whether those are all its weights. It is then run once, as a pretrained model is.
    """

    encoder: Own
    shape: list[int]
    dtype: str
    fixed: dict[str, np.ndarray] = field(default_factory=dict)
    embeds: bool = False

    def __post_init__(self) -> None:
        module = self.encoder.module
        state = module.state_dict(keep_vars=True)
        for name, each in self.fixed.items():
            if name not in state or not (is_lazy(state[name]) or state[name].shape == each.shape):
                raise another_module(module, f"it lacks {name} of the shape {each.shape}")
        if self.embeds and (more := dict(module.named_parameters()).keys() - self.fixed.keys()):
            raise another_module(module, f"it has {min(more)} besides")

    @property
    def trains(self) -> bool:
        return not self.embeds

    def read(self, table: pd.DataFrame) -> Cells:
        stored = OnDisk(table.iloc[:, 0], array_of, tuple(self.shape), self.dtype)
        start = sum(
            float(each.detach().double().sum())
            for each in self.encoder.module.parameters()
            if not is_lazy(each)
        )
        digest = f"{stored.digest} {self.encoder.module} {start}"
        frozen = [self.network().eval()] if self.embeds else []

        @torch.no_grad()
        def views(rows: Rows, device: torch.device) -> list[Block]:
            return [each.to(device)(stored.take(rows).to(device)).float().cpu().numpy() for each in frozen]

        return Cells(stored.present, lambda rows: (stored.take(rows),), views, digest)

    def labels(self) -> list[list[str]]:
        return []

    def network(self) -> nn.Module:
        module = copy.deepcopy(self.encoder.module).cpu().float()
        module.load_state_dict({name: torch.tensor(each) for name, each in self.fixed.items()}, strict=False)
        for name, each in module.named_parameters():
            if each.requires_grad == (name in self.fixed) and each.is_leaf:
                each.requires_grad = name not in self.fixed
        return module
