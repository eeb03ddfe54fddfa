"""A history whose times are misread, or that shows what no censoring model can answer."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from cutorch.checks.chance import CERTAIN, FEWEST
from cutorch.checks.sample import FEW_VALUES, Sample
from cutorch.checks.time_scale import OTHER_UNIT, SAME_SCALE, SLIPS, misfit_of
from cutorch.checks.words import arm_in_words, excluding
from cutorch.core.findings import REFUSAL, Finding
from cutorch.core.wording import LATER_START, cells_at, counted, quoted
from cutorch.data.cohort import Cohort
from cutorch.data.design import Need
from cutorch.data.history import Records
from cutorch.io.cells import comparable, numbers_in

TAIL = 0.02  # Each of a few values is looked at. Of a measurement, its two tails are.
SOON = 0.1  # Of the longest follow-up: room for a grace period.


def check(sample: Sample) -> list[Finding]:
    return [*_times(sample), *_values(sample)]


def _times(sample: Sample) -> Iterator[Finding]:
    visits, cohort = sample.reading.visits, sample.cohort
    if visits is None:
        return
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


def _values(sample: Sample) -> Iterator[Finding]:
    """A value that foretells censoring, or shows that the arm was settled after time 0."""
    cohort, records = sample.cohort, sample.reading.records
    if records is None or not len(records.row):
        return
    ends, arm = cohort.time[records.row], cohort.arm[records.row]
    for name, column in records.values.items():
        value, about, subject = comparable(column), (str(name),), f"The history's column {name!r}"
        if any(np.mean(np.isclose(value, each)) >= CERTAIN for each in (ends, ends - records.time)):
            yield Finding(REFUSAL, f"{subject} tells when follow-up ends.", about, excluding(cohort, about))
        elif cohort.design.meets(Need.OWN_ARM) and len(found := _settled_late(records, value, cohort)):
            yield Finding(
                REFUSAL,
                f"The arm seems to be settled after time {cohort.coding.landmark:g}: it says whether the "
                f"history's column {name!r} ever is {quoted(column.iloc[found[0]])}, which for "
                f"{counted(len(found), 'patient')} comes only later, as in {_cells(column, found)}. They "
                "had to survive until then, and that immortal time flatters the arm. "
                f"{LATER_START} Or take each arm as it stood at a landmark. Exclude the column only if the "
                "arm was assigned at the start.",
                about,
            )
        else:
            for each in (None, *range(cohort.arms * (cohort.design.meets(Need.OWN_ARM)))):
                where = "" if each is None else f" in {arm_in_words(cohort, each)}"
                if len(found := _foretelling(records, value, (arm == each) | (each is None), cohort)):
                    yield Finding(
                        REFUSAL if each is None else "certain_censoring",
                        f"{subject} foretells censoring{where}: nearly all of the {len(found):,} patients "
                        "for whom it turns to certain values are censored then or soon after. Nobody like "
                        "them is left to stand in for them. If the protocol demands such a stop, it is no "
                        "deviation. Exclude the column only if it records the leaving itself, and not its "
                        "cause.",
                        about,
                        private=f"See {_cells(column, found)}.",
                    )
                    break
    yield from _exit_records(records, cohort)


def _cells(column: pd.Series, records: np.ndarray) -> str:
    return cells_at(column, np.isin(np.arange(len(column)), records))


def _foretelling(records: Records, value: np.ndarray, among: np.ndarray, cohort: Cohort) -> np.ndarray:
    """The records at which a value turns to one that is all but always followed by censoring."""
    ends, censored, first = cohort.time[records.row], (cohort.cause == 0)[records.row], records.first
    wait = np.where(censored, ends - records.time, np.inf)
    known = value[among & ~np.isnan(value)]
    if len(levels := pd.unique(known)) <= FEW_VALUES:
        states = [value == level for level in levels]
    else:
        low, high = np.quantile(known, [TAIL, 1 - TAIL])
        states = [value <= low, value >= high]
    for state in states:
        turns = np.flatnonzero(state & ~np.roll(state, 1) & ~first & among)
        if len(turns) < FEWEST:
            continue
        within = np.quantile(wait[turns], CERTAIN, method="inverted_cdf")
        if within > SOON * (cohort.time.max() - cohort.coding.landmark):
            continue
        # Late in the study everyone is censored soon, so the others must go on from the same time.
        then = np.median(records.time[turns])
        current = (records.time <= then) & np.append(first[1:] | (records.time[1:] > then), True)
        others = current & ~state & among & (ends > then)
        if others.any() and np.mean((censored & (ends <= then + within))[others]) < 1 / 2:
            return turns
    return np.array([], int)


def _settled_late(records: Records, value: np.ndarray, cohort: Cohort) -> np.ndarray:
    """The records at which patients come to the value that their arm stands for."""
    levels = pd.unique(value[~np.isnan(value)])
    for level in levels if len(levels) <= FEW_VALUES else ():
        at = np.flatnonzero(value == level)
        at = at[np.diff(records.row[at], prepend=-1) != 0]
        arms = np.bincount(cohort.arm[records.row[at]], minlength=cohort.arms)
        whole = max(len(at), int(np.sum(cohort.arm == arms.argmax())))
        late = at[(records.time[at] > cohort.coding.landmark) & ~records.first[at]]
        if arms.max() >= CERTAIN * whole and len(late) >= max(FEWEST, len(at) / 10):
            return late
    return np.array([], int)


def _exit_records(records: Records, cohort: Cohort) -> Iterator[Finding]:
    """Records that were made on leaving. People do stop treatment at a visit, so deviations do not count."""
    leaving = (cohort.cause == 0) & (cohort.time < cohort.time.max())
    leaving &= ~cohort.deviated
    at_exit = (records.time == cohort.time[records.row]) & leaving[records.row] & ~records.first
    unplanned = (
        at_exit & ~np.isin(records.time, np.unique(records.time[~at_exit])) if at_exit.any() else at_exit
    )
    if (count := np.count_nonzero(unplanned)) >= max(FEWEST, leaving.sum() / 2):
        yield Finding(
            "exit_records",
            f"{count:,} of the {leaving.sum():,} censored patients have a record at their very exit, at a "
            "time when nobody who stayed has one. A record that was made only because a patient left, such "
            "as an exit examination, foretells the censoring and biases the effects. Remove such records "
            "from the history.",
        )
