"""The settings of a fit, and what predicts."""

from cutorch.core.estimands import Estimand, Target
from cutorch.core.grid import Grid
from cutorch.core.settings import CrossFit, Numerics
from cutorch.encoders.fitted import FittedEncoder, FoldNetworks, Scaled
from cutorch.fitting.predictor import Predictor
from cutorch.learners.meta_learners import FittedLearner
from cutorch.storage.tree import Kind, Readers

KINDS = {
    "crossfit": Kind(CrossFit, "folds repeats arm_means"),
    "numerics": Kind(Numerics, "steps censoring_floor survival_floor propensity_clip add_up"),
    "estimand": Kind(Estimand, "name in_time cause benefit worlds"),
    "target": Kind(Target, "estimand horizon origin arm versus"),
    "grid": Kind(Grid, "points places"),
    "learner": Kind(FittedLearner, "name fits", plugin="smoother"),
    "predictor": Kind(
        Predictor,
        "targets causes grid numerics hazards propensity learner arms features representation",
        spread="error_model",
    ),
    "scaled": Kind(Scaled, "centre scale views"),
    "fold_networks": Kind(FoldNetworks, "reader states"),
    "fitted_encoder": Kind(
        FittedEncoder, "name columns reader missing blocks networks scores directions along likeness"
    ),
}

FORMAT_1: Readers = {
    # No cause was good news.
    "estimand": lambda **fields: KINDS["estimand"](**fields, benefit=1 if fields["cause"] is None else -1),
}
