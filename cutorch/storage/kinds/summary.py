"""The checks of a fit."""

from cutorch.core.findings import Finding
from cutorch.inference.diagnostics.tables import Diagnostics
from cutorch.storage.tree import Kind

KINDS = {
    "diagnostics": Kind(
        Diagnostics,
        "arms follow_up floored balance calibration concordance warnings serious accepted findings "
        "weights history_balance starts",
    ),
    "finding": Kind(Finding, "key text columns fix when ask kind"),
}
