"""Hazard models that are fitted one fold at a time: the user's own, and pycox's."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
import torch
from torch import Tensor, nn

from cutorch.core.errors import InputError
from cutorch.networks.objective import Training
from cutorch.networks.stage import Stage
from cutorch.nuisance.hazards.protocol import (
    CensoringHazards,
    EventHazards,
    FittedHazards,
    HazardModel,
    SurvivalData,
)
from cutorch.parallel.devices import seeded
from cutorch.parallel.tensors import device_of


@dataclass(frozen=True)
class OwnHazards:
    """Cross-fits copies of the user's model."""

    model: HazardModel

    def cross_fit(self, data: SurvivalData, training: Training, stage: Stage) -> "FoldModels":
        models = [copy.deepcopy(self.model) for _ in training]
        for fold, (model, rows) in enumerate(zip(models, training, strict=True)):
            with seeded(stage.then(str(fold)).seed):
                model.fit(data.take(rows).for_user(fold))
        return FoldModels.of(models, data)


class FoldModels(FittedHazards):
    """A `HazardModel` for each fold. `columns` are those that each one reads; None for all."""

    def __init__(
        self, models: Sequence[Any], causes: int, steps: int, arms: int = 2, columns: Any = None
    ) -> None:
        super().__init__()
        # A user's model, which has a `fit`, places its own tensors. It is no child, so nothing moves it.
        self.models: Any = list(models) if hasattr(models[0], "fit") else nn.ModuleList(models)
        self.causes, self.steps, self.arms, self.columns = causes, steps, arms, columns

    @classmethod
    def of(cls, models: list[Any], data: SurvivalData) -> "FoldModels":
        return cls(models, data.causes, data.steps, data.arms, data.schema.users_columns(len(models)))

    def held_out(self, x: Tensor, raw: Any, fold: int) -> tuple[EventHazards, CensoringHazards]:
        x = x if self.columns is None else x[:, self.columns[fold]]
        if isinstance(self.models, nn.ModuleList):  # The package's own need no check.
            hazard, censoring = self.models[fold](x.float())
            return hazard.to(x), censoring.to(x)
        raw = pd.DataFrame(index=range(len(x))) if raw is None else raw
        with torch.no_grad():
            # A user's model was fitted to CPU tensors, and may hold NumPy arrays.
            answer = self.models[fold].predict(x.to(device_of(self.models[fold]), torch.float32), raw)
        who = f"{type(self.models[fold]).__name__}.predict"
        shape = len(x), self.arms, self.causes, self.steps
        if not isinstance(answer, tuple | list) or len(answer) != 2:
            raise InputError(f"{who} must return two tensors: the hazards of the events and of censoring.")
        hazard, censoring = (torch.as_tensor(each).detach().to(x) for each in answer)
        if hazard.shape != shape or censoring.shape != (len(x), self.arms, self.steps):
            raise InputError(
                f"{who} gave the shapes {tuple(hazard.shape)} and {tuple(censoring.shape)}. Return (row, "
                f"arm, cause, step) = {shape} for the events, and (row, arm, step) for censoring."
            )
        if not all(((each >= 0) & (each <= 1 + 1e-5)).all() for each in (hazard, hazard.sum(-2), censoring)):
            raise InputError(
                f"{who} gave hazards that are undefined or outside 0 to 1. Return chances within a step, "
                "whose sum over the causes is at most 1."
            )
        return hazard, censoring

    def forward(self, x: Tensor, raw: pd.DataFrame | None = None) -> EventHazards:
        return torch.stack([self.held_out(x, raw, fold)[0] for fold in range(len(self.models))]).mean(0)
