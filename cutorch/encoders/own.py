"""The reader of a module of the user's own: how it is tried, stored, and known again on loading."""

import copy
import zlib
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import torch
from jaxtyping import Float
from torch import Tensor, nn
from torch.nn.functional import pad
from torch.nn.parameter import is_lazy

from cutorch.core import limits
from cutorch.core.errors import InputError
from cutorch.encoders.arrays import Gauged, OnDisk, UnusableError, array_of, sampled
from cutorch.encoders.loading import sent
from cutorch.encoders.module import Called, Module, arguments_of, layout_of, made_up
from cutorch.encoders.protocol import (
    AT_ONCE,
    Block,
    Cells,
    RowIndex,
    Tuning,
    another_module,
    bad_cells,
    is_missing,
    not_finite,
)
from cutorch.encoders.vector import FEW_COLUMNS, size_gauges
from cutorch.parallel.devices import seeded
from cutorch.parallel.tensors import CPU
from cutorch.stats.arrays import sample_of

SAMPLE, TRIED = 50, 6  # Cells from which the shape is learnt; cells that try the module.
RATE = 0.01
FEW_CHANNELS = 16
MOST_VIEWS = 1024  # Further features of a module that trains are added to these, with random signs.
BATCH_NOISE, MACHINE_NOISE = 1e-4, 2e-3  # How far rounding may move an output, as a share of the largest.

Batch = Callable[[RowIndex], tuple[Any, ...]]


@dataclass(frozen=True)
class Own(Module):
    """A `Module` with its column. A checkpoint holds the column's `name`, and asks for the module again."""

    name: str = ""

    @property
    def trainable(self) -> bool:
        return any(weight.requires_grad for weight in self.module.parameters())

    def learn(self, table: pd.DataFrame) -> "OwnReader":
        module, everyone = self.copied(), np.arange(TRIED)
        reader, batch = (self._of_arrays if self.collate is None else self._of_cells)(table.iloc[:, 0])
        network = module if self.collate is None else Called(module)
        width = self.check(network, batch, everyone)  # This also gives a lazy module its weights.
        reader = replace(reader, fixed=_weights(module, False), start=_weights(module, True), embeds=True)
        if self.trainable:
            with seeded(0):
                self.features(network.train(), batch(everyone), TRIED)
        reader = replace(reader, width=min(width, MOST_VIEWS) if self.trainable else width)
        limits.check_size(len(table), reader.width, f"The features of {self.name!r}")
        return replace(reader, probe=reader.probed())

    def copied(self) -> nn.Module:
        """A copy of the module on the CPU, such as each fold trains."""
        if self.trainable and any(isinstance(part, torch.jit.ScriptModule) for part in self.module.modules()):
            raise self.refusal(
                "holds TorchScript, of which the folds cannot train copies. Give the module as Python made "
                "it, or freeze all its parameters."
            )
        try:
            return copy.deepcopy(self.module).cpu().float()
        except Exception as error:
            raise self.refusal(
                "cannot be copied by copy.deepcopy, and each fold needs its own. Give a lazy batch norm its "
                "width, and take weight_norm from torch.nn.utils.parametrizations."
            ) from error

    def _of_arrays(self, column: pd.Series) -> tuple["OwnReader", Batch]:
        """A reader with no weights yet, and the batches of `TRIED` cells."""
        way_out = (
            "Correct the cells, or make their batch yourself: encoders.Module(module, collate=function)."
        )
        arrays = sampled(column, array_of, SAMPLE, way_out)
        shape = Counter(array.shape for array in arrays).most_common(1)[0][0]
        distinct = {array.tobytes(): array for array in arrays if array.shape == shape}
        tried = np.stack(([*distinct.values()] * TRIED)[:TRIED])
        # Whole numbers may be the tokens of an embedding, or the pixels of a picture.
        has_tokens = any(isinstance(part, nn.Embedding | nn.EmbeddingBag) for part in self.module.modules())
        dtype = "int64" if has_tokens and tried.dtype.kind in "iu" else "float32"
        low, high = (float(f"{end:.1g}") for end in np.quantile(tried.astype(np.float32), (0.1, 0.9)))
        reader = OwnReader(self, list(shape), dtype, usual=(low, high))
        return reader, lambda rows: (torch.from_numpy(tried[rows].astype(dtype)),)

    def _of_cells(self, column: pd.Series) -> tuple["OwnReader", Batch]:
        if not len(present := np.flatnonzero([not is_missing(cell) for cell in column])):
            raise bad_cells(column, range(len(column)), "is empty", "Fill it, or leave the column out.")
        batch = partial(self.collated, column.iloc[np.resize(present[sample_of(len(present), TRIED)], TRIED)])
        return OwnReader(self, [], "", usual=(0.0, 100.0), layout=layout_of(batch(np.arange(2)))), batch

    def collated(self, column: pd.Series, rows: RowIndex) -> tuple[Any, ...]:
        assert self.collate is not None
        cells = column.iloc[rows].tolist()
        try:
            return arguments_of(self.module, self.collate(cells))
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
            wrong = np.unique([row for row in rows if _fails(self.collate, [column.iloc[row]])] or rows)
            fault = f"cannot be made a batch by collate ({cause})"
            raise bad_cells(column, wrong, fault, "Correct collate or the cells.") from error

    def check(self, network: nn.Module, batch: Batch, rows: RowIndex) -> int:
        """The number of the network's features. One that mixes the patients of a batch is refused."""
        with seeded(0):
            together = self.features(network.eval(), batch(rows), len(rows))
            for pair in ([3, 1], [2, 0], [5, 4]):
                if not alike(self.features(network, batch(rows[pair]), 2), together[pair], BATCH_NOISE):
                    raise self.refusal(
                        "gives a patient features that depend on the other patients in the batch, or on "
                        "chance. The first axis is the patient: look for a missing batch_first=True, a mean, "
                        "a softmax or a reshape over that axis, padding with no mask, or dropout that stays "
                        "on in eval mode."
                    )
        return together.shape[1]

    @torch.no_grad()
    def features(self, network: nn.Module, batch: Any, rows: int) -> Float[Tensor, "row feature"]:
        """The network's output for a batch of so many rows, checked and on the CPU."""
        try:
            output = network(*batch)
        except Exception as error:
            given = f"shape {tuple(batch[0].shape)}" if self.collate is None else f"{rows} from collate"
            raise self.refusal(
                f"fails on a batch of {given}: {error} Correct the module or the cells."
            ) from error
        if rows == 1 and isinstance(output, Tensor):  # A module may squeeze its output.
            output = output.reshape(1, -1)
        shape = tuple(output.shape) if isinstance(output, Tensor) else ()
        if len(shape) != 2 or shape[0] != rows or not shape[1]:
            gave = f"the shape {shape}" if shape else f"a {type(output).__name__}"
            when = f"for {rows} rows{' in training mode' * network.training}"
            raise self.refusal(f"gave {gave} {when}. Return a tensor of the shape (row, feature).")
        if not output.isfinite().all():
            raise not_finite(self.name)
        return output.float().cpu()

    def refusal(self, fault: str) -> InputError:
        return InputError(f"The encoder of {self.name!r}, a {type(self.module).__name__}, {fault}")


