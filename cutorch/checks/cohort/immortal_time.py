"""Immortal time: an arm that only those who lived through a wait could join.

It shows in a column that one arm has, as a time or a date, and that the row's own time exceeds far more often
than chance would have it. Leaving that column out removes no bias, so every column of the table is looked at.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from cutorch.checks.leaks.own_time import UNITS, step_of, tied
from cutorch.checks.sample import Column, Sample
from cutorch.checks.words import arm_in_words
from cutorch.core.findings import Finding
from cutorch.core.wording import LATER_START, quoted
from cutorch.data.dates import DAYS
from cutorch.io.vocabulary import sounds_like_duration
from cutorch.stats.arrays import correlation

WHOLE, STRAYS = 0.6, 0.1  # The share that has a wait: of its arm at least, and of another arm at most.
FEWEST = 8  # Rows that would have left before their wait was over, had they not needed to outlive it.
# Of those, the share that may end before the wait does, and within a rounding of it. A duration of treatment
# is cut short by the exit, so it equals the time in all of them.
BEFORE, AT = 0.1, 0.4
NEAR = 0.7  # Of the time. In its own unit, some waits come so near the exit.
ALIKE = 0.7  # The correlation of two ages or years, of which one may count from the other.


def check(sample: Sample) -> Iterator[Finding]:
    if waits := _waits(sample):
        name, (arm, origin, lost) = next(iter(waits.items()))
        yield Finding(
            "immortal_time",
            f"Column {quoted(name)}{origin and f', counted from {quoted(origin)},'} looks like a wait for "
            f"treatment: {arm_in_words(sample.cohort, arm)} has it, and about {lost:.0%} of all rows end "
            "sooner than such a wait. Those patients had to survive until they were treated, and that "
            "immortal time flatters their arm whether or not the column is a covariate. "
            f"{LATER_START} Or take each patient's arm as it stood at a landmark by which most had begun.",
            tuple(waits),
        )


def _waits(sample: Sample) -> dict[str, tuple[int, str, float]]:
    """By column: the arm that waits, the column from which it counts, and the share that ends sooner."""
    if sample.cohort.propensity is not None or not sample.arm.any():  # Then nobody is immortal.
        return {}
    columns = [each for each in (*sample.columns, *sample.unused) if each.values is not None]
    found = {}
    for column in (each for each in columns if not sounds_like_duration(each.name)):
        for origin, wait, step in _readings(column, columns, sample):
            if seen := _outlived(wait, step, sample):
                found[column.name] = seen[0], origin, seen[1]
                break
    return found


def _readings(
    column: Column, columns: list[Column], sample: Sample
) -> Iterator[tuple[str, np.ndarray, float]]:
    """The column as a time since 0 or since another column, in each unit; and its rounding in that unit."""
    values, arm = column.values, sample.arm
    assert values is not None
    if len(column.levels) < 5 or np.bincount(arm, column.known).max() < FEWEST:
        return
    # Those who never began have nothing, a code, or their whole follow-up.
    own = column.known & (column.codes != column.counts.argmax())
    shares = np.bincount(arm, own) / np.bincount(arm)
    in_one_arm = shares.min() <= STRAYS and shares.max() >= WHOLE / 2
    origins: list[tuple[str, Any]] = [] if column.dated else [("", 0.0)]
    origins += [
        (other.name, other.values)
        for other in (columns if in_one_arm or column.dated else ())
        if other is not column
        and other.dated == column.dated
        and other.counts.sum() > (1 - STRAYS) * len(sample)
        and (column.dated or correlation(column.ranks[own], other.ranks[own]) > ALIKE)
    ]
    units = DAYS.values() if column.dated else UNITS if in_one_arm else [tied(values, sample.time)[1]]
    for name, origin in origins:
        for unit in units:
            yield name, (values - origin) / unit, step_of(column.levels) / unit


def _outlived(wait: np.ndarray, step: float, sample: Sample) -> tuple[int, float] | None:
    time, size = sample.time, np.bincount(sample.arm)
    inside = (wait > 0) & (wait + step < time)
    shares = np.bincount(sample.arm, inside) / size
    rows = (sample.arm == (arm := int(shares.argmax()))) & (wait >= 0)
    if shares.min() > STRAYS * shares.max() or rows.sum() < WHOLE * size[arm]:
        return None
    wait, entry = wait[rows], sample.cohort.entry[sample.rows][rows]
    # Whoever is at risk only once treated has no immortal time.
    wait = np.where((entry > sample.cohort.coding.landmark) & (wait - step <= entry), 0, wait)
    expected = np.searchsorted(np.sort(time), wait).sum() / len(time)
    before, at = np.sum(wait - step > time[rows]), np.sum((wait > 0) & (wait + step >= time[rows]))
    outlived = before <= BEFORE * expected <= np.sum(wait > NEAR * time[rows]) and at <= AT * expected
    # With fewer than √n / 2 expected, the bias is within about a standard error.
    matters = expected >= max(FEWEST, math.sqrt(rows.sum()) / 2)
    return (arm, expected / rows.sum()) if outlived and matters else None
