"""Cells that are arrays or files, read once and then kept on disk, so that memory stays flat."""

import hashlib
import os
import sys
import tempfile
import weakref
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import torch
from tqdm import tqdm

from cutorch.encoders.protocol import RowIndex, bad_cells, is_missing

MOST_VALUES = 50_000_000  # In one array; of a picture, pixels.
LARGE = 50_000  # Bytes in an array, from which a batch of them takes longer to read than a small step.
MOST_FAULTS = 200  # Reading stops here: with so many, the folder is wrong and not the files.

Value = TypeVar("Value")
Gauged = tuple[np.ndarray, dict[str, float]]  # One cell's array, and its gauges.


class UnusableError(Exception):
    """What is wrong with one cell."""


def array_of(cell: Any) -> np.ndarray:
    """The finite numbers of an array, a tensor or an `.npy` file."""
    is_file = isinstance(cell, str | os.PathLike)
    try:
        if is_file:
            array = np.load(cell, mmap_mode="r", allow_pickle=False)
        else:
            array = np.asanyarray(cell.detach().cpu() if isinstance(cell, torch.Tensor) else cell)
    except FileNotFoundError:
        raise UnusableError(f"there is no file {cell}") from None
    except (OSError, ValueError, EOFError, TypeError):
        array = None
    if not isinstance(array, np.ndarray) or array.dtype.kind not in "biuf" or not array.size:
        raise UnusableError(f"{cell} is no .npy file of numbers" if is_file else "it is no array of numbers")
    if array.size > MOST_VALUES:
        raise UnusableError(f"it has over {MOST_VALUES:,} values")
    return finite(array)


def finite(array: np.ndarray) -> np.ndarray:
    if np.ma.is_masked(array) or not np.isfinite(array).all():
        raise UnusableError("it has values that are masked or not finite")
    return np.asarray(array)


def sampled(
    column: pd.Series,
    load: Callable[[Any], Value],
    most: int,
    way_out: str = "Correct the cells, or leave the column out.",
) -> list[Value]:
    """What `load` gives for the usable ones among at most so many cells, spread through the column."""
    cells = [cell for cell in column if not is_missing(cell)]
    usable, why = [], "is empty"
    for cell in cells[:: 1 + len(cells) // most]:
        try:
            usable.append(load(cell))
        except UnusableError as error:
            why = f"cannot be read ({error})"
    if not usable:
        raise bad_cells(column, range(len(column)), why, way_out)
    return usable


class OnDisk:
    """A column's arrays, of one shape, in a temporary file; and their gauges. A missing one is zeros."""

    def __init__(
        self,
        column: pd.Series,
        load: Callable[[Any], Gauged],
        shape: tuple[int, ...],
        dtype: str,
        way_out: str = "Correct those cells, or leave them empty.",
    ) -> None:
        self.blank, self.file = np.zeros(shape, dtype), tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self.file.close)
        self.present = np.array([not is_missing(cell) for cell in column], bool)
        gauges, faults, digest = [], {}, hashlib.sha256()
        shown = tqdm(column, f"Reading {column.name}", leave=False, delay=2, disable=not sys.stderr.isatty())
        for row, cell in enumerate(shown):
            try:
                array, own = load(cell) if self.present[row] else (self.blank, {})
                if array.shape != shape:
                    raise UnusableError(f"its shape is {array.shape}, and the others' is {shape}")
            except UnusableError as error:
                faults[row] = error
                if len(faults) >= MOST_FAULTS:
                    break
                continue
            gauges.append(own)
            self.file.write(content := array.astype(dtype).tobytes())
            digest.update(content)
        if faults:
            first = f"In the first, {faults[min(faults)]}."
            raise bad_cells(column, list(faults), "cannot be read", f"{first} {way_out}")
        self.file.flush()
        self.digest = digest.hexdigest()
        self.gauges = {str(name): values.to_numpy(float) for name, values in pd.DataFrame(gauges).items()}

    @property
    def large(self) -> bool:
        return self.blank.nbytes > LARGE

    def take(self, rows: RowIndex) -> torch.Tensor:
        arrays = np.empty((len(rows), *self.blank.shape), self.blank.dtype)
        for row, array in zip(rows.tolist(), arrays.reshape(len(rows), -1), strict=True):
            if sys.platform == "linux":  # Forked workers share the file's position.
                os.preadv(self.file.fileno(), [array.data], row * self.blank.nbytes)
            else:
                self.file.seek(row * self.blank.nbytes)
                self.file.readinto(array.data)
        return torch.from_numpy(arrays)
