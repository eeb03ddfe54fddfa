"""A module of the user's own, which maps a batch of arrays to (row, feature)."""

import copy
import zlib
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import torch
from jaxtyping import Float
from torch import Tensor, nn
from torch.nn.parameter import is_lazy

from cutorch.core import limits
from cutorch.core.errors import InputError
from cutorch.encoders.arrays import Gauged, OnDisk, UnusableError, array_of, sampled
from cutorch.encoders.protocol import Block, Cells, RowIndex, another_module
from cutorch.encoders.vector import FEW_COLUMNS, size_gauges
from cutorch.parallel.tensors import UNTOUCHED

SAMPLE, TRIED = 50, 4  # Cells from which the shape is learnt; of those, the ones that try the module.
FEW_CHANNELS = 16
BATCH_NOISE, MACHINE_NOISE = 1e-4, 2e-3  # How far rounding may move an output, as a share of the largest.


@dataclass(frozen=True)
class Own:
    """A module as an encoder. A checkpoint holds the column's `name`, and asks for the module again."""

    name: str
    module: nn.Module = field(repr=False, metadata=UNTOUCHED)

    def learn(self, table: pd.DataFrame) -> "OwnReader":
        arrays = sampled(table.iloc[:, 0], array_of, SAMPLE)
        shape = Counter(array.shape for array in arrays).most_common(1)[0][0]
        distinct = {array.tobytes(): array for array in arrays if array.shape == shape}
        batch = np.stack(([*distinct.values()] * TRIED)[:TRIED])
        # Whole numbers may be the tokens of an embedding, or the pixels of a picture.
        has_tokens = any(isinstance(part, nn.Embedding | nn.EmbeddingBag) for part in self.module.modules())
        dtype = "int64" if has_tokens and batch.dtype.kind in "iu" else "float32"
        frozen = {weight.requires_grad for weight in self.module.parameters()} == {False}
        if not frozen and any(isinstance(part, torch.jit.ScriptModule) for part in self.module.modules()):
            raise self.refusal(
                "holds TorchScript, of which the folds cannot train copies. Give the module as Python made "
                "it, or freeze all its parameters."
            )
        reader = OwnReader(self, list(shape), dtype, _fixed(self.module), frozen)
        features = self._try(reader, batch.astype(dtype))
        if frozen:
            limits.check_size(len(table), features, f"The features of {self.name!r}")
        low, high = (float(f"{end:.1g}") for end in np.quantile(batch.astype(np.float32), (0.1, 0.9)))
        reader = replace(reader, usual=(low, high))
        return replace(reader, probe=reader.probed())

    @torch.no_grad()
    def _try(self, reader: "OwnReader", batch: np.ndarray) -> int:
        """The number of the module's features. One that no fold could use is refused."""
        run = partial(self._run, reader.network())
        together = run(batch)
        if not all(_alike(run(batch[pair]), together[pair], BATCH_NOISE) for pair in ([3, 1], [2, 0])):
            raise self.refusal(
                "gives a patient features that depend on the other patients in the batch, or on chance. The "
                "first axis is the patient: look for a missing batch_first=True, a mean, a softmax or a "
                "reshape over that axis, or dropout that stays on in eval mode."
            )
        return (run(batch, training=True) if reader.trains else together).shape[1]

    def _run(self, network: nn.Module, cells: np.ndarray, training: bool = False) -> Tensor:
        try:
            with torch.random.fork_rng([]):
                output = network.train(training)(torch.tensor(cells))
        except InputError:
            raise
        except Exception as error:
            fault = f"fails on a batch of shape {cells.shape}: {error} Correct the module or the cells."
            raise self.refusal(fault) from error
        shape = tuple(output.shape) if isinstance(output, Tensor) else ()
        if len(shape) != 2 or shape[0] != len(cells) or not shape[1]:
            gave = f"the shape {shape}" if shape else f"a {type(output).__name__}"
            when = f"for {len(cells)} rows{' in training mode' * training}"
            raise self.refusal(f"gave {gave} {when}. Return a tensor of the shape (row, feature).")
        _check_finite(self.name, network, cells, output)
        return output

    def refusal(self, fault: str) -> InputError:
        return InputError(f"The encoder of {self.name!r}, a {type(self.module).__name__}, {fault}")


def _alike(found: Any, expected: Any, noise: float) -> bool:
    found, expected = np.asarray(found, float), np.asarray(expected, float)
    largest = np.abs(expected[np.isfinite(expected)]).max(initial=0)
    return found.shape == expected.shape and np.allclose(found, expected, 0, noise * largest, equal_nan=True)


def _fixed(module: nn.Module) -> dict[str, np.ndarray]:
    """The module's frozen parameters and its buffers."""
    return {
        name: (value.float() if value.is_floating_point() else value).cpu().numpy().copy()
        for name, value in module.state_dict(keep_vars=True).items()
        if isinstance(value, Tensor) and not value.requires_grad and not is_lazy(value)
    }


def _check_finite(name: str, module: nn.Module, cells: Any, output: Any) -> None:
    """A forward hook that refuses an output with NaN or infinity."""
    if isinstance(output, Tensor) and not output.isfinite().all():
        raise InputError(
            f"The encoder of {name!r} gave NaN or infinity. Look for the log or the root of a negative "
            "number, a division by zero as on a flat signal, or weights that are NaN; then correct the "
            "module or the cells."
        )


