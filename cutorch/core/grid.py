"""The time grid: step 0 is the instant of the origin t_0, and step k is (t_{k-1}, t_k]."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int

from cutorch.core.limits import FEWEST_PATIENTS
from cutorch.core.rounding import NOISE

Times = Float[np.ndarray, " row"]
Codes = Int[np.ndarray, " row"]


@dataclass(frozen=True)
class _Lattice:
    """Round shares of the grid's span. They are finer near a `fixed` point, so that none is crossed."""

    fixed: Float[np.ndarray, " point"]
    steps: int

    @property
    def widest(self) -> float:
        return float(np.ptp(self.fixed)) * 10.0 ** -np.ceil(np.log10(4 * self.steps))

    def rounded(self, times: np.ndarray, to_whole: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        origin, span = self.fixed[0], np.ptp(self.fixed)
        gap = np.abs(times[:, None] - self.fixed).min(1)
        free = gap > NOISE * np.abs(times)
        unit = np.minimum(span * 10 ** np.floor(np.log10(gap[free] / span / 2)), self.widest)
        near, times = origin + to_whole((times[free] - origin) / unit - 1e-6) * unit, times.copy()
        times[free] = np.where(np.abs(near - times[free]) < 2e-6 * unit, times[free], near)
        return times


@dataclass(frozen=True)
class Grid:
    """The points t_k, and the places m_k at which each step's events are taken to happen."""

    points: Float[np.ndarray, " step"]
    places: Float[np.ndarray, " step"]

    @classmethod
    def of(
        cls,
        time: Times,
        cause: Codes,
        horizons: Sequence[float],
        steps: int = 128,
        origin: float = 0.0,
        marks: Sequence[float] = (),
        lone: Sequence[float] = (),
    ) -> "Grid":
        """Every distinct time if there are at most `steps`; else half quantiles, half even spacing.

        The origin, the horizons and any `marks` between them are points too, and so are the `lone` times.
        A checkpoint holds the grid, so a time that is only a few patients' is rounded, unless all the times
        are as coarse already.
        """
        last = max(horizons)
        early = time[time < last]
        distinct, counts = np.unique(early, return_counts=True)
        points = distinct
        if len(points) > steps:
            shares = np.linspace(0, 1, steps // 2 + 1)[1:]
            # Even points move down to an observed time, so that rounding cannot split a tie from its point.
            even = points[
                np.maximum(np.searchsorted(points, (origin + shares * (last - origin)) * (1 + 1e-9)) - 1, 0)
            ]
            points = np.r_[even, np.quantile(early, shares, method="inverted_cdf")]
        exact = np.r_[origin, horizons, [mark for mark in marks if origin < mark < last]]
        points = np.unique(np.r_[exact, points, [mark for mark in lone if origin < mark < last]])
        tied = np.intersect1d(points, distinct[counts >= FEWEST_PATIENTS])
        lattice = _Lattice(np.union1d(exact, tied), steps)
        coarse = len(distinct) < len(early) and np.diff(distinct).min(initial=np.inf) >= lattice.widest
        points = points if coarse else np.unique(lattice.rounded(points, np.ceil))

        events = time[(cause > 0) & (time <= last)]
        step = np.searchsorted(points, events)
        count = np.bincount(step, minlength=len(points))
        places = np.where(count > 0, np.bincount(step, events, len(points)) / np.maximum(count, 1), points)
        if not coarse:
            before = np.r_[points[0], points[:-1]]
            rounded = np.minimum(lattice.rounded(np.minimum(places, points), np.rint), points)
            rounded = np.where(rounded > before, rounded, (before + points) / 2)
            places = np.where(count < FEWEST_PATIENTS, rounded, places)
        return cls(points, places)

    def __len__(self) -> int:
        return len(self.points)

    def locate(self, time: Times, cause: Codes) -> tuple[Codes, Codes]:
        """Each row's exit step, and its cause there (0 for none).

        An event goes to the step that holds it, and a censoring to the nearest point: rounding it up
        or down would bias every area. A row followed past the grid leaves at its end without an event.
        """
        cause = np.where(time <= self.points[-1], cause, 0)
        nearest = np.searchsorted((self.points[1:] + self.points[:-1]) / 2, time)
        return np.where(cause > 0, np.searchsorted(self.points, time), nearest), cause

    def entry_step(self, entry: Times, exit_step: Codes, cause: Codes) -> Codes:
        """The first step whose events a row entered before; `len(self)` if it is never at risk.

        `exit_step` and `cause` are those of `locate`. No event is dropped, as that would bias every area.
        """
        moments = np.minimum(self.places, self.points)  # A mean of ties can round up.
        step = np.where(entry <= self.points[0], 0, np.searchsorted(moments, entry, side="right"))
        return np.where(step <= exit_step, step, np.where(cause > 0, exit_step, len(self)))

    def step_of(self, horizon: float) -> int:
        """The last step that ends by `horizon`."""
        return int(np.searchsorted(self.points, horizon, side="right")) - 1

    def incidence(self, horizon: float) -> Float[np.ndarray, " step"]:
        """The linear map from a cause's masses to its cumulative incidence."""
        begun = np.r_[-np.inf, self.points[:-1]] < horizon
        return (begun & (np.minimum(self.places, self.points) <= horizon)).astype(float)

    def time_lost(self, horizon: float) -> Float[np.ndarray, " step"]:
        """The linear map from a cause's masses to the time lost to it."""
        return self.incidence(horizon) * (horizon - self.places)

    def area(self, horizon: float) -> Float[np.ndarray, " step"]:
        """The linear map from a survival curve, which jumps at the places, to the area under it."""
        return -np.diff(self.time_lost(horizon), append=0)
