"""Hazard models: the built-in networks, pycox's, and the protocol for your own."""

from cutorch.nuisance.hazards.network import HazardNetwork
from cutorch.nuisance.hazards.protocol import HazardData, HazardModel
from cutorch.nuisance.hazards.pycox import DeepHit, LogisticHazard

__all__ = ["DeepHit", "HazardData", "HazardModel", "HazardNetwork", "LogisticHazard"]
