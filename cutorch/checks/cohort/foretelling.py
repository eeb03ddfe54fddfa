"""What a history shows that no censoring model can answer."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from cutorch.checks.sample import Sample
from cutorch.checks.words import arm_in_words, excluding
from cutorch.core.findings import REFUSAL, Finding
from cutorch.core.wording import LATER_START, cells_at, counted, quoted
from cutorch.data.cohort import Cohort
from cutorch.data.history.records import Records
from cutorch.io.cells import comparable

FEW = 12  # Distinct values, each of which is looked at. Of a measurement, its two tails are.
TAIL = 0.02
FEWEST = 10  # Patients, before a pattern is taken for a rule.
CERTAIN = 0.97  # Short of all, for slips and for those whose event came first.
SOON = 0.1  # Of the longest follow-up: room for a grace period.


def check(sample: Sample) -> Iterator[Finding]:
    """A value that foretells censoring, or shows that the arm was settled after time 0."""
    cohort, records = sample.cohort, sample.reading.records
    if records is None or not len(records.row):
        return
    ends, arm = cohort.time[records.row], cohort.arm[records.row]
    for name, column in records.values.items():
        value, about, subject = comparable(column), (str(name),), f"The history's column {name!r}"
        if any(np.mean(np.isclose(value, each)) >= CERTAIN for each in (ends, ends - records.time)):
            yield Finding(REFUSAL, f"{subject} tells when follow-up ends.", about, excluding(cohort, about))
        elif cohort.start is None and len(found := _settled_late(records, value, cohort)):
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
            for each in (None, *range(cohort.arms * (cohort.start is None))):
                where = "" if each is None else f" in {arm_in_words(cohort, each)}"
                if len(found := _foretelling(records, value, (arm == each) | (each is None), cohort)):
                    yield Finding(
                        REFUSAL if each is None else "certain_censoring",
                        f"{subject} foretells censoring{where}: nearly all of the {len(found):,} patients "
                        f"for whom it turns to a value such as {quoted(column.iloc[found[0]])} are censored "
                        f"then or soon after, as in {_cells(column, found)}. Nobody like them is left to "
                        "stand in for them. If the protocol demands such a stop, it is no deviation. "
                        "Exclude the column only if it records the leaving itself, and not its cause.",
                        about,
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
    if len(levels := pd.unique(known)) <= FEW:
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
    for level in levels if len(levels) <= FEW else ():
        at = np.flatnonzero(value == level)
        at = at[np.diff(records.row[at], prepend=-1) != 0]
        arms = np.bincount(cohort.arm[records.row[at]], minlength=cohort.arms)
        whole = max(len(at), int(np.sum(cohort.arm == arms.argmax())))
        late = at[(records.time[at] > cohort.coding.landmark) & ~records.first[at]]
        if arms.max() >= CERTAIN * whole and len(late) >= max(FEWEST, len(at) / 10):
            return late
    return np.array([], int)


def _exit_records(records: Records, cohort: Cohort) -> Iterator[Finding]:
    """People may stop at a visit, so this is no proof."""
    leaving = (cohort.cause == 0) & (cohort.time < cohort.time.max())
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
