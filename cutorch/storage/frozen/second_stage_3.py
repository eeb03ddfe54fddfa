"""The second stage of formats 1 to 3, whose effects were apart from their curves, and its readers."""

from typing import Any

from cutorch.fitting.predictor import Predictor
from cutorch.fitting.representation import Representation
from cutorch.heads.boosted import BoostedFit
from cutorch.heads.linear import Plugin, PluginFit
from cutorch.heads.stack import StackFit
from cutorch.learners.meta_learners import FittedLearner
from cutorch.storage.tree import Kind


class Predictor3(Predictor):
    """Its effects are the learner's."""


KINDS = {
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
    "boosted_fit": BoostedFit.of,
    "stack_fit": lambda names, fits, weights: StackFit(names, list(map(_fitted, fits)), weights),
    "learner": lambda name, fits, plugin=None: FittedLearner(
        name, {part: _fitted(head) for part, head in fits.items()}, plugin
    ),
}
