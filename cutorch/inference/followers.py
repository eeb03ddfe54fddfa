"""The rows that show what happens under an arm, and the time over which they show it.

With fixed arms they are the arm's own rows. With later starts they are all who follow the strategy for some
time, censored where they leave it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int

from cutorch.core.estimands import Estimand
from cutorch.data import Cohort
from cutorch.data.at_risk import AtRisk
from cutorch.stats.risk_sets import RiskSets, Steps

STRETCH = 0.25  # Of the time to the horizon. Over a shorter one, the other patients' hazards will do.
LEFT = 0.25  # With fewer of a group still event-free, little is left to happen.


@dataclass(frozen=True)
class Followers:
    """Some `rows` of a cohort, each at risk over (entry, time]. The arrays hold those rows alone."""

    rows: Int[np.ndarray, " row"]
    time: Float[np.ndarray, " row"]
    cause: Int[np.ndarray, " row"]
    cohort: Cohort

    @classmethod
    def of(cls, cohort: Cohort, arm: int, among: np.ndarray | None = None) -> "Followers":
        """The followers of an arm, in the whole cohort or `among` the rows at some positions."""
        rows, time, cause = cohort.following(arm, among)
        return cls(rows, time, cause, cohort)

    @property
    def weight(self) -> Float[np.ndarray, " row"]:
        return self.cohort.weight[self.rows]

    @property
    def entry(self) -> Float[np.ndarray, " row"]:
        return self.cohort.entry[self.rows]

    def first_events(self, estimand: Estimand) -> Float[np.ndarray, " row"]:
        """When each row first had an event that the estimand counts; infinite for never."""
        if estimand.recurrent:
            return self.cohort.recurrences.first(len(self.cohort))[self.rows]
        counted = self.cause > 0 if estimand.cause is None else self.cause == estimand.cause + 1
        return np.where(counted, self.time, np.inf)

    def risk_sets(self, times: Steps) -> RiskSets:
        """Their risk sets at these sorted times."""
        return RiskSets(self.time, self.entry, times, self.cohort.coding.landmark)

    def observed(self, horizon: float) -> bool:
        """Whether some of them are at risk for most of the time in which they could have an event."""
        if not len(self.rows):
            return False
        origin = self.cohort.coding.landmark
        longest = STRETCH * (horizon - origin)
        if self.entry.max() <= origin and self.time.max() >= horizon - longest:
            return True
        at_risk = AtRisk.among(self.cohort, self.rows, self.time, self.cause)
        after = max(horizon - at_risk.times[-1], 0) if at_risk.left_at_end > LEFT else 0
        return bool(at_risk.time_under(1, horizon).sum() + after <= longest)

    def false_end(self) -> float:
        """The first time at which all who are at risk have an event, though others enter later.

        Their curve falls to 0 there, with no variance, and says nothing of those others.
        """
        times = np.unique(self.time[(self.cause > 0) & (self.time <= self.entry.max())])
        sets = self.risk_sets(times)
        events = sets.leaving((self.cause > 0) & (self.time <= times.max(initial=-np.inf)))
        return times[(events == sets.at_risk()) & (times < self.time.max())].min(initial=np.inf)


def numbers_at_risk(cohort: Cohort, times: Sequence[float] | np.ndarray) -> Int[np.ndarray, "arm time"]:
    """The followers, unweighted, that have entered before each time and not left before it."""
    distinct, place = np.unique(np.asarray(times, dtype=float), return_inverse=True)
    arms = (Followers.of(cohort, arm) for arm in range(cohort.arms))
    return np.array([arm.risk_sets(distinct).at_risk()[place] for arm in arms], int)
