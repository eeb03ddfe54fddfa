"""How a cohort was written, and how its covariates are encoded."""

from cutorch.data.coding import Coding
from cutorch.data.covariates.category import Category
from cutorch.data.covariates.encoding import Encoding
from cutorch.storage.tree import Kind

KINDS = {
    "category": Kind(Category, "name levels shares missing pooled strict"),
    "encoding": Kind(Encoding, "covariates unnamed codes"),
    "coding": Kind(
        Coding,
        "causes arms time event treatment censored desirable landmark entry deviation history stated "
        "fingerprint arm_values grace",
    ),
}
