"""Columns that the row's own time bounds, in whatever unit: a duration of treatment, or a later endpoint."""

import math
from collections.abc import Iterator
from statistics import NormalDist

import numpy as np

from cutorch.checks.leaks.leak import Leak
from cutorch.checks.sample import Column, Sample
from cutorch.data.dates import DAYS
from cutorch.data.design import Need
from cutorch.stats.arrays import correlation

# By chance this share of the rows would cross the bound. A strong prognostic factor, with a correlation of
# PROGNOSTIC with the time, crosses less often; but it must still be expected to do so HONEST times.
OFTEN, PROGNOSTIC, HONEST = 0.1, 0.6, 7
MISTAKES = 0.01  # Of the crossings that chance would give: so many may be slips in the data.
ROUNDING = 1 + 1e-6
QUANTILES = 300  # Of a column: enough to tell how often chance would cross.
# In another unit the bound is unknown, so rows must press against it: those within NEAR of it must number
# PRESSING, and half of what chance would put there. Then chance need cross it only SOMETIMES, in CROSSINGS
# rows.
NEAR, PRESSING, SOMETIMES, CROSSINGS = 0.8, 15, 0.03, 25
# The correlation of a later endpoint with the events, and its standard errors. The longest possible follow-up
# is never below the time either, but it is known at baseline, and says next to nothing of them.
FORETELLING, BEYOND_CHANCE = 0.15, 4
EQUAL = 0.999  # Of the bound: a value this near is the time itself, rounded.
UNITS = np.unique([one / other for one in DAYS.values() for other in DAYS.values()])
SAME_UNIT = 0.1  # The bound that is found is at most this far from the true ratio of two units.
ENROLMENT = 0.95  # The correlation of the longest possible follow-up with the date or year of enrolment.
STRAYS = 0.05  # Of the rows: an entry time is missing, or equal to the exit, in no more.


def bounded_by_time(sample: Sample, columns: list[Column]) -> Iterator[Leak]:
    time, residuals = sample.time, sample.residuals(sample.event)
    longer = time + step_of(np.unique(time))
    foretelling = max(FORETELLING, BEYOND_CHANCE / math.sqrt(len(time)))
    for column in columns:
        # Durations are not negative, though a code or two for "never" may be.
        if column.values is None or len(column.levels) < 3 or column.levels[2] < 0:
            continue
        rows = column.values > 0
        values = column.values[rows]
        # Either may have been rounded, and so the second try grants a step to each.
        if unit := _bound(values, time[rows], time) or _bound(
            values - step_of(column.levels), longer[rows], longer
        ):
            does = f"never exceeds the row's own time{_unit(unit)}, though by chance it often would"
            yield Leak(column.name, does, like_entry=_like_entry(sample, column, unit))
        elif ties := tied(column.values[sample.event], time[sample.event])[0]:
            yield Leak(column.name, f"equals the row's own time in {ties:.0%} of the events")
        elif (ties := tied(column.values[~sample.event], time[~sample.event])[0]) and not _of_enrolment(
            column, sample
        ):
            yield Leak(column.name, f"equals the row's own time in {ties:.0%} of the censored rows")
        elif -correlation(column.ranks, residuals) > foretelling and (
            unit := _bound(time[rows], values, values)
        ):
            yield Leak(
                column.name, f"is never below the row's own time{_unit(unit)}, and foretells the event"
            )


def step_of(levels: np.ndarray) -> float:
    """Between the closest two."""
    return float(np.diff(levels).min()) if len(levels) > 1 else 0


def _like_entry(sample: Sample, column: Column, unit: float) -> bool:
    """An entry time is in a unit of the calendar, known for all, and before the exit rather than at it."""
    assert column.values is not None
    nearest = UNITS[np.abs(np.log(UNITS / unit)).argmin()]
    if not sample.cohort.design.meets(Need.FROM_ORIGIN) or abs(nearest / unit - 1) > SAME_UNIT:
        return False
    exits = nearest * sample.time
    at_exit = column.values > (exits - 1 if column.could_be_labels and nearest > 1 else EQUAL * exits)
    return bool(max(np.mean(at_exit & (column.values > 0)), 1 - column.known.mean()) < STRAYS)


def tied(values: np.ndarray, time: np.ndarray) -> tuple[float, float]:
    """The share of rows in which they are equal, if that is often and far beyond chance; and the unit."""
    values, time = (part[time < time.max(initial=0)] for part in (values, time))  # Many may share the end.
    equal = np.abs(values / UNITS[:, None] - time) <= (UNITS != 1)[:, None] * (1 - EQUAL) * time
    equal &= time > 0
    unit, count = UNITS[best := equal.sum(1).argmax()], equal[best].sum()
    if count < max(PRESSING, OFTEN * len(time)):
        return 0, 1
    ordered, slack = np.sort(time), (unit != 1) * (1 - EQUAL)
    low, high = (values / unit * (1 + sign * slack) for sign in (-1, 1))
    by_chance = np.mean(np.searchsorted(ordered, high, "right") - np.searchsorted(ordered, low))
    return (count / len(time), unit) if by_chance <= count / 5 else (0, 1)


def _of_enrolment(column: Column, sample: Sample) -> bool:
    """The longest possible follow-up equals a censored time too, but a date of enrolment gives it."""
    others = (each for each in (*sample.columns, *sample.unused) if each.values is not None)
    return any(correlation(column.ranks, each.ranks) < -ENROLMENT for each in others)


def _unit(unit: float) -> str:
    return "" if unit == 1 else " (in another unit)"


def _bound(small: np.ndarray, large: np.ndarray, others: np.ndarray) -> float | None:
    """The unit in which small ≤ unit × large in all rows, though `others` for `large` would break it."""
    if len(small) < PRESSING:
        return None
    skip = 1 + len(small) // QUANTILES
    ordered, others = np.sort(small)[skip // 2 :: skip], np.sort(others)

    def by_chance(unit: float) -> float:
        return np.searchsorted(others, ordered / (unit * ROUNDING)).mean() * len(small) / len(others)

    ratios = np.sort(np.divide(small, large, out=np.where(small > 0, np.inf, 0), where=large > 0))[::-1]
    crossings = by_chance(1)
    if _often(crossings, len(small)) and np.sum(ratios > ROUNDING) <= MISTAKES * crossings:
        return 1
    for slips in {0, int(MISTAKES * SOMETIMES * len(small)), int(MISTAKES * OFTEN * len(small))}:
        if not 0 < (unit := ratios[slips]) < np.inf:
            continue
        crossings, near = by_chance(unit), np.sum(ratios > NEAR * unit * ROUNDING)
        if crossings >= max(CROSSINGS, SOMETIMES * len(small), slips / MISTAKES) and near >= max(
            PRESSING, (by_chance(NEAR * unit) - crossings) / 2
        ):
            return 1 if NEAR < unit < 1 / NEAR and np.sum(ratios > ROUNDING) <= 1 + slips else float(unit)
    return None


def _often(crossings: float, rows: int) -> bool:
    if crossings < OFTEN * rows:
        return False
    normal = NormalDist()
    return rows * normal.cdf(normal.inv_cdf(min(crossings / rows, 0.5)) / math.sqrt(1 - PROGNOSTIC)) >= HONEST
