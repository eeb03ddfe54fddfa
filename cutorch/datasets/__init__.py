"""Cohorts to try the estimator on: simulated ones with their true effects, and real ones."""

from cutorch.datasets.cohorts import colon, gbsg, rotterdam
from cutorch.datasets.simulations import SETTINGS, Simulation, simulate

__all__ = ["SETTINGS", "Simulation", "colon", "gbsg", "rotterdam", "simulate"]
