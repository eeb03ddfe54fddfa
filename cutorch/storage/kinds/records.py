"""The encoder of coded records, as a setting and as a fit."""

from cutorch.encoders.records import Records, RecordsReader
from cutorch.storage.frozen.records import PlainRecordsReader
from cutorch.storage.tree import Kind

KINDS = {
    "records": Kind(Records),
    "codes_reader": Kind(RecordsReader, "levels ages measured centres scales"),
    "records_reader": Kind(PlainRecordsReader, "levels ages measured centres scales"),
}
