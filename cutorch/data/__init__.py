"""The door: reading files, checking a cohort and encoding its covariates. Nothing behind it checks again."""

from cutorch.data.coding import Coding
from cutorch.data.cohort import Cohort, describe, make_cohort
from cutorch.data.columns import as_frame, find_column
from cutorch.data.encoding import Encoding
from cutorch.data.horizons import check_horizons

__all__ = [
    "Coding",
    "Cohort",
    "Encoding",
    "as_frame",
    "check_horizons",
    "describe",
    "find_column",
    "make_cohort",
]
