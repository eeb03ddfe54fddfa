"""Reading a cohort, and then checking it: all that comes before a fit."""

from typing import Any

from cutorch.checks.cohort import check_cohort
from cutorch.data import Cohort
from cutorch.data.intake import read_cohort
from cutorch.designs import EVERY


def make_cohort(X: Any, **keywords: Any) -> Cohort:
    """The cohort, with no check run on it. The keywords are `read_cohort`'s."""
    return read_cohort(X, EVERY, **keywords).cohort


def checked_cohort(X: Any, **keywords: Any) -> Cohort:
    """The cohort, once every finding about it has been announced."""
    reading = read_cohort(X, EVERY, **keywords)
    check_cohort(reading)
    return reading.cohort
