"""A covariate that is a number: standardised, its far tails drawn in, on a log scale if clearly skewed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from cutorch.core.findings import refusal, warn
from cutorch.core.limits import FEWEST_PATIENTS
from cutorch.core.wording import cells_at, counted
from cutorch.data.covariates.precision import in_single
from cutorch.io.cells import numbers_in

# In widths of the bulk, from the 5th to the 95th percentile. A normal's bulk is 3.3 deviations wide.
FENCE = 1.25  # Values further out are drawn in: for a normal, past 5.8 deviations.
TAIL = 2.5  # The most room that a tail gets beyond the fence, or the bulk would be squeezed flat instead.
WILD = 5.0  # Values further out are named in a warning.
LEAST_SCALE = 0.25  # So that a rare 1 among 0s stands at 4, not at 30.

SKEWED = 3.0  # The bulk's upper half over its lower half. An exponential has 3.6.
MARGIN = 0.2  # Of the training range: new patients stray this far by chance alone.
CROWD = 20  # Rows. Where so many crowd at an end, it is an edge, such as a limit of eligibility.
KNOTS = 4096  # Of a curved stretch, in the description of an exported model.
ROUNDING = 1e-6  # Of a value: what single precision may have changed it by.


@dataclass(frozen=True)
class Numeric:
    """z = (drawn_in((g(x) - origin) / width) - mean) / scale, where g(x) is x, or asinh(x / knee).

    Args:
        knee: Where a skewed covariate's scale turns from linear to logarithmic; None if it stays linear.
        origin, width: The bulk of g(x). A constant has width 0, and no feature.
        lowest, highest: The training range, wild values aside, in the user's units. An end that few
            patients share is rounded outwards.
        missing: The share of training rows with no value.
        below, above: How far the tails go beyond the fences, in widths. They are kept, on a log scale.
        floor, ceiling: Twice as far beyond each end as the last `CROWD` rows reach inside it. Even in an
            exponential tail, one patient in 200 cohorts' worth lies further out.
    """

    name: str
    knee: float | None
    origin: float
    width: float
    mean: float
    scale: float
    lowest: float
    highest: float
    missing: float
    below: float = 0.0
    above: float = 0.0
    floor: float = -np.inf
    ceiling: float = np.inf

    @classmethod
    def learn(cls, column: pd.Series) -> "Numeric":
        values = column.to_numpy()
        known = np.sort(values)[: np.count_nonzero(values == values)]
        name, missing = str(column.name), 1 - len(known) / len(values)
        if known[0] == known[-1] or len(known) < FEWEST_PATIENTS:
            return cls(name, None, 0.0, 0.0, 0.0, 1.0, *_bounds(known, known[0], known[-1]), missing)
        low, median, high = _bulk(known)
        knee = None
        if low >= 0 and (high - median) / SKEWED > median - low and np.count_nonzero(np.diff(known)) >= 9:
            positive = known[known > 0]
            knee = float(positive[len(positive) // 4])
        origin, end = _bent(np.array(_bounds(known, low, high)), knee)
        position = _position(known, knee, origin, end - origin)
        lowest, highest = known[np.abs(position - 0.5) <= WILD + 0.5][[0, -1]]
        tame = known[(lowest <= known) & (known <= highest)]
        bounds = _bounds(tame, lowest, highest)
        if len(tame) < len(known):
            warn(
                "far_values",
                f"Column {name!r} has values far from the rest, which lie between {bounds[0]:.6g} and "
                f"{bounds[1]:.6g}, in {counted(len(known) - len(tame), 'row')}. They are pulled in. If they "
                "are mistakes or codes for missing, empty those cells.",
                [name],
                kind="wild",
                private=f"See {cells_at(column, (values < lowest) | (values > highest))}.",
            )
        tails = _tail(-position[::-1]), _tail(position - 1)
        position = _drawn_in(position, *tails)
        scale = max(position.std(), LEAST_SCALE)
        ends = *bounds, missing, *tails, *_edges(tame)
        return cls(name, knee, origin, end - origin, position.mean(), scale, *ends)

    @property
    def features(self) -> list[str]:
        return [self.name] if self.width else []

    @property
    def kind(self) -> str:
        if not self.width:
            return f"constant, {self.lowest:.6g}" if self.lowest == self.highest else "too few values to use"
        return f"number, {self.lowest:.6g} to {self.highest:.6g}" + (", on a log scale" if self.knee else "")

    @property
    def is_flag(self) -> bool:
        """Whether training had just its two ends: no other law on them has so much variance.

        A rare 1 among 0s has `LEAST_SCALE`, which hides its variance, and is known by its bulk.
        """
        if self.scale == LEAST_SCALE:
            return (self.lowest, self.highest, self.origin, self.width) == (0, 1, 0, 1)
        ends = np.empty((2, 1))
        self.encode(pd.Series([self.lowest, self.highest]), ends)
        return bool(self.width and abs(ends.prod() + 1) < 1e-6)

    @cached_property
    def reach(self) -> tuple[float, float]:
        """The training range with its margin, in the user's units: beyond it, effects are extrapolated."""
        ends = _bent(np.array([self.lowest, self.highest]), self.knee)
        with np.errstate(over="ignore"):
            ends = ends + np.array([-1, 1]) * (MARGIN * np.ptp(ends) + ROUNDING * abs(ends[1]))
            low, high = np.nextafter(np.sinh(ends) * self.knee if self.knee else ends, [-np.inf, np.inf])
        return max(float(low), self.floor), min(float(high), self.ceiling)

    def spaced(self, count: int) -> np.ndarray:
        """So many values across the training range, evenly on this covariate's scale."""
        low, high = _bent(np.array([self.lowest, self.highest]), self.knee)
        values = np.linspace(low, high, count)
        return np.sinh(values) * self.knee if self.knee else values

    def knots(self) -> list[float]:
        """Values between which the feature is straight, to about five digits, and beyond which it is flat."""
        below, above = (FENCE + np.geomspace(1, 1 + end, KNOTS) - 1 for end in (self.below, self.above))
        positions = np.r_[-below, np.linspace(-FENCE, 1 + FENCE, KNOTS if self.knee else 2), 1 + above]
        values = np.unique(self.origin + self.width * positions)
        with np.errstate(over="ignore"):
            return np.nan_to_num(np.sinh(values) * self.knee if self.knee else values).tolist()

    def clean(self, column: pd.Series) -> pd.Series:
        numbers = finite_numbers(column)
        # Doubles are shared with the caller, so a compact copy of them would only add to the memory.
        held = column if column.dtype == np.float32 else numbers
        narrow = None if column.dtype == float else in_single(held)
        return numbers if narrow is None else narrow

    def encode(self, column: pd.Series, out: np.ndarray) -> None:
        """Fill `out` [row, feature] from a cleaned column. A missing value becomes 0, the mean."""
        if self.width:
            position = _position(column.to_numpy(float), self.knee, self.origin, self.width)
            position = _drawn_in(position, self.below, self.above)
            out[:, 0] = np.where(np.isnan(position), 0, (position - self.mean) / self.scale)

    def warn_if_new(self, column: pd.Series) -> None:
        values, (low, high) = column.to_numpy(), self.reach
        if (outside := (values < low) | (values > high)).any():
            warn(
                "far_values",
                f"Column {self.name!r} is outside its range in training, {self.lowest:.6g} to "
                f"{self.highest:.6g}, in {counted(int(outside.sum()), 'row')}. The effects there are "
                "extrapolated. Check the values and their unit.",
                [self.name],
                kind="new",
                private=f"See {cells_at(column, outside)}.",
            )


