"""The settings of networks that an optimiser trains, and how they grow with the rows."""

from dataclasses import KW_ONLY, dataclass, field, fields
from typing import Any

import torch
from torch import nn

from cutorch.core.errors import InputError
from cutorch.core.settings import check_count, check_number
from cutorch.networks.layers import Perceptron
from cutorch.networks.objective import Schedule
from cutorch.parallel.tensors import UNTOUCHED

GROWS_FROM, DEEPER_FROM = 10_000, 30_000  # Rows.
MOST_WIDENING, MOST_STEPS = 3, 1500
PATIENCE, SLOWER = 3, 0.5  # A run that may stop early has no decay of its learning rate to rely on.


@dataclass(frozen=True, repr=False)
class NetworkSettings:
    """A subclass adds `width` and `steps`.

    Attributes:
        depth: The number of hidden layers. None takes 2, or 3 from 30,000 rows; and past 10,000 rows it
            widens them too, up to three times `width`. Give a depth to fix both.
        learning_rate: Adam's greatest, for the linear part. Hidden layers take 0.4 of it, and a run that
            may stop early takes half, over any widening.
        weight_decay: AdamW's, beside the penalties.
        dropout_rate: The share of the hidden units that are dropped in each step.
        patience: Training stops after so many checks in which the validation loss gains under a nat.
        backbone: A module of your own, from (row, column) to (row, feature), in place of the layers.
    """

    _: KW_ONLY
    depth: int | None = None
    learning_rate: float | None = None
    weight_decay: float | None = None
    dropout_rate: float = 0.0
    patience: int | None = None
    backbone: nn.Module | None = field(default=None, metadata=UNTOUCHED)

    def __post_init__(self) -> None:
        check_count(self, "width", 1, 4096)
        check_count(self, "steps", 1, 10**7, optional=True)
        check_count(self, "depth", 1, 32, optional=True)
        check_training(self)
        check_number(self, "dropout_rate", 0, 0.95)

    def __repr__(self) -> str:
        return described(self)

    def perceptron(
        self, shape: tuple[int, int, int], rows: int, random: torch.Generator, gain: float = 0.0
    ) -> Perceptron:
        """For a `shape` of so many folds, inputs and outputs. With no `gain` it starts at exactly 0."""
        folds, inputs, outputs = shape
        widths = [round(self._own.width * self._widening(rows))] * (self.depth or 2 + (rows >= DEEPER_FROM))
        return Perceptron.drawn(folds, [inputs, *widths, outputs], random, gain, self.dropout_rate)

    def fixed_schedule(self, steps: int, rate: float, rows: int) -> Schedule:
        """`steps` are those for 4,000 rows. More rows take few more, since the batches grow too."""
        steps = round(steps * min(max((rows / 4000) ** 0.25, 0.7), 4))
        return Schedule(self._own.steps or steps, self.learning_rate or rate, self.weight_decay or 0.0)

    def stopped_schedule(self, steps: int, rate: float, rows: int) -> Schedule:
        """For hidden layers, which go on gaining from more rows, and stop early where they do not."""
        steps = min(round(steps * max((rows / 4000) ** 0.75, 0.7)), MOST_STEPS)
        rate = SLOWER * (self.learning_rate or rate) / self._widening(rows)
        return Schedule(self._own.steps or steps, rate, self.weight_decay or 0.0, self.patience or PATIENCE)

    @property
    def _own(self) -> Any:
        """The subclass declares `width` and `steps`, in the order of its released arguments."""
        return self

    def _widening(self, rows: int) -> float:
        return 1 if self.depth else min(max((rows / GROWS_FROM) ** 0.4, 1), MOST_WIDENING)


def check_training(settings: Any) -> None:
    if not isinstance(settings.backbone, nn.Module | None):
        raise InputError(f"backbone is {settings.backbone!r}. Give an instance of a torch.nn.Module.")
    check_count(settings, "patience", 1, 10**6, optional=True)
    for name, least, most in (("learning_rate", 1e-8, 10), ("weight_decay", 0, 100)):
        if getattr(settings, name) is not None:
            check_number(settings, name, least, most)


def described(settings: Any) -> str:
    """The arguments, and those keywords that were set. A module goes by its class."""
    shown = [
        each for each in fields(settings) if not each.kw_only or getattr(settings, each.name) != each.default
    ]
    values = {
        each.name: getattr(settings, each.name) for each in sorted(shown, key=lambda each: bool(each.kw_only))
    }
    texts = {
        name: type(each).__name__ if isinstance(each, nn.Module) else repr(each)
        for name, each in values.items()
    }
    return f"{type(settings).__name__}({', '.join(map('='.join, texts.items()))})"
