"""Censored rows whose time was filled in: with 0, with 9999, or through an end date such as 2099-12-31."""

from collections.abc import Iterator

import numpy as np

from cutorch.checks.sample import Sample
from cutorch.checks.words import arm_in_words
from cutorch.core.findings import Finding
from cutorch.core.wording import counted
from cutorch.data.dates import DAYS, SPAN
from cutorch.data.missing import HIGH

ENOUGH, SHARE = 10, 0.05  # Of the censored rows. Fewer move no estimate much.
FAR = 3.0  # Times the last exit of any other row: no study goes on so long with nobody leaving.
FAR_CODE, FAR_DATE = 1.2, 1.5  # The same for a usual code such as 999, and for one shared end date.


def check(sample: Sample) -> Iterator[Finding]:
    if found := next(filter(None, _signs(sample)), ""):
        yield Finding(
            "placeholder_times",
            f"In {sample.cohort.coding.time!r}, {found}. That looks like a placeholder, which biases every "
            "risk. Give each censored row the last time at which it was known to be event-free.",
            (sample.cohort.coding.time,),
        )


def _signs(sample: Sample) -> Iterator[str]:
    """What the whole cohort shows, and then each arm: the arms may have come from two sources."""
    cohort, time, event = sample.cohort, sample.time, sample.event
    kept = ~cohort.deviated[sample.rows]
    ends = [(time, FAR_CODE if time.max() in HIGH and time.max() >= 99 else FAR, "time")]
    ends += [(dates, FAR_DATE, "date") for dates in _end_dates(sample)]
    groups = {"": kept} | {
        f" of {arm_in_words(cohort, arm)}": kept & (sample.arm == arm)
        for arm in range(cohort.arms * sample.arm.any())
    }
    for where, rows in groups.items():
        if min(np.sum(rows & ~event), np.sum(rows & event)) < ENOUGH:
            continue
        yield _early(time[rows], event[rows], sample.arm[rows], where)
        for end, ratio, what in ends:
            if count := _beyond_a_gap(end[rows], event[rows], ratio):
                yield f"{counted(count, 'censored row')}{where} end long after the {what} of any other row"
            elif count := _in_one_arm(end, event, rows, kept & ~rows):
                yield f"{counted(count, 'censored row')}{where} end at a {what} that hardly any other reaches"


def _end_dates(sample: Sample) -> Iterator[np.ndarray]:
    """The day on which each row ends, from the first start. Any date may be the start, in any unit."""
    span = sample.roles["time"].attrs.get(SPAN)
    for start in (column.values for column in sample.unused if column.dated and column.known.all()):
        assert start is not None
        for days in [DAYS[span["unit"]]] if span else DAYS.values():
            end = (start - start.min() + sample.time * days).round()
            # The right pair shows in censored rows that started apart, and end together.
            together = ~sample.event & (end >= end.max() - 1)
            if len(np.unique(sample.time[together])) >= ENOUGH / 2:
                yield np.where(together, end.max(), end)


def _beyond_a_gap(end: np.ndarray, event: np.ndarray, ratio: float) -> int:
    """How many censored rows come after a stretch with no exit, if there are enough of them."""
    later = np.unique(end[end >= end[event].max()])
    gaps = np.flatnonzero(later[1:] > ratio * later[:-1])
    count = int(np.sum(end > later[gaps[0]])) if len(gaps) else 0
    return count if count >= max(ENOUGH, SHARE * np.sum(~event)) else 0


def _in_one_arm(end: np.ndarray, event: np.ndarray, rows: np.ndarray, others: np.ndarray) -> int:
    """How many of an arm's censored rows share an end that the other arms' do not reach.

    An arm that really was followed for longer has its share of events after the others have left.
    """
    own, theirs = end[rows & ~event], end[others & ~event]
    count = int(np.sum(own == own.max()))
    if min(count, len(theirs)) < ENOUGH or count < len(own) / 4:
        return 0
    reach = np.mean(theirs >= own.max()) / (count / len(own))
    return count if max(reach, 2 * np.mean(end[rows & event] > end[others].max())) < SHARE else 0


def _early(time: np.ndarray, event: np.ndarray, arm: np.ndarray, where: str) -> str:
    """Most censored rows end at one time, the first or their last, and the events of their arms go on."""
    values, counts = np.unique(time[~event], return_counts=True)
    at, count = values[counts.argmax()], counts.max()
    # Where times are rounded down to a visit, as many end at the next ones as at the first.
    first = at == time.min() and count > FAR * counts[1:-1].max(initial=0)
    after = np.sum(event & (time > at) & np.isin(arm, arm[~event & (time == at)]))
    if (
        (first or np.mean(time[~event] > at) < SHARE)
        and count >= max(ENOUGH, counts.sum() / (2 if at else 4))
        and after >= max(ENOUGH, event.sum() / 10)
        and np.mean(time[event] == at) < 2 * SHARE
    ):
        return f"{count:,} censored rows{where} end at {at:.6g}, though {after:,} events come later"
    return ""
