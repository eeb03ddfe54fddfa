"""Checks that need the fitted nuisances. Each is a function from the cross-fitted scores to findings."""

from cutorch.checks.fit.dense_confounding import dense_confounding
from cutorch.checks.fit.encoded_inputs import encoded_inputs
from cutorch.checks.fit.floors import survival_floor
from cutorch.checks.fit.perfect_hazards import perfect_hazards
from cutorch.checks.fit.residual_confounding import leftover_confounding
from cutorch.checks.fit.trial_adjustment import trial_adjustment
from cutorch.checks.fit.unobserved import late_entrants

CHECKS = (
    survival_floor,
    late_entrants,
    leftover_confounding,
    dense_confounding,
    encoded_inputs,
    perfect_hazards,
    trial_adjustment,
)
