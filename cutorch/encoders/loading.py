"""Batches of cells on their way to a network. For a GPU they are made ahead, so that it never waits."""

import multiprocessing
import sys
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch
from torch import nn
from torch.utils._pytree import tree_map
from torch.utils.data import DataLoader

from cutorch.encoders.protocol import Block, Cells, RowIndex
from cutorch.parallel.tensors import device_of

MOST_WORKERS, BATCHES_EACH = 8, 8  # A worker with fewer batches would not repay its start.


def batches(cells: Cells, indices: Sequence[RowIndex], device: torch.device) -> Iterator[Any]:
    """The network's arguments for each set of rows, on the device."""
    on_gpu = device.type == "cuda"
    # Only a fork can take along a closure, or a user's lambda.
    forks = sys.platform == "linux" and not multiprocessing.current_process().daemon
    workers = min(torch.get_num_threads(), MOST_WORKERS, len(indices) // BATCHES_EACH)
    workers *= on_gpu and cells.decodes and forks
    loader: DataLoader = DataLoader(
        indices,  # type: ignore[arg-type]
        batch_size=None,
        collate_fn=cells.batch,  # type: ignore[arg-type]
        num_workers=workers,
        multiprocessing_context="fork" if workers else None,
        pin_memory=on_gpu,
        generator=torch.Generator(),  # Else it would draw from the global one.
    )
    return (sent(batch, device) for batch in loader)


def sent(batch: Any, device: torch.device) -> Any:
    """A batch with all that has a method `to` on the device: tensors, a tokeniser's output, a graph."""

    def moves(part: Any) -> bool:
        return hasattr(part, "to")

    ahead = device.type == "cuda"
    return tree_map(
        lambda part: part.to(device, non_blocking=ahead) if moves(part) else part, batch, is_leaf=moves
    )


def chunks(cells: Cells, rows: RowIndex) -> list[RowIndex]:
    """The rows in order, as many at a time as make a batch."""
    number = (cells.bulk_of(rows).cumsum() - 1e-6).astype(int)
    return np.split(rows, np.flatnonzero(np.diff(number)) + 1)


@torch.no_grad()
def outputs_of(network: nn.Module, cells: Cells, rows: RowIndex) -> Block:
    """The network's outputs for these rows, computed on its device."""
    found = [network(*batch) for batch in batches(cells, chunks(cells, rows), device_of(network))]
    return torch.vstack(found).float().cpu().numpy()