@dataclass(frozen=True)
class OwnReader:
    """A reader of arrays, with what a checkpoint needs to rebuild the module but each fold's trained weights.

    Attributes:
        fixed: The weights that no fold trains. A module that is built again need not have the same.
        embeds: Whether those are all its weights. It is then run once, as a pretrained model is.
        usual: The rough range of the cells' values, from which made-up cells are drawn.
        probe: What `probed` gave at the fit. Another module of the same shapes gives something else.
    """

    encoder: Own
    shape: list[int]
    dtype: str
    fixed: dict[str, np.ndarray] = field(default_factory=dict)
    embeds: bool = False
    usual: tuple[float, float] = (0.0, 0.0)
    probe: list[np.ndarray] | None = None
    start: dict[str, np.ndarray] = field(default_factory=dict)
    layout: Any = None
    width: int = 0

    def __post_init__(self) -> None:
        module, column = self.encoder.module, f"for {self.encoder.name!r}"
        state = module.state_dict(keep_vars=True)
        for name, value in self.fixed.items():
            if name not in state or not (is_lazy(state[name]) or state[name].shape == value.shape):
                raise another_module(module, f"{column} it lacks {name} of the shape {value.shape}")
        if self.embeds and (more := dict(module.named_parameters()).keys() - self.fixed.keys()):
            raise another_module(module, f"{column} it has {min(more)} besides")
        if self.probe and not all(map(partial(_alike, noise=MACHINE_NOISE), self.probed(), self.probe)):
            raise another_module(module, f"{column} it computes other features from the same weights")

    @property
    def trains(self) -> bool:
        return not self.embeds

    @torch.no_grad()
    def probed(self) -> list[Float[np.ndarray, "row feature"]]:
        """The features of a few made-up batches, under made-up values of the weights that are trained.

        A batch on which the module fails, as one that expects a certain layout may, has no features.
        """
        network, found = self._copy().eval(), []
        batches = [self._made_up(*ends) for ends in (self.usual, (0, 1), (-2, 2))]
        with torch.random.fork_rng([]):
            if any(map(is_lazy, network.state_dict(keep_vars=True).values())):
                with suppress(Exception):
                    network(batches[0].clone())
            for name, weight in network.named_parameters():
                if weight.requires_grad and not is_lazy(weight):
                    # Unlike a Generator's, a RandomState's draws are the same in every version of NumPy.
                    draws = np.random.RandomState(zlib.crc32(name.encode())).random_sample(weight.shape)
                    values = (draws - 0.5) * (24 / weight[0].numel()) ** 0.5 if weight.dim() > 1 else draws
                    weight.copy_(torch.as_tensor(values))
            for batch in batches:
                found.append(np.zeros((0, 0), np.float32))
                with suppress(Exception):
                    found[-1] = network(batch).float().numpy()
        return found

    def _made_up(self, low: float, high: float) -> Tensor:
        """A batch of two cells that are no patient's."""
        values = np.random.RandomState(0).uniform(low, high, (2, *self.shape))
        return torch.from_numpy((values.round() if self.dtype == "int64" else values).astype(self.dtype))

    def read(self, table: pd.DataFrame) -> Cells:
        stored = OnDisk(table.iloc[:, 0], self._gauged, tuple(self.shape), self.dtype)
        module = self.encoder.module
        start = sum(float(each.detach().double().sum()) for each in module.parameters() if not is_lazy(each))
        probed = [f"{np.abs(each).sum():.3g}" for each in self.probe or ()]
        digest = f"{stored.digest} {module} {start} {probed}"
        frozen = self.network().eval() if self.embeds else None

        def batch(rows: RowIndex) -> tuple[Tensor, ...]:
            """Another cell stands in for a missing one, whose features are unused: zeros could give NaN."""
            if not stored.present.any():
                return (self._made_up(*self.usual)[[0] * len(rows)],)
            return (stored.take(np.where(stored.present[rows], rows, stored.present.argmax())),)

        @torch.no_grad()
        def views(rows: RowIndex, device: torch.device) -> list[Block]:
            if frozen is None:
                return []
            output = frozen.to(device)(cells := batch(rows)[0].to(device)).float().cpu()
            _check_finite(self.encoder.name, frozen, cells, output)
            return [output.numpy().reshape(len(rows), -1)]

        return Cells(stored.present, batch, views, digest, stored.gauges)

    def _gauged(self, cell: Any) -> Gauged:
        array = array_of(cell)
        if self.dtype == "int64":  # Tokens are no amounts.
            if (array % 1).any():
                raise UnusableError("it has fractions, and the module reads whole numbers")
            return array, {}
        values = array.astype(float)
        gauges = {name: value[0] for name, value in size_gauges(values.reshape(1, -1)).items()}
        if values.ndim == 1 and len(values) <= FEW_COLUMNS:
            gauges |= {f"value at {at}": value for at, value in enumerate(values)}
        elif values.ndim > 1 and 1 < min(values.shape) <= FEW_CHANNELS:
            channels = np.moveaxis(values, np.argmin(values.shape), 0).reshape(min(values.shape), -1)
            for name, sizes in size_gauges(channels).items():
                gauges |= {f"{name} in channel {at}": size for at, size in enumerate(sizes)}
        return array, gauges

    def labels(self) -> list[list[str]]:
        return []

    def network(self) -> nn.Module:
        module = self._copy()
        if self.trains:  # A frozen one may be TorchScript, which takes no hook.
            module.register_forward_hook(partial(_check_finite, self.encoder.name))
        return module

    def _copy(self) -> nn.Module:
        module = copy.deepcopy(self.encoder.module).cpu().float()
        state = {name: torch.tensor(value) for name, value in self.fixed.items()}
        module.load_state_dict(state, strict=False)
        for name, weight in module.named_parameters():
            if weight.requires_grad == (name in self.fixed) and weight.is_leaf:
                weight.requires_grad = name not in self.fixed
        return module
