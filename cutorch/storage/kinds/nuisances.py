"""The hazard and propensity models."""

from cutorch.nuisance.hazards.networks import FittedNetworks, HazardNetwork, Library
from cutorch.nuisance.hazards.per_fold import FoldModels
from cutorch.nuisance.hazards.pycox import DeepHit, FittedPycox, LogisticHazard
from cutorch.nuisance.propensity import PropensityNetwork, Share
from cutorch.storage.tree import Kind, Readers

FORMAT_2 = {
    "hazard_network": Kind(HazardNetwork, "sharing width steps"),
    "hazard_library": Kind(Library, "weights curves half votes"),
    "hazard_networks": Kind(FittedNetworks, "sharing libraries"),
    "fold_models": Kind(FoldModels, "models causes steps"),
    "logistic_hazard": Kind(LogisticHazard, "width epochs"),
    "deephit": Kind(DeepHit, "width epochs ranking"),
    "pycox_networks": Kind(FittedPycox, "joint events censoring"),
    "propensity_share": Kind(Share, "value"),
    "propensity_network": Kind(PropensityNetwork, "weights votes"),
}

FORMAT_1: Readers = {}
