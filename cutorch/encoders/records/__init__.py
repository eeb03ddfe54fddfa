"""Coded records: which chapters, groups and codes a patient has, how recently, and with what values."""

from cutorch.encoders.records.learning import Records
from cutorch.encoders.records.reader import RecordsReader

__all__ = ["Records", "RecordsReader"]
