"""Cohorts to try the estimator on: simulated ones with their true effects, and real ones."""

from cutorch.datasets.cohorts import colon, gbsg, rotterdam
from cutorch.datasets.simulations import SETTINGS, Simulation, simulate
from cutorch.datasets.transplants import cibmtr

__all__ = ["SETTINGS", "Simulation", "cibmtr", "colon", "gbsg", "rotterdam", "simulate"]
