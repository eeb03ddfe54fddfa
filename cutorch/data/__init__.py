"""From a table to a valid cohort, with its covariates encoded. Nothing downstream validates it again."""

from cutorch.data.coding import Coding as Coding
from cutorch.data.cohort import Cohort as Cohort
from cutorch.data.cohort import describe as describe
from cutorch.data.cohort import on_horizons as on_horizons
from cutorch.data.covariates.encoding import Encoding as Encoding
from cutorch.data.dates import follow_up
from cutorch.data.intervals import from_intervals
from cutorch.data.records import with_records
from cutorch.io import FileFormat, read_table
from cutorch.io.columns import as_frame as as_frame
from cutorch.io.columns import find_column as find_column

__all__ = [
    "FileFormat",
    "follow_up",
    "from_intervals",
    "read_table",
    "with_records",
]  # The other names are for the package alone.
