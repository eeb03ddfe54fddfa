"""The second stage of formats 1 to 3, whose effects were apart from their curves, and its readers."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from cutorch.fitting.predictor import Predictor
from cutorch.fitting.representation import Representation
from cutorch.fitting.uncertainty import NoPosteriorError
from cutorch.heads.boosted import BoostedFit
from cutorch.heads.by_fold import ByFold
from cutorch.heads.forest import ForestFit
from cutorch.heads.linear import Plugin, PluginFit
from cutorch.heads.regression import FittedHead
from cutorch.heads.stack import StackFit
from cutorch.learners.meta_learners import FittedLearner
from cutorch.networks.layers import hold
from cutorch.storage.tree import Kind


@dataclass(frozen=True)
class ErrorModel:
    """The squared error: a forest's variance, plus the `rest`; at least that of a constant effect."""

    forest: ForestFit | None
    least: np.ndarray
    design: np.ndarray
    rest: FittedHead | None = None


class Predictor3(Predictor):
    """Its effects are the learner's, its curves the hazards', and its intervals those of an `ErrorModel`."""

    error_model: Any
    joins = False

    def std_errors(self, x: np.ndarray, raw: pd.DataFrame, effects: np.ndarray) -> np.ndarray:
        if (errors := self.error_model) is None:
            raise NoPosteriorError("This model has no individual intervals. Fit it again, and it will.")
        square = np.zeros_like(effects)
        if errors.forest is not None:
            square += errors.forest.variance(x) * errors.design
        if errors.rest is not None:
            square += errors.rest.predict(x, square, None)
        return np.sqrt(np.maximum(square, errors.least * errors.design))

    def bands(self, *given: Any, **named: Any) -> np.ndarray:
        raise NoPosteriorError(
            "This checkpoint predates curve_bands(), and has no posterior. Fit the model again."
        )


class ByFold3(ByFold):
    """Each fold also reads combinations of the first columns and a constant, before the columns."""

    directions: Tensor | None

    def __init__(self, fits: Any, unread: Any = None, directions: Any = None) -> None:
        super().__init__(fits, unread)
        hold(self, directions=None if directions is None else torch.as_tensor(directions))

    def features(self, x: Tensor, fold: int) -> Tensor:
        if self.directions is None:
            return super().features(x, fold)
        weights = self.directions[fold].to(x)
        along = x[:, : weights.shape[1] - 1] @ weights[:, :-1].T + weights[:, -1]
        return torch.cat([along, super().features(x, fold)], 1)


KINDS = {
    "by_fold_3": Kind(ByFold3, "fits unread directions"),
    "spread": Kind(ErrorModel, "forest least design rest"),
    "predictor_3": Kind(
        Predictor3,
        "targets causes grid numerics hazards propensity learner arms features",
        spread="error_model",
    ),
}


def _predictor(
    representation: Representation | None = None, **fields: Any
) -> tuple[Predictor, Representation]:
    """The predictor held the representation."""
    return KINDS["predictor_3"](**fields), representation or Representation()


def _fitted(head: Any) -> Any:
    """The plug-in head stood for its own fit."""
    return PluginFit() if isinstance(head, Plugin) else head


READERS: dict[str, Any] = {
    "predictor": _predictor,
    "by_fold": KINDS["by_fold_3"],
    "boosted_fit": BoostedFit.of,
    "stack_fit": lambda names, fits, weights: StackFit(names, list(map(_fitted, fits)), weights),
    "learner": lambda name, fits, plugin=None: FittedLearner(
        name, {part: _fitted(head) for part, head in fits.items()}, plugin
    ),
}
