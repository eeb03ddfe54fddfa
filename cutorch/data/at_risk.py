"""How many rows of an arm are at risk, at every time. A row counts over (entry, exit]."""

from dataclasses import dataclass

import numpy as np

from cutorch.data.cohort import Cohort
from cutorch.stats.risk_sets import RiskSets


@dataclass(frozen=True)
class AtRisk:
    """Over each span (times[k - 1], times[k]], of which the first opens at the origin.

    Args:
        times: Every time at which a row enters or leaves.
        count: The rows at risk over the span.
        events: The events at its end.
    """

    origin: float
    times: np.ndarray
    count: np.ndarray
    events: np.ndarray

    @classmethod
    def of(cls, cohort: Cohort, arm: int) -> "AtRisk":
        return cls.among(cohort, *cohort.following(arm))

    @classmethod
    def among(cls, cohort: Cohort, rows: np.ndarray, time: np.ndarray, cause: np.ndarray) -> "AtRisk":
        origin = cohort.coding.landmark
        # Counts do not depend on which entry goes with which exit, and sorted times are placed faster.
        exits, events = np.sort(time), np.sort(time[cause > 0])
        entry = np.sort(cohort.entry[rows])
        times = np.unique(np.r_[exits, entry[entry > origin]])
        count = RiskSets(exits, entry, times, origin).at_risk()
        return cls(origin, times, count, RiskSets(events, times=times).leaving())

    @property
    def event_free(self) -> np.ndarray:
        """The Kaplan-Meier curve over each span, had one more patient been at risk throughout.

        The plain curve falls to 0 from any height if the only patient at risk has an event.
        """
        return np.r_[1, np.cumprod(1 - self.events / (self.count + 1))]

    @property
    def left_at_end(self) -> float:
        """The share still event-free when follow-up ends, less that one patient."""
        most = self.count.max()
        return max(0.0, self.event_free[-1] * (most + 1) - 1) / most

    @property
    def followed(self) -> np.ndarray:
        """The share of the event-free who are at risk, against its best so far: G, if all enter at once."""
        seen = self.count / self.event_free[:-1]
        return seen / np.maximum(np.maximum.accumulate(seen), 1)

    def count_at(self, time: np.ndarray | float) -> np.ndarray:
        return np.append(self.count, 0)[np.searchsorted(self.times, time)]

    def time_under(self, count: int, horizon: float) -> np.ndarray:
        """The length of each span, up to `horizon`, in which fewer than `count` are at risk; else 0."""
        return np.diff(np.minimum(np.r_[self.origin, self.times], horizon)) * (self.count < count)
