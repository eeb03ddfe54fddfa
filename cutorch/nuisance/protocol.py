"""What a hazard model is given, and what it must give back."""

from dataclasses import dataclass
from typing import Protocol

import pandas as pd
import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from cutorch.networks.run import Run

EventHazards = Float[Tensor, "row arm cause step"]
CensoringHazards = Float[Tensor, "row arm step"]


@dataclass(frozen=True)
class HazardData:
    """Training rows on the time grid.

    Attributes:
        x: The encoded covariates.
        raw: The untouched columns that the model lists in its `columns`.
        arm: 0 for control, 1 for treated.
        exit_step: The step at which the row leaves. Leaving at the last without an event is no censoring.
        cause: 0 for no event, else 1 to `causes`.
        weight: Sample weights, with mean 1 in the cohort.
    """

    x: Float[Tensor, "row feature"]
    raw: pd.DataFrame
    arm: Int[Tensor, " row"]
    exit_step: Int[Tensor, " row"]
    cause: Int[Tensor, " row"]
    weight: Float[Tensor, " row"]
    causes: int
    steps: int

    def take(self, rows: Bool[Tensor, " row"]) -> "HazardData":
        columns = (self.arm, self.exit_step, self.cause, self.weight)
        arm, exit_step, cause, weight = (column[rows] for column in columns)
        raw = self.raw[rows.numpy()]
        return HazardData(self.x[rows], raw, arm, exit_step, cause, weight, self.causes, self.steps)


def with_arm(x: Float[Tensor, "row feature"], arm: Int[Tensor, " row"]) -> Float[Tensor, "row feature+1"]:
    """The arm as one more standardised covariate."""
    return torch.cat([x, 2 * arm[:, None].to(x) - 1], 1)


class HazardModel(Protocol):
    """Your own hazard model. A deep copy of it is fitted to each fold's training rows.

    An optional attribute `columns` lists columns, such as notes or image paths, that it alone reads:
    they reach it untouched in `raw`, and are no covariates of the propensity or the heads.
    """

    def fit(self, data: HazardData) -> object: ...

    def predict(self, x: Tensor, raw: pd.DataFrame) -> tuple[EventHazards, CensoringHazards]:
        """Under either arm: each cause's chance in each step if at risk, and censoring's if no event came."""
        ...


class FittedHazards(Protocol):
    """One hazard model for each net: each fold of each repeat."""

    def held_out(self, x: Tensor, raw: pd.DataFrame, net: int) -> tuple[EventHazards, CensoringHazards]: ...

    def ensemble(self, x: Tensor, raw: pd.DataFrame) -> EventHazards:
        """The nets' joint answer for new rows."""
        ...


class CrossFitted(Protocol):
    """A hazard model that fits all its nets, each to its own training rows."""

    def cross_fit(self, data: HazardData, training: Bool[Tensor, "net row"], run: Run) -> FittedHazards: ...