def _fails(collate: Callable[[list[Any]], Any], cells: list[Any]) -> bool:
    with suppress(Exception):
        collate(cells)
        return False
    return True


def alike(found: Any, expected: Any, noise: float) -> bool:
    found, expected = np.asarray(found, float), np.asarray(expected, float)
    largest = np.abs(expected[np.isfinite(expected)]).max(initial=0)
    return found.shape == expected.shape and np.allclose(found, expected, 0, noise * largest, equal_nan=True)


def _weights(module: nn.Module, trained: bool) -> dict[str, np.ndarray]:
    """The module's parameters that are trained; or else its frozen ones, and its buffers."""
    return {
        name: value.detach().numpy().copy()
        for name, value in module.state_dict(keep_vars=True).items()
        if isinstance(value, Tensor) and value.requires_grad == trained and not is_lazy(value)
    }


def _folded(features: Float[Tensor, "row feature"], width: int) -> Float[Tensor, "row width"]:
    """So many sums of the features with random signs, which keep their inner products on average."""
    signs = torch.from_numpy(np.random.RandomState(0).choice([-1, 1], features.shape[1]))
    return pad(features * signs, (0, -len(signs) % width)).unflatten(1, (-1, width)).sum(1)


@dataclass(frozen=True)
class OwnReader:
    """A reader of cells, with what a checkpoint needs to rebuild the module but each fold's tuned weights.

    Attributes:
        shape, dtype: Of a cell, if there is no `collate`.
        fixed: The weights that no fold trains. A module that is built again need not have the same.
        start: The others, before any tuning.
        embeds: Whether the module is also run with these, as a pretrained model is. Up to format 3, one that
            trained was not.
        width: The number of views that this gives.
        layout: Of a batch from `collate`, if there is one.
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
        if self.layout is not None and self.encoder.collate is None:
            raise another_module(module, f"{column} it lacks the collate of encoders.Module")
        state, weights = module.state_dict(keep_vars=True), self.fixed | self.start
        for name, value in weights.items():
            if name not in state or not (is_lazy(state[name]) or state[name].shape == value.shape):
                raise another_module(module, f"{column} it lacks {name} of the shape {value.shape}")
        own = {name for name, weight in module.named_parameters() if not is_lazy(weight)}
        if self.embeds and (more := own - weights.keys()):
            raise another_module(module, f"{column} it has {min(more)} besides")
        if self.probe and not all(map(partial(alike, noise=MACHINE_NOISE), self.probed(), self.probe)):
            raise another_module(module, f"{column} it computes other features from the same weights")

    @property
    def trains(self) -> bool:
        return bool(self.start) or not self.embeds

    @torch.no_grad()
    def probed(self) -> list[Float[np.ndarray, "row feature"]]:
        """The features of a few made-up batches, under made-up values of the weights that are trained.

        A batch on which the module fails, as one that expects a certain layout may, has no features.
        """
        network, found = self.network().eval(), []
        batches = [self._made_up(*ends) for ends in (self.usual, (0, 1), (-2, 2))]
        with torch.random.fork_rng([]):
            if any(map(is_lazy, network.state_dict(keep_vars=True).values())):
                with suppress(Exception):
                    network(*copy.deepcopy(batches[0]))
            for name, weight in network.named_parameters():
                if weight.requires_grad and not is_lazy(weight):
                    # Unlike a Generator's, a RandomState's draws are the same in every version of NumPy.
                    draws = np.random.RandomState(zlib.crc32(name.encode())).random_sample(weight.shape)
                    values = (draws - 0.5) * (24 / weight[0].numel()) ** 0.5 if weight.dim() > 1 else draws
                    weight.copy_(torch.as_tensor(values))
            for batch in batches:
                found.append(np.zeros((0, 0), np.float32))
                with suppress(Exception):
                    found[-1] = network(*batch).float().numpy()
        return found

    def _made_up(self, low: float, high: float) -> tuple[Any, ...]:
        """A batch of two cells that are no patient's."""
        if self.layout is not None:
            return made_up(self.layout, low, high)
        values = np.random.RandomState(0).uniform(low, high, (2, *self.shape))
        return (torch.from_numpy((values.round() if self.dtype == "int64" else values).astype(self.dtype)),)

    def read(self, table: pd.DataFrame) -> Cells:
        column, encoder, frozen = table.iloc[:, 0], self.encoder, self.network().eval()
        present, stored = np.array([not is_missing(cell) for cell in column], bool), None
        if self.layout is None:
            way_out = "Correct those cells, or leave them empty; cells of unlike shapes need a collate."
            stored = OnDisk(column, self._gauged, tuple(self.shape), self.dtype, way_out)

        def batch(rows: RowIndex) -> tuple[Any, ...]:
            """Another cell stands in for a missing one, whose features are unused: zeros could give NaN."""
            rows = np.where(present[rows], rows, present.argmax())
            return (stored.take(rows),) if stored else encoder.collated(column, rows)

        def views(rows: RowIndex, device: torch.device) -> list[Block]:
            if not self.embeds:
                return []
            if not present.any():
                return [np.zeros((len(rows), self.width or 1), np.float32)]
            features = encoder.features(frozen.to(device), sent(batch(rows), device), len(rows))
            return [
                (_folded(features, self.width) if 0 < self.width < features.shape[1] else features).numpy()
            ]

        tried = np.resize(np.flatnonzero(present), TRIED)
        check = partial(encoder.check, batch=batch, rows=tried)
        return Cells(
            present,
            batch,
            views,
            digest=f"{stored and stored.digest} {encoder.module} {encoder.learning_rate}",
            gauges=stored.gauges if stored else {},
            bulk=1 / (encoder.batch_size or AT_ONCE),
            decodes=stored is None or stored.large,
            tuning=Tuning(encoder.learning_rate or RATE, encoder.steps, encoder.batch_size, check),
        )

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
        module = copy.deepcopy(self.encoder.module).to(CPU).float()
        state = {name: torch.tensor(value) for name, value in (self.fixed | self.start).items()}
        module.load_state_dict(state, strict=False)
        for name, weight in module.named_parameters():
            if weight.requires_grad == (name in self.fixed) and weight.is_leaf:
                weight.requires_grad = name not in self.fixed
        return module if self.layout is None else Called(module)
