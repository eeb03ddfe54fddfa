"""A batch of a pass over the rows: as many as are worked on at once, with their nuisances."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import torch
from jaxtyping import Float, Int
from torch import Tensor

from cutorch.transforms.cuts import augmented
from cutorch.transforms.process import Outcome

CELLS = 500_000  # Rows by curves by steps in one batch: it stays in the processor's cache.
ON_GPU = 32  # Times as many, to keep one busy. A pass then takes about 2 GB there.


@dataclass(frozen=True)
class Batch:
    """Some rows, with the nuisances of one fold that did not see them: the arguments of a CUT.

    As it is built, rows are followed from the origin and censored given their baseline. An `Observation` may
    change that.

    Attributes:
        censorings: The hazard of censoring in each arm, given the baseline.
        censoring: The row's own hazard of censoring.
        reached: G_{k-1}, the chance of being followed to a step, as far as `complete` has not allowed for it.
        floor: The least of it that is divided by.
    """

    rows: Int[np.ndarray, " row"]
    fold: int
    x: Float[Tensor, "row column"]
    raw: pd.DataFrame
    arm: Int[Tensor, " row"]
    outcome: Outcome
    hazard: Float[Tensor, "row arm cause step"]
    censorings: Float[Tensor, "row arm step"]
    censoring: Float[Tensor, "row step"]
    reached: Float[Tensor, "row step"]
    floor: Float[Tensor, "row 1"]

    def own(self, by_arm: Float[Tensor, "row arm ..."]) -> Tensor:
        return in_own_arm(by_arm, self.arm)

    @cached_property
    def own_hazard(self) -> Float[Tensor, "row cause step"]:
        return self.own(self.hazard)

    @property
    def complete(self) -> Outcome:
        """The outcome that is left to transform. The CUT is linear in it, so it may be a CUT itself."""
        return self.outcome

    @property
    def remaining_censoring(self) -> Float[Tensor, "row step"]:
        """The hazard of the censoring that `complete` has not allowed for."""
        return self.censoring

    @property
    def followed(self) -> Float[Tensor, "row step"]:
        """The row's whole chance of being followed to each step."""
        return self.reached

    @cached_property
    def divisor(self) -> Float[Tensor, "row step"]:
        return torch.maximum(self.followed, self.floor)

    @cached_property
    def transformed(self) -> Float[Tensor, "row cause step"]:
        """The AIPCW masses, in the row's own arm."""
        return augmented(self.own_hazard, torch.maximum(self.reached, self.floor), self.complete)


Score = Callable[[Batch], list[Tensor]]


def in_own_arm(by_arm: Float[Tensor, "row arm ..."], arm: Int[Tensor, " row"]) -> Tensor:
    return by_arm[torch.arange(len(arm), device=arm.device), arm]


def batch_size(curves: int, steps: int, device: torch.device) -> int:
    return min(max(CELLS // (curves * steps), 16), 4096) * (ON_GPU if device.type == "cuda" else 1)
