"""Dated codes from before baseline, such as diagnoses, drugs and laboratory results, as one column."""

from cutorch.data.records.joining import COLUMN, PatientRecords, read_records, with_records

__all__ = ["COLUMN", "PatientRecords", "read_records", "with_records"]
