"""The hazard and propensity models, and the encoding of numbers that they read."""

import numpy as np

from cutorch.data.covariates.numeric import Numeric
from cutorch.nuisance.hazards.fitted import FittedNetworks, HazardEnsemble
from cutorch.nuisance.hazards.network import HazardNetwork
from cutorch.nuisance.hazards.per_fold import FoldModels
from cutorch.nuisance.hazards.pycox import DeepHit, FittedPycox, LogisticHazard
from cutorch.nuisance.propensity.fitted import Share
from cutorch.nuisance.propensity.network import PropensityNetwork
from cutorch.storage.frozen import format_1, format_2
from cutorch.storage.kinds.networks import SETTINGS
from cutorch.storage.tree import Kind, Readers

KINDS = {
    "numeric": Kind(
        Numeric, "name knee origin width mean scale lowest highest missing below above floor ceiling"
    ),
    "hazard_network": Kind(HazardNetwork, f"sharing width steps {SETTINGS}"),
    "hazard_ensemble": Kind(
        HazardEnsemble, "features members coding level scale link log_base membership weights"
    ),
    "hazard_networks": Kind(FittedNetworks, "sharing arms", libraries="ensembles"),
    "fold_models": Kind(FoldModels, "models causes steps arms columns"),
    "logistic_hazard": Kind(LogisticHazard, "width epochs"),
    "deephit": Kind(DeepHit, "width epochs ranking"),
    "pycox_networks": Kind(FittedPycox, "joint events censoring arms"),
    "propensity_share": Kind(Share, "chances"),
    "propensity_network": Kind(PropensityNetwork, "features members weights"),
    # A model that was opened from format 1 can be saved again.
    "hazard_library_1": Kind(format_1.Library, "weights curves votes", half="side"),
    "hazard_networks_1": Kind(format_1.Hazards, "sharing libraries"),
    "propensity_network_1": Kind(format_1.Propensity, "weights votes"),
}

FORMAT_2: Readers = {
    "hazard_library": format_2.hazards,
    "hazard_curves": dict,
    "propensity_network": format_2.propensity,
}

FORMAT_1: Readers = {
    "hazard_library": KINDS["hazard_library_1"],
    "hazard_networks": format_1.Hazards,
    "propensity_network": format_1.Propensity,
    "propensity_share": lambda value: Share(np.array([1 - value, value])),
}
