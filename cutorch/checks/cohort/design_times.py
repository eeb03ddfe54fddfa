"""The times of a history or a deviation that are not on the cohort's scale, or are no times at all."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from cutorch.checks.sample import Sample
from cutorch.core.findings import Finding
from cutorch.core.wording import cells_at
from cutorch.data.roles.risk_set import DEVIATION
from cutorch.io.cells import numbers_in

OTHER_UNIT = 3.5  # The nearest units, weeks and months, differ by 4.3.
FEWEST = 15  # Patients, before a pattern is taken for a rule.
SLIPS = 0.02  # Of the patients: so many may have a record after their exit by mistake.
NEVER_BEGAN = 0.2  # Of the rows: more stops at time 0 are no stops.
SAME_SCALE = "Give them in the unit of the cohort's time, and from the same origin."


def check(sample: Sample) -> Iterator[Finding]:
    if "deviation" in sample.roles:
        yield from _deviation(sample)
    if sample.reading.visits is not None:
        yield from _history(sample)


def _deviation(sample: Sample) -> Iterator[Finding]:
    column = sample.roles["deviation"]
    stop, time = (numbers_in(each).to_numpy() for each in (column, sample.roles["time"]))
    name, known = str(column.name), np.isfinite(stop)
    subject = f"Column {name!r} (deviation)"
    if np.sum(stop == 1) >= FEWEST and np.isin(stop[known], (0, 1)).all():
        yield Finding(
            "design_times",
            f"{subject} looks like a flag, and is read as a stop at time 1. {DEVIATION}",
            (name,),
        )
    elif np.mean(stop == 0) > min(NEVER_BEGAN, max(known.mean() / 2, FEWEST / len(stop))):
        text = f"{subject} is 0 in {cells_at(column, stop == 0)}. Those rows are censored at once."
        yield Finding("missing_codes", text, (name,), {"missing": {name: [0]}}, "If 0 means never")
    elif misfit := misfit_of(np.where(stop < np.nanmax(stop, initial=0), stop, np.nan), time, known):
        yield Finding("design_times", f"{subject} has times that {misfit}. {SAME_SCALE}", (name,))


def _history(sample: Sample) -> Iterator[Finding]:
    visits, cohort = sample.reading.visits, sample.cohort
    assert visits is not None
    time, origin = numbers_in(sample.roles["time"]).to_numpy(), cohort.coding.landmark
    by_patient = pd.Series(visits.time).groupby(visits.row)
    first, last, count = (
        each.reindex(range(len(time))).to_numpy()
        for each in (by_patient.min(), by_patient.max(), by_patient.nunique())
    )
    numbered = (
        (visits.time % 1 == 0).all() and np.mean(last - first + 1 == count) > 1 - SLIPS and np.ptp(last) > 0
    )
    if not (visits.time > origin).any():
        yield Finding(
            "unused_history",
            f"The history has no record after time {origin:g}, so it allows for nothing that happened during "
            "follow-up. Give the later records too. What was known at baseline belongs among the covariates.",
        )
    elif misfit := misfit_of(last, time, cohort.cause > 0, 1.5 if numbered else OTHER_UNIT):
        yield Finding("design_times", f"The history's last records {misfit}. {SAME_SCALE}", ("time",))
    elif numbered and np.sum(late := last > time) > max(FEWEST, SLIPS * np.sum(last > first)):
        yield Finding(
            "design_times",
            f"The history's times count each patient's records, and {late.sum():,} patients have one after "
            f"their exit, so they look like the numbers of visits. {SAME_SCALE}",
            ("time",),
        )


def misfit_of(moment: np.ndarray, time: np.ndarray, among: np.ndarray, least: float = OTHER_UNIT) -> str:
    """How moments that should lie within each row's follow-up show that they are on another scale.

    Early moments are no evidence, since treatment may be short. That a multiple of the row's own time bounds
    them, where another row's would not, is.
    """
    rows = (moment > 0) & np.isfinite(moment) & (time > 0)
    if rows.sum() < FEWEST:
        return ""
    unit = np.quantile(moment[rows] / time[rows], 1 - SLIPS / 2)
    by_chance = np.searchsorted(np.sort(time[rows]), moment[rows] / unit).sum() / rows.sum()
    if not 1 / least < unit < least and by_chance > max(FEWEST, 3 * SLIPS * rows.sum()):
        return f"end at about {unit:.3g} times the row's own time, as if in another unit"
    if np.sum(beyond := moment[rows & among] > time.max()) > max(FEWEST, len(beyond) / 2):
        return f"mostly lie past the longest follow-up, {time.max():.4g}"
    return ""
