"""Tables of recurrences that mean something else, and covariates that were computed from them."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from cutorch.checks.chance import CERTAIN, FEWEST
from cutorch.checks.sample import Sample
from cutorch.checks.words import after_baseline
from cutorch.core.errors import InputError
from cutorch.core.findings import Finding
from cutorch.core.wording import cells_at, counted, listed
from cutorch.data.history import Records
from cutorch.stats.arrays import correlation
from cutorch.stats.ranks import ranks

LEAST_REACH = 0.15  # Of a patient's own follow-up. Years taken for months reach a twelfth.
TWICE = 0.9  # Of the rows: so many share a time with another only if the table was doubled.


def refuse_misread(records: Records, ends: np.ndarray, time_name: str) -> None:
    """`ends` are the ends of follow-up, as they were given."""
    when, end = pd.Series(records.time, records.values.index), ends[records.row]
    scale = f"Give them from the same origin as column {time_name!r}, and in its unit."
    if (late := records.time > end).any():
        raise InputError(
            f"A recurrence comes after the end of its row's follow-up, in {cells_at(when, late)}. {scale} "
            f"{time_name!r} must be the time of death or of the last contact, not that of the first event."
        )
    if (early := records.time < 0).any():
        raise InputError(
            f"A recurrence comes before time 0, in {cells_at(when, early)}. Remove those rows; their count "
            "may be a covariate."
        )
    if len(when) >= FEWEST and (records.time < LEAST_REACH * np.minimum(end, ends.max())).all():
        raise InputError(f"Every recurrence comes at the very start of its patient's follow-up. {scale}")
    if len(ends) >= FEWEST and len(np.unique(records.row[records.time == end])) > CERTAIN * len(ends):
        raise InputError(
            "Nearly every patient has a recurrence at the very end of follow-up, so the table seems to hold "
            "the deaths and the censorings too. Keep only the rows of the event that recurs."
        )


def check(sample: Sample) -> Iterator[Finding]:
    cohort, recurrences = sample.cohort, sample.cohort.recurrences
    again = pd.DataFrame({"row": recurrences.row, "time": recurrences.time}).duplicated(keep=False)
    if again.any():
        doubled = again.mean() > TWICE and len(again) >= FEWEST
        text = f"{counted(int(again.sum()), 'recurrence')} share their patient and time, and each is counted."
        yield Finding(
            "repeated_patients" if doubled else "recurrences", f"{text} Remove any that are copies."
        )
    count, first = recurrences.counts(len(cohort)), np.minimum(recurrences.first(len(cohort)), cohort.time)
    rate = count / np.maximum(cohort.time - cohort.entry, 1e-300)
    copied = [ranks(each[sample.rows]) for each in (count, count > 0, rate, first)]
    leaks = [
        column.name
        for column in sample.columns
        if (known := column.known).sum() >= FEWEST
        and max(abs(correlation(column.ranks[known], each[known])) for each in copied) > CERTAIN
    ]
    if leaks:
        yield after_baseline(cohort, f"Covariate {listed(leaks)} all but restates the recurrences.", leaks)