def finite_numbers(column: pd.Series) -> pd.Series:
    numbers = numbers_in(column)
    if (infinite := np.isinf(numbers.to_numpy())).any():
        raise refusal(
            f"Column {column.name!r} is infinite in {cells_at(column, infinite)}. Give finite values, or "
            "empty those cells.",
            [column.name],
            kind="infinite",
        )
    return numbers


def _bulk(known: np.ndarray) -> tuple[float, float, float]:
    """The 5th, 50th and 95th percentiles of sorted values that are not all equal.

    Ties at the median are set aside, or a column that is mostly 0 would have no width.
    """
    median = known[len(known) // 2]
    others = known[known != median]
    tail = min(-(-len(others) // 20), (len(others) - 1) // 2)
    return min(others[tail], median), median, max(others[-1 - tail], median)


def _bounds(known: np.ndarray, low: float, high: float) -> tuple[float, float]:
    """Two of the sorted values, each rounded outwards unless `FEWEST_PATIENTS` lie at it or beyond."""
    return 0.0 - _rounded_up(-low, -known[::-1]), _rounded_up(high, known)


@np.errstate(all="ignore")
def _rounded_up(value: float, known: np.ndarray) -> float:
    """The next round number, in steps no longer than the span of the last few patients. 0 and 1 stay."""
    span = value - known[-FEWEST_PATIENTS] if len(known) >= FEWEST_PATIENTS else abs(value)
    if span <= 0 or abs(value) in (0, 1):
        return float(value)
    power = 10 ** np.floor(np.log10(span))
    step = power * (5 if span >= 5 * power else 2 if span >= 2 * power else 1)
    rounded = (np.floor(value / step + ROUNDING) + 1) * step
    return float(max(rounded, value) if np.isfinite(rounded) else value)


def _edges(known: np.ndarray) -> tuple[float, float]:
    if len(known) < CROWD:
        return -np.inf, np.inf
    ends = known[[0, -1]].astype(float)
    with np.errstate(over="ignore"):
        slack = 2 * np.abs(known[[CROWD - 1, -CROWD]] - ends) + ROUNDING * np.abs(ends).max()
        return float(ends[0] - slack[0]), float(ends[1] + slack[1])


def _tail(beyond: np.ndarray) -> float:
    """How far a tail goes past the fence, from sorted distances beyond the bulk.

    It goes as far as `FEWEST_PATIENTS` rows do: fewer could teach nothing, and would pull on every slope. A
    wild last value is left out however many rows have it, since it may be a code for missing.
    """
    if beyond[-1] > WILD:
        beyond = beyond[: np.searchsorted(beyond, beyond[-1])]
    end = beyond[-FEWEST_PATIENTS] if len(beyond) >= FEWEST_PATIENTS else 0
    return float(np.clip(end - FENCE, 0, np.finfo(float).max))


def _drawn_in(position: np.ndarray, below: float, above: float) -> np.ndarray:
    """As it is between the fences, on a log scale along a tail, and flat beyond the tail's end."""
    drawn = position.clip(-FENCE, 1 + FENCE)
    for side, end in ((-1, below), (1, above)):
        if end:
            distance = (side * (position - 0.5) - 0.5 - FENCE).clip(0, end)
            drawn += side * np.log1p(distance) * min(TAIL / np.log1p(end), 1)
    return drawn


def _bent(values: np.ndarray, knee: float | None) -> np.ndarray:
    with np.errstate(over="ignore"):
        return values if knee is None else np.arcsinh(values / knee)


def _position(values: np.ndarray, knee: float | None, origin: float, width: float) -> np.ndarray:
    with np.errstate(over="ignore"):
        return (_bent(values, knee) - origin) / width
