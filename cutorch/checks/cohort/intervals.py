"""Start and stop rows that were taken for patients."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from cutorch.checks.chance import CERTAIN, FEWEST
from cutorch.checks.sample import Sample
from cutorch.core.findings import REFUSAL, Finding
from cutorch.data.intervals import CONVERT, RECUR
from cutorch.data.roles.table import ROLES, TIMES
from cutorch.io.cells import numbers_in

SAMPLE = 50_000  # Rows in which to look for intervals that follow on from each other.


def check(sample: Sample) -> Iterator[Finding]:
    """They show in a column that holds the time at which the patient's row before ended."""
    cohort, roles = sample.cohort, sample.roles
    rows = np.arange(len(cohort))
    if (patient := roles.get("id", roles.get("clusters"))) is not None:
        rows = np.lexsort((cohort.time, pd.factorize(patient)[0]))
    rows = rows[:SAMPLE]
    time = cohort.time[rows]
    starts = cohort.covariates.iloc[rows].select_dtypes("number").astype(float)
    entry = [numbers_in(roles[role].iloc[rows]) for role in TIMES if role in roles and ROLES[role].for_all]
    for at, column in enumerate([*entry, *(values for _, values in starts.items())]):
        start = column.to_numpy()
        follows, by_chance = (
            np.count_nonzero((start[this] == time[other]) & (start[this] > 0))
            for this, other in ((slice(1, None), slice(-1)), (slice(-1), slice(1, None)))
        )
        if np.mean(start < time) >= CERTAIN and follows >= max(FEWEST + 3 * by_chance, np.sum(start > 0) / 4):
            message = (
                f"The rows look like intervals, several for a patient: in {follows:,} of them, column "
                f"{column.name!r} starts where the row before stopped. Each would count as a patient. "
                f"{CONVERT} {RECUR}"
            )
            yield Finding(REFUSAL if at < len(entry) else "repeated_patients", message, (str(column.name),))
