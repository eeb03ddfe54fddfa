"""Rows for refitting the hazards, as if leaving and starting had depended on the baseline alone.

Those who keep to an arm or a strategy are no longer like those who left it, so each step of a row has a
weight. A row is cut into spells wherever that has moved, so that the network's likelihood keeps its cost.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from cutorch.nuisance.hazards.protocol import SurvivalData

DRIFT = np.log(1.1)  # Of W within a spell, on the log scale.


def in_spells(
    data: SurvivalData, chunks: Iterable[tuple[np.ndarray, Float[np.ndarray, "row strategy step"]]]
) -> tuple[SurvivalData, Tensor]:
    """The spells of rows that come with their weights, and the row of each. A strategy becomes an arm."""
    owner, strategy, first, last, weight = map(
        torch.from_numpy, map(np.concatenate, zip(*(_spells(*each) for each in chunks), strict=True))
    )
    spells = replace(
        data,
        x=data.x[owner],
        raw=data.raw.iloc[owner.numpy()],
        arm=strategy if strategy.any() else data.arm[owner],
        entry_step=first,
        exit_step=last,
        cause=data.cause[owner] * (last == data.exit_step[owner]),
        weight=data.weight[owner] * weight.float(),
        cluster=owner if data.cluster is None else data.cluster[owner],  # A row's spells are one unit.
        spells=True,
    )
    return spells, owner


def _spells(rows: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each spell's row, strategy, first and last step, and mean weight."""
    strategies, weights = weights.shape[1], weights.reshape(-1, weights.shape[2])
    row, step = np.nonzero(weights)
    weight = weights[row, step]
    band = np.round(np.log(weight) / DRIFT)
    start = np.flatnonzero((np.diff(row, prepend=-1) != 0) | (np.diff(band, prepend=np.inf) != 0))
    length = np.diff(start, append=len(row))
    row, strategy = np.divmod(row[start], strategies)
    return rows[row], strategy, step[start], step[start] + length - 1, np.add.reduceat(weight, start) / length
