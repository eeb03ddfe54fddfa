"""Gaps, and levels, that follow the time or the event: a value at six months, or a cause of death.

Groups are compared by their hazards. A test that came in later years goes with short follow-up and so with
few events, but leaves the hazard as it was.
"""

from collections.abc import Iterator

import numpy as np

from cutorch.checks.chance import DECISIVE, FEWEST
from cutorch.checks.fates import Fate, Fates
from cutorch.checks.leaks.leak import Leak
from cutorch.checks.sample import Column, Sample
from cutorch.core.wording import quoted

DUE = 3  # Survivors. A recorded value may lack fewer than a level must, since a cause of death is so common.
SMALLEST, LEVELS = 10, 20  # The rows of a group, at least; and a column's groups, at most.
# Ratios of a group's hazard to the others'. The fittest patients are the likeliest to be measured, so a low
# one only hints, and a flag may honestly do more than a gap.
SURE_GAP, HINTING_GAP, HINTING_FLAG = 0.1, 0.25, 0.05
# The share of the expected events that a group may have before it starts, and must have just after.
CLEAN_START, UNTIDY_START = (0.01, 0.25), (0.1, 0.6)


def telling_gaps(sample: Sample, columns: list[Column]) -> Iterator[Leak]:
    fates, events = Fates(sample.risk_sets, sample.event), int(sample.event.sum())
    for column in columns:
        for rows, words, is_gap in _groups(column):
            fate = fates.of(rows)
            ratio = _hazard_ratio(fate, events)
            starts = (CLEAN_START, UNTIDY_START)[: 1 + is_gap]
            # One of many sites or trials may well have followed all its patients to their event.
            flag = len(column.levels) <= 2
            if ((is_gap or flag) and fate.lacks_survivors) or (
                rows is column.known and _only_events(rows, sample.event, fate)
            ):
                yield Leak(column.name, f"{words} only in rows with an event")
            elif fate.lacks_events or (is_gap and fate.expected[-1] >= FEWEST and not fate.seen[-1]):
                yield Leak(column.name, f"{words} only in rows with no event")
            elif step := max(_sudden_start(fate, *start) for start in starts):
                time = float(f"{sample.risk_sets.times[step]:.2g}")
                yield Leak(column.name, f"{words} in hardly any row with an event before about time {time:g}")
            elif ratio < (HINTING_GAP if is_gap else HINTING_FLAG * flag):
                counts = f"{fate.seen[-1]:,.0f} where {fate.expected[-1]:,.0f} are expected"
                does = f"{words} mostly in rows with no event ({counts})"
                yield Leak(column.name, does, sure=is_gap and ratio < SURE_GAP)


def _groups(column: Column) -> Iterator[tuple[np.ndarray, str, bool]]:
    """The rows of each group, its words, and whether it is a measurement's gap rather than a level."""
    measured = len(column.levels) > 1  # A column that is "yes" or empty is a flag.
    groups = [(column.known, "is recorded", measured), (~column.known, "is missing", measured)]
    for code in np.argsort(-column.counts)[: LEVELS * (column.discrete and measured)]:
        groups.append((column.codes == code, f"is {quoted(column.levels[code])}", False))
    return (group for group in groups if SMALLEST <= group[0].sum() <= len(column.codes) - SMALLEST)


def _only_events(rows: np.ndarray, event: np.ndarray, fate: Fate) -> bool:
    """Whether all have an event, beyond chance by Fisher's exact test, though a few survivors are due."""
    drawn = np.arange(rows.sum())
    return bool(
        not fate.survivors
        and fate.due > DUE
        and np.log((event.sum() - drawn) / (len(event) - drawn)).sum() < -DECISIVE
    )


def _hazard_ratio(fate: Fate, events: int) -> float:
    """The group's hazard over the others', with two standard errors added so that chance cannot lower it."""
    seen, expected = fate.seen[-1], fate.expected[-1]
    if expected < 3 * FEWEST or seen >= events:
        return np.inf
    return (np.sqrt(seen) + 1) ** 2 * (events - expected) / (expected * (events - seen))


def _sudden_start(fate: Fate, before: float, after: float) -> int:
    """The step at which a group's events begin all at once, after next to none where many were due; or 0."""
    seen, expected = fate.seen, fate.expected
    step = int(np.flatnonzero(np.append(True, seen <= before * expected))[-1])
    if step in (0, len(seen)) or (due := expected[step - 1]) < SMALLEST:
        return 0
    early = seen[step - 1]
    for end in np.searchsorted(expected, [2 * due, 3 * due]).clip(max=len(seen) - 1):
        counts = np.array([early, seen[end] - early])
        shares = np.array([due, expected[end] - due]) / expected[end]
        evidence = counts @ np.log(np.maximum(counts, 1) / np.maximum(seen[end] * shares, 1e-12))
        if counts[1] >= after * (expected[end] - due) and evidence > DECISIVE:
            return step
    return 0
