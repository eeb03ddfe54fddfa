"""What a hazard model is given, and what it must give back."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import Any, Protocol, Self

import pandas as pd
from jaxtyping import Bool, Float, Int
from torch import Tensor, nn

from cutorch.networks.inputs import Schema
from cutorch.networks.objective import Training
from cutorch.networks.stage import Stage

EventHazards = Float[Tensor, "row arm cause step"]
DrawnHazards = Float[Tensor, "draw row arm cause step"]
CensoringHazards = Float[Tensor, "row arm step"]


@dataclass(frozen=True)
class HazardData:
    """Training rows on the time grid.

    Attributes:
        x: The encoded covariates.
        raw: The untouched columns that the model lists in its `columns`.
        arm: 0 for control, 1 for treated; with more arms, up to `arms` − 1.
        exit_step: The step at which the row leaves. Leaving at the last without an event is no censoring.
        cause: 0 for no event, else 1 to `causes`.
        weight: Sample weights, with mean 1 in the cohort.
        entry_step: Under delayed entry, the first step at risk; `steps` for a row that never is. Else None.
        cluster: Codes from 0, if rows come in clusters.
    """

    x: Float[Tensor, "row feature"]
    raw: pd.DataFrame
    arm: Int[Tensor, " row"]
    exit_step: Int[Tensor, " row"]
    cause: Int[Tensor, " row"]
    weight: Float[Tensor, " row"]
    causes: int
    steps: int
    arms: int = 2
    entry_step: Int[Tensor, " row"] | None = None
    cluster: Int[Tensor, " row"] | None = None

    @property
    def weight_at_risk(self) -> Float[Tensor, " row"]:
        """The weights, with 0 for a row that is never at risk."""
        return self.weight if self.entry_step is None else self.weight * (self.entry_step <= self.exit_step)

    def take(self, rows: Bool[Tensor, " row"]) -> Self:
        columns: dict[str, Any] = {
            name: each[rows] for name, each in vars(self).items() if isinstance(each, Tensor)
        }
        return replace(self, raw=self.raw[rows.numpy()], **columns)


@dataclass(frozen=True, kw_only=True)
class SurvivalData(HazardData):
    """The same for the built-in models: `x`, `raw` and `schema` are those of the cohort's `Inputs`.

    Rows that are `spells` are parts of a follow-up, so their ends tell nothing of censoring.
    """

    schema: Schema
    spells: bool = False

    def for_user(self, fold: int) -> HazardData:
        """A user's model reads the covariates, and what this fold's encoders give; no view."""
        parts: dict[str, Any] = {each.name: getattr(self, each.name) for each in fields(HazardData)}
        return replace(HazardData(**parts), x=self.x[:, self.schema.for_user(fold)])


class HazardModel(Protocol):
    """Your own hazard model. A deep copy of it is fitted to each fold's training rows.

    An optional attribute `columns` lists columns, such as notes or image paths, that it alone reads:
    they reach it untouched in `raw`, and are no covariates of the propensity or the heads.
    """

    def fit(self, data: HazardData) -> object: ...

    def predict(self, x: Tensor, raw: pd.DataFrame) -> tuple[EventHazards, CensoringHazards]:
        """Under each arm: each cause's chance in each step if at risk, and censoring's if no event came."""
        ...


class FittedHazards(nn.Module):
    """One hazard model for each fold of each repeat.

    `forward(x, raw)` gives the folds' joint `EventHazards` for new rows. These are chances, so the outputs of
    any two such modules can be mixed. Only a user's own model reads `raw`.
    """

    def held_out(self, x: Tensor, raw: pd.DataFrame, fold: int) -> tuple[EventHazards, CensoringHazards]:
        """The hazards by the model that did not see this fold, with no gradient."""
        raise NotImplementedError

    def draws(self, x: Tensor) -> Iterator[DrawnHazards]:
        """Each fold's draws from the posterior of new rows' hazards. A model with no posterior has none."""
        return iter(())


class CrossFitted(Protocol):
    """A hazard model that fits all its folds, each to its own training rows."""

    def cross_fit(self, data: SurvivalData, training: Training, stage: Stage) -> FittedHazards: ...
