"""Whether a group of rows could have fared as it did, had it been known at baseline.

A grave diagnosis may kill all who have it, but then it kills them early. A mark that the event itself left,
such as a cause of death, has no survivors though its events come as late as anyone's.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from cutorch.checks.chance import DECISIVE
from cutorch.stats.risk_sets import RiskSets

# A level can be an honest mark of low risk, so it must lack many events, and wholly.
LACKING, SLIPS = 50, 0.002


class Fate(NamedTuple):
    """What became of a group.

    Attributes:
        seen, expected: Its events up to each time; and those that the cohort's hazard would give it.
        survivors, due: Its rows with no event; and those that a constant hazard ratio would leave it.
    """

    seen: Float[np.ndarray, " step"]
    expected: Float[np.ndarray, " step"]
    survivors: int
    due: float

    @property
    def lacks_events(self) -> bool:
        return bool(self.expected[-1] >= LACKING and self.seen[-1] <= SLIPS * self.expected[-1])

    @property
    def lacks_survivors(self) -> bool:
        """Whether it has none, and not only since it was followed for longer, at the usual hazard."""
        raised = self.seen[-1] > self.expected[-1] + 3 * np.sqrt(self.expected[-1])
        return bool(raised and self.due >= DECISIVE and self.survivors <= 10 * SLIPS * self.due)


class Fates:
    """The cohort's hazards of the event and of censoring, against which each group is held."""

    def __init__(self, sets: RiskSets, event: Bool[np.ndarray, " row"]) -> None:
        self.sets, self.event = sets, event
        everyone = np.ones(len(event))
        self.hazard = sets.hazard(event, everyone)
        followed = np.cumprod(1 - sets.hazard(~event, everyone, event))
        self.censored = -np.diff(np.r_[1, followed[:-1], 0])

    def of(self, rows: Bool[np.ndarray, " row"]) -> Fate:
        seen = self.sets.leaving(self.event & rows).cumsum()
        expected = (self.sets.at_risk(rows) * self.hazard).cumsum()
        survival = np.exp(-seen[-1] / max(expected[-1], 1e-9) * self.hazard.cumsum())
        return Fate(seen, expected, int(np.sum(rows & ~self.event)), rows.sum() * (survival @ self.censored))
