"""The settings of a fit, and what predicts."""

from typing import Any

from cutorch.core.estimands import Estimand, Target
from cutorch.core.grid import Grid
from cutorch.core.settings import CrossFit, Numerics
from cutorch.encoders.fitted import FittedEncoder, FoldNetworks, Scaled
from cutorch.fitting.predictor import Predictor
from cutorch.fitting.representation import Representation
from cutorch.storage.tree import Kind, Readers

KINDS = {
    "crossfit": Kind(CrossFit, "folds repeats arm_means"),
    "numerics": Kind(Numerics, "steps censoring_floor survival_floor propensity_clip add_up"),
    "estimand": Kind(Estimand, "name in_time cause benefit worlds"),
    "target": Kind(Target, "estimand horizon origin arm versus"),
    "grid": Kind(Grid, "points places"),
    "predictor": Kind(
        Predictor,
        "targets causes grid numerics hazards propensity learner arms features",
        spread="error_model",
    ),
    "scaled": Kind(Scaled, "centre scale views"),
    "fold_networks": Kind(FoldNetworks, "reader states"),
    "fitted_encoder": Kind(
        FittedEncoder, "name columns reader missing blocks networks scores directions along likeness"
    ),
}


def _predictor(
    representation: Representation | None = None, **fields: Any
) -> tuple[Predictor, Representation]:
    """Up to format 3 the predictor held the representation."""
    return KINDS["predictor"](**fields), representation or Representation()


FORMAT_3: Readers = {"predictor": _predictor}
FORMAT_1: Readers = {
    # No cause was good news.
    "estimand": lambda **fields: KINDS["estimand"](**fields, benefit=1 if fields["cause"] is None else -1),
}
