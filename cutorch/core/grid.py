"""The time grid: step 0 is the instant of the origin t_0, and step k is (t_{k-1}, t_k]."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int

Rows = Float[np.ndarray, " row"]
Codes = Int[np.ndarray, " row"]


@dataclass(frozen=True)
class Grid:
    """The points t_k, and the places m_k at which each step's events are taken to happen."""

    points: Float[np.ndarray, " step"]
    places: Float[np.ndarray, " step"]

    @classmethod
    def of(
        cls,
        time: Rows,
        cause: Codes,
        horizons: Sequence[float],
        steps: int = 128,
        origin: float = 0.0,
        marks: Sequence[float] = (),
    ) -> "Grid":
        """Every distinct time if there are at most `steps`; else half quantiles, half even spacing.

        The origin, the horizons and any `marks` between them are points too.
        """
        last = max(horizons)
        early = time[time < last]
        points = np.unique(early)
        if len(points) > steps:
            shares = np.linspace(0, 1, steps // 2 + 1)[1:]
            # Even points move down to an observed time, so that rounding cannot split a tie from its point.
            even = points[
                np.maximum(np.searchsorted(points, (origin + shares * (last - origin)) * (1 + 1e-9)) - 1, 0)
            ]
            points = np.r_[even, np.quantile(early, shares, method="inverted_cdf")]
        points = np.unique(np.r_[origin, points, horizons, [each for each in marks if origin < each < last]])
        events = time[(cause > 0) & (time <= last)]
        step = np.searchsorted(points, events)
        count = np.bincount(step, minlength=len(points))
        mean = np.bincount(step, events, len(points)) / np.maximum(count, 1)
        return cls(points, np.where(count > 0, mean, points))

    def __len__(self) -> int:
        return len(self.points)

    def locate(self, time: Rows, cause: Codes) -> tuple[Codes, Codes]:
        """Each row's exit step, and its cause there (0 for none).

        An event goes to the step that holds it, and a censoring to the nearest point: rounding it up
        or down would bias every area. A row followed past the grid leaves at its end without an event.
        """
        cause = np.where(time <= self.points[-1], cause, 0)
        nearest = np.searchsorted((self.points[1:] + self.points[:-1]) / 2, time)
        return np.where(cause > 0, np.searchsorted(self.points, time), nearest), cause

    def entry_step(self, entry: Rows, exit_step: Codes, cause: Codes) -> Codes:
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
        return (self.points <= horizon).astype(float)

    def time_lost(self, horizon: float) -> Float[np.ndarray, " step"]:
        """The linear map from a cause's masses to the time lost to it."""
        return self.incidence(horizon) * (horizon - self.places)

    def area(self, horizon: float) -> Float[np.ndarray, " step"]:
        """The linear map from a survival curve, which jumps at the places, to the area under it."""
        return -np.diff(self.time_lost(horizon), append=0)
