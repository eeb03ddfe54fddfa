"""The time, the event or the arm under another name, as when a role was computed from a column that stays."""

from collections.abc import Iterator

import numpy as np

from cutorch.checks.chance import CERTAIN, FEWEST
from cutorch.checks.leaks.leak import Leak
from cutorch.checks.leaks.own_time import EQUAL, tied
from cutorch.checks.sample import Column, Sample, arm_masks
from cutorch.core.wording import quoted
from cutorch.data.design import Need
from cutorch.data.roles.sources import FIXES_THE_ARM
from cutorch.stats.clusters import design_effects

ALIKE = 0.75  # From 0 for unrelated to 1 for a copy: a flag that goes with a column from after baseline.
BEFORE = 0.6  # Of the median time: an age at entry is at least so much, and a copy in another unit is not.


def copies_of_outcome(sample: Sample, columns: list[Column]) -> Iterator[Leak]:
    for column in columns:
        if abs(sample.with_time(column)) > CERTAIN:
            yield Leak(column.name, "all but restates the time", like_entry=_just_before(column, sample))
    for column in _restating(sample, columns, [sample.cause == cause for cause in np.unique(sample.cause)]):
        yield Leak(column.name, "all but restates the event")


def copies_of_arm(sample: Sample, columns: list[Column]) -> Iterator[Leak]:
    for column in _restating(sample, columns, arm_masks(sample.arm)):
        yield Leak(column.name, "all but restates the treatment", unless=FIXES_THE_ARM)


def companions(sample: Sample, leaks: list[Column]) -> Iterator[Leak]:
    """The covariates that go with a column from after baseline, as "relapsed" with "time to relapse"."""
    flags = [(column, yes) for column in sample.columns for yes in _marks(column)]
    for leak in leaks:
        marks = _marks(leak)
        if leak.values is not None and not leak.discrete:
            marks.append(leak.values < EQUAL * tied(leak.values, sample.time)[1] * sample.time)
        for mark in (mark for mark in marks if FEWEST <= mark.sum() <= len(mark) - FEWEST):
            for column, yes in flags:
                if _purity(yes * 1, mark) > ALIKE or _implies(mark, yes) or _implies(mark, ~yes):
                    yield Leak(column.name, f"goes with {quoted(leak.name)}", sure=False)


def _implies(mark: np.ndarray, yes: np.ndarray) -> bool:
    """Whether the marked rows are `yes`, though by chance many of them would not be."""
    by_chance = mark.sum() * np.mean(~yes)
    return bool(by_chance >= FEWEST and np.sum(mark & ~yes) <= (1 - CERTAIN) * by_chance)


def _marks(column: Column) -> list[np.ndarray]:
    """The column as yes or no: whether it is recorded, and whether a flag or a count is above its least."""
    counts = column.values is not None and column.could_be_labels and column.levels[:1].tolist() == [0]
    marks = [column.known, *([column.codes > 0] if len(column.levels) == 2 or counts else [])]
    return [yes for yes in marks if FEWEST <= yes.sum() <= len(yes) - FEWEST]


def _just_before(column: Column, sample: Sample) -> bool:
    """Whether it is as the age at entry is to the age at exit, when follow-up is short."""
    assert column.values is not None
    before, middle = column.values < sample.time, np.median(sample.time)
    close = before.mean() > CERTAIN and np.nanmedian(column.values) > middle * BEFORE
    return bool(close and sample.cohort.design.meets(Need.FROM_ORIGIN))


def _restating(sample: Sample, columns: list[Column], questions: list[np.ndarray]) -> Iterator[Column]:
    """The columns that answer one of these yes-or-no questions, by their levels, gaps or a threshold."""
    for yes in questions:
        # Where clusters are treated whole, it is they that chance must separate.
        fewest = FEWEST * design_effects(yes, sample.cluster).mean()
        for column in columns if fewest <= yes.sum() <= len(yes) - fewest else ():
            score = _purity(column.codes + 1 if column.discrete else column.known * 1, yes)
            count, known = np.count_nonzero(yes & column.known), column.counts.sum()
            if column.values is not None and fewest <= count <= known - fewest:
                somers_d = 2 * known * abs(column.ranks @ yes) / (count * (known - count))
                score = max(score, somers_d)
            if score > CERTAIN:
                yield column


def _purity(codes: np.ndarray, yes: np.ndarray) -> float:
    """Goodman and Kruskal's lambda: the share of wrong guesses that knowing the category saves.

    A row alone in its category has no other to be guessed from, and gets the commoner answer.
    """
    yes = yes if yes.mean() < 0.5 else ~yes
    size, hits = np.bincount(codes), np.bincount(codes, yes)
    return 1 - np.where(size > 1, np.minimum(hits, size - hits), hits).sum() / yes.sum()
