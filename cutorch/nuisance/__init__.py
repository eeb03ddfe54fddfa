"""Hazard models: the built-in networks, pycox's, and the protocol for your own."""

from cutorch.nuisance.hazards import HazardNetwork
from cutorch.nuisance.protocol import HazardData, HazardModel
from cutorch.nuisance.pycox_models import DeepHit, LogisticHazard

__all__ = ["DeepHit", "HazardData", "HazardModel", "HazardNetwork", "LogisticHazard"]
