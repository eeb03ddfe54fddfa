"""What a training run is, in terms that need no Lightning: predicting must not pay for importing it."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from cutorch.folds import seed_for
from cutorch.networks.library import Weights

Data = dict[str, Tensor]
Loss = Callable[[Weights, Data, Int[Tensor, "net row"]], Float[Tensor, "net ... row"]]
Penalty = Callable[[Weights, Data], Float[Tensor, " net"]]


@dataclass(frozen=True)
class Job:
    """Minimise the rows' summed `loss` plus `penalty`, each net on batches of its own `training` rows."""

    weights: Weights
    data: Data
    loss: Loss
    penalty: Penalty
    training: Bool[Tensor, "net row"]
    steps: int
    rate: float

    @property
    def batch(self) -> int:
        """Rows for each net in a step. It grows with the data."""
        rows = int(self.training.sum(1).min())
        return int(min(max(32, min(rows / 6, 4.5 * rows**0.5)), 4096))


@dataclass(frozen=True)
class Run:
    """A named stage of a fit: its seed, and the user's arguments for Lightning's Trainer."""

    seed: int
    trainer: Mapping[str, Any] = field(default_factory=dict)
    stage: str = ""

    def then(self, stage: str) -> "Run":
        return Run(seed_for(self.seed, stage), self.trainer, f"{self.stage}-{stage}".lstrip("-"))

    def generator(self) -> torch.Generator:
        return torch.Generator().manual_seed(self.seed)

    def train(self, job: Job) -> Weights:
        from cutorch.networks.training import train

        return train(job, self)


def steps_for(base: int, rows: int) -> int:
    """More steps for more rows, but far fewer than in proportion: batches grow too."""
    return round(base * min(max((rows / 4000) ** 0.25, 0.7), 4))


def training_rows(fold: Int[np.ndarray, "repeat row"], folds: int) -> Bool[Tensor, "net row"]:
    """The rows that each net may see. Net r · folds + f is held out of fold f in repeat r."""
    return (torch.from_numpy(fold)[:, None] != torch.arange(folds)[:, None]).flatten(0, 1)


def held_out(
    training: Bool[Tensor, "net row"], size: int = 8192
) -> Iterator[tuple[int, Int[Tensor, " row"]]]:
    """Each net with the rows that it did not see, in chunks."""
    for net, seen in enumerate(training):
        for rows in torch.where(~seen)[0].split(size):
            yield net, rows
