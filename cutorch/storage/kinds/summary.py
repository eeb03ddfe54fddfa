"""The answers that outlive the rows."""

from cutorch.inference.diagnostics import Diagnostics
from cutorch.inference.summary import Summary
from cutorch.storage.tree import Kind, Readers

FORMAT_2 = {
    "diagnostics": Kind(Diagnostics, "arms follow_up floored balance calibration concordance warnings"),
    "summary": Kind(Summary, "averages diagnostics settings"),
}

FORMAT_1: Readers = {}
