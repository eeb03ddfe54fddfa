"""The answers that outlive the rows."""

from cutorch.inference.summary import Summary
from cutorch.storage.tree import Kind, Readers

FORMAT_2 = {"summary": Kind(Summary, "averages diagnostics settings")}

FORMAT_1: Readers = {}
