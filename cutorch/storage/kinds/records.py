"""The encoder of coded records, as a setting and as a fit."""

from cutorch.encoders.records import Records, RecordsReader
from cutorch.storage.tree import Kind

KINDS = {
    "records": Kind(Records),
    "records_reader": Kind(RecordsReader, "levels ages measured centres scales"),
}
