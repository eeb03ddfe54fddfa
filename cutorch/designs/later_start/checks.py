"""Times of starting treatment that are misread, or that another column gives away."""

from collections.abc import Iterator

import numpy as np

from cutorch.checks.chance import CERTAIN, FEWEST
from cutorch.checks.sample import FEW_VALUES, Sample
from cutorch.checks.time_scale import SAME_SCALE, misfit_of
from cutorch.checks.words import after_baseline, excluding
from cutorch.core.findings import REFUSAL, Finding
from cutorch.core.wording import cells_at, quoted
from cutorch.data.history import Records
from cutorch.designs.later_start.reading import START
from cutorch.io.cells import comparable

AT_EXIT = 0.25  # Of the starts: no more fall on the very day of an event or a censoring.
SHARED = 0.2  # Of those who have a record on any day: at a shared visit, more than this have one on the same.


def check(sample: Sample) -> Iterator[Finding]:
    start = sample.cohort.start
    if sample.cohort.history is None and ((start > 0) & (start < np.inf)).any():
        yield Finding(
            "starts",
            "With no history, starting is taken to depend on the baseline alone. If patients start because "
            "they get worse, treatment looks worse than it is. Give what changes during follow-up as "
            "history.",
        )
    yield from _times(sample, start)
    yield from _covariates(sample, np.isfinite(start[sample.rows]))
    if (records := sample.reading.records) is not None and len(records.row):
        yield from _history(sample, records, start)
        yield from _own_visits(records, start, sample.cohort.coding.grace or 0.0)


def _times(sample: Sample, start: np.ndarray) -> Iterator[Finding]:
    time, column = sample.cohort.time, sample.roles["treatment_time"]
    about, subject = (str(column.name),), f"Column {column.name!r} (treatment_time)"
    if np.sum(at_exit := (start == time) & (start > 0)) >= max(FEWEST, AT_EXIT * np.isfinite(start).sum()):
        text = f"{subject} equals the row's exit in {at_exit.sum():,} rows. Those are read as starts."
        yield Finding("design_times", f"{text} {START}", about, private=f"See {cells_at(column, at_exit)}.")
    elif misfit := misfit_of(start, time, np.isfinite(start)):
        yield Finding("design_times", f"{subject} has times that {misfit}. {SAME_SCALE}", about)


def _covariates(sample: Sample, began: np.ndarray) -> Iterator[Finding]:
    """A column that says who ever started, by its values or its empty cells, was not known at baseline."""

    def tells(codes: np.ndarray) -> bool:
        held, size = np.bincount(codes, began), np.bincount(codes)
        return np.minimum(held, size - held).sum() <= (1 - CERTAIN) * min(began.sum(), np.sum(~began))

    for column in sample.columns:
        usual = 1 + (column.codes == column.counts.argmax()) if len(column.levels) else 0
        if tells(column.codes + 1 if len(column.levels) <= FEW_VALUES else usual * column.known):
            evidence = f"Column {quoted(column.name)} tells who ever started treatment."
            yield after_baseline(sample.cohort, evidence, [column.name])


def _history(sample: Sample, records: Records, start: np.ndarray) -> Iterator[Finding]:
    """A visit's values come before its decision, so one that shows it makes every start certain."""
    own = start[records.row]
    at_start = np.isclose(records.time, own, 1e-6, 0)
    for name, column in records.values.items():
        value = np.nan_to_num(comparable(column), nan=-np.inf)
        levels, counts = np.unique(value[records.time < own], return_counts=True)
        if not len(levels) or counts.max() < CERTAIN * counts.sum():
            continue
        changed = value != levels[counts.argmax()]
        shown = np.count_nonzero(changed & at_start)
        if shown >= max(FEWEST, CERTAIN * at_start.sum(), CERTAIN * np.sum(changed & (records.time <= own))):
            yield Finding(
                REFUSAL,
                f"The history's column {name!r} changes exactly when treatment starts, as in "
                f"{cells_at(column, changed & at_start)}, so nobody who waits is like those who start. If "
                "it is the reason for which all start, these data cannot tell the effect.",
                (str(name),),
                excluding(sample.cohort, [str(name)]),
                "If it only records the treatment",
            )


def _own_visits(records: Records, start: np.ndarray, grace: float) -> Iterator[Finding]:
    """The strategy starts some whenever anyone did, and so asks it of those who have no visit."""
    within = (records.time > 0) & (records.time <= grace)
    time, own = records.time[within], start[records.row[within]]
    _, place, size = np.unique(time, return_inverse=True, return_counts=True)
    alone = size[place] < SHARED * len(start)
    count = np.count_nonzero(np.isclose(time, own, 1e-6, 0) & alone)
    starters = np.sum((start > 0) & (start <= grace))
    if count >= max(FEWEST, CERTAIN * starters):
        yield Finding(
            "own_visits",
            f"{count:,} of the {starters:,} later starts within the grace period fall on the day of a "
            "record that few others have. If people start only at visits of their own, nobody could start "
            "on the other days, as the treated strategy asks; its outcome then rests partly on the outcome "
            "regressions alone. Round the records and the starts to shared times, such as the month, "
            "keeping their order.",
        )
