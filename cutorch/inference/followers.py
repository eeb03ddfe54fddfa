"""The rows that show what happens under an arm, and the time over which they show it.

With fixed arms they are the arm's own rows. With later starts they are all who follow the strategy for some
time, censored where they leave it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float, Int

from cutorch.checks.fit.unobserved import is_observed
from cutorch.data import Cohort
from cutorch.stats.risk_sets import RiskSets, Steps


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

    def risk_sets(self, times: Steps) -> RiskSets:
        """Their risk sets at these sorted times."""
        return RiskSets(self.time, self.entry, times, self.cohort.coding.landmark)

    def observed(self, horizon: float) -> bool:
        """Whether some of them are at risk for most of the time to the horizon."""
        own = replace(self.cohort, time=self.time, cause=self.cause, entry=self.entry)
        return bool(len(own)) and is_observed(own, np.arange(len(own)), horizon)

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
