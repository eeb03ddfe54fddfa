"""The door: reading files, checking a cohort and encoding its covariates. Nothing behind it checks again."""

from cutorch.data.coding import Coding
from cutorch.data.cohort import Cohort, describe, make_cohort
from cutorch.data.columns import as_frame, find_column
from cutorch.data.dates import follow_up
from cutorch.data.encoding import Encoding
from cutorch.data.files import FileFormat, read_chunks, read_table
from cutorch.data.horizons import check_horizons

__all__ = [
    "Coding",
    "Cohort",
    "Encoding",
    "FileFormat",
    "as_frame",
    "check_horizons",
    "describe",
    "find_column",
    "follow_up",
    "make_cohort",
    "read_chunks",
    "read_table",
]
