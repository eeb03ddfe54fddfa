"""What is to be trained: a module, its loss and penalty, and the rows that each fold may see."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor, nn

from cutorch.networks.layers import ALL, Value, of_folds
from cutorch.parallel.tensors import map_tensors, tensors_in

Training = Bool[Tensor, "fold row"]
Loss = Callable[[Any, Any, Any], Float[Tensor, "fold ... row"]]
"""Of the network, a batch of `rows` whose first axes are (fold, row), and the `constants`."""
Penalty = Callable[[Any, Any], Float[Tensor, " fold"]]

OVERHEAD = 100  # What a row costs in a step apart from its covariates, counted in covariates.
SMALL = 500_000  # Below this much work in a step, a second thread gains under a tenth.


class Schedule(NamedTuple):
    """With `patience`, part of each fold's training rows is set aside to say when to stop."""

    steps: int
    learning_rate: float
    weight_decay: float = 0.0
    patience: int | None = None
    batch_size: int | None = None


@dataclass(frozen=True)
class Objective:
    """Minimise the rows' summed `loss` plus `penalty`, each fold on batches of its own `training` rows.

    Attributes:
        network: Its parameters and buffers have the fold as their first axis.
        rows: Tensors, in any container, whose first axis is the row.
        constants: Tensors whose first axis is the fold, or has length 1.
        cluster: Rows of one cluster are set aside for validation together.
        settings: Whatever else tells this objective from another, for the name of its checkpoint.
        validation: The rows that are set aside, if they are not to be drawn at random.
        prefetch: It is told the rows of every step to come, so that it can load their cells ahead.
    """

    network: nn.Module
    loss: Loss
    penalty: Penalty | None
    rows: Any
    constants: Any
    training: Training
    schedule: Schedule
    cluster: Int[Tensor, " row"] | None = None
    settings: object = None
    validation: Training | None = None
    prefetch: Callable[[Int[Tensor, "fold step row"], torch.device], None] | None = None

    def __post_init__(self) -> None:
        for name in ("network", "rows", "constants"):
            object.__setattr__(self, name, single(getattr(self, name)))

    @property
    def batch_size(self) -> int:
        """Rows for each fold in a step. It grows with the data."""
        rows = min(int(seen.count_nonzero()) for seen in self.training)
        return self.schedule.batch_size or int(min(max(32, min(rows / 6, 4.5 * rows**0.5)), 4096))

    @property
    def is_small(self) -> bool:
        """Whether a step is mostly overhead. More threads then gain little, and stall on a busy machine."""
        if self.schedule.batch_size:  # An encoder's rows are indices, which say nothing of its work.
            return False
        columns = sum(each[0].numel() for each in tensors_in(self.rows))
        return len(self.training) * self.batch_size * (columns + OVERHEAD) < SMALL

    def only(self, folds: slice) -> "Objective":
        """The folds share nothing, so some can be trained without the others."""
        if folds == ALL:  # A network of one fold needs no axis for it.
            return self
        network, constants = of_folds((self.network, self.constants), folds)
        training, validation = of_folds((self.training, self.validation), folds)
        return replace(self, network=network, constants=constants, training=training, validation=validation)

    def batch(self, index: Int[Tensor, "fold row"]) -> Any:
        return map_tensors(lambda each: each[index], self.rows)


def single(value: Value) -> Value:
    """In single precision, whatever the caller has made torch's default type."""
    if not any(each.dtype == torch.float64 for each in tensors_in(value)):
        return value
    return map_tensors(lambda each: each.float() if each.is_floating_point() else each, value)


def full_precision(like: Tensor) -> torch.autocast:
    """A block that mixed precision leaves alone."""
    device = like.device.type
    return torch.autocast(device if torch.amp.is_autocast_available(device) else "cpu", enabled=False)


def training_rows(fold: Int[np.ndarray, "repeat row"], folds: int) -> Training:
    """The rows that each fold's models may see. Fold f of repeat r has the number r · folds + f."""
    return (torch.from_numpy(fold)[:, None] != torch.arange(folds)[:, None]).flatten(0, 1)


def held_out(training: Training, size: int = 8192) -> Iterator[tuple[int, Int[Tensor, " row"]]]:
    """Each fold with the rows that it did not see, in chunks."""
    for fold, seen in enumerate(training):
        yield from ((fold, rows) for rows in torch.where(~seen)[0].split(size) if len(rows))
