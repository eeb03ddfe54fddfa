"""Checks that need the fitted nuisances. Each is a function from the cross-fitted scores to findings."""

from cutorch.checks.fit.encoded_inputs import encoded_inputs
from cutorch.checks.fit.floors import survival_floor
from cutorch.checks.fit.leftover import leftover_confounding
from cutorch.checks.fit.perfect_hazards import perfect_hazards

CHECKS = (survival_floor, leftover_confounding, encoded_inputs, perfect_hazards)
