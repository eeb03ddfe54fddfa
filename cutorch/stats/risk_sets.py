"""Who is at risk, and who leaves, at each of some times; and the hazards that follow from those counts."""

import numpy as np
from jaxtyping import Float

from cutorch.stats.arrays import Flags, PerRow

Steps = Float[np.ndarray, " step"]


class RiskSets:
    """The rows at risk at some times: over (entry, time], and at the `origin` if they entered then.

    A `weight` may be a mask; with none, each row counts once.

    Attributes:
        times: Sorted, and by default the distinct values of `time`. They must hold each event's time.
        first, end: A row is at risk at `times[first:end]`.
    """

    def __init__(
        self, time: PerRow, entry: PerRow | None = None, times: Steps | None = None, origin: float = 0.0
    ) -> None:
        if times is None:
            self.times, last = np.unique(time, return_inverse=True)
            self.end = last + 1
        else:
            self.times, self.end = times, np.searchsorted(times, time, "right")
        self.first = np.zeros(len(time), int)
        if entry is not None:
            self.first = np.searchsorted(self.times, entry, "right") * (entry > origin)

    def leaving(self, weight: np.ndarray | None = None) -> Steps:
        """The rows that are at risk for the last time."""
        return self._tally(self.end, weight)

    def at_risk(self, weight: np.ndarray | None = None) -> Steps:
        """The weight at risk at each time, summed from the end lest rounding swamp the few who remain."""
        return (self.leaving(weight) - self._tally(self.first, weight))[::-1].cumsum()[::-1]

    def hazard(self, event: Flags, weight: np.ndarray, competing: Flags | None = None) -> Steps:
        """The Nelson-Aalen increments. `competing` events come before those that they tie with."""
        return self.leaving(event * weight) * self._inverse_size(event, weight, competing)

    def residuals(self, event: Flags, among: np.ndarray) -> PerRow:
        """Martingale residuals under the Nelson-Aalen curve of the rows `among`; 0 for the other rows."""
        total = np.r_[0, self.hazard(event, among).cumsum()]
        return (event - total[self.end] + total[self.first]) * among

    def influence(self, gradient: Steps, event: Flags, weight: np.ndarray, competing: Flags) -> PerRow:
        """Σ_k gradient_k (dN_k − R_k h_k) / Y_k: the derivative, by a row's weight, of a function of h."""
        jump = np.r_[0, gradient * self._inverse_size(event, weight, competing)]
        drift = (jump * np.r_[0, self.hazard(event, weight, competing)]).cumsum()
        return event * jump[self.end] - drift[self.end - competing] + drift[self.first]

    def _inverse_size(self, event: Flags, weight: np.ndarray, competing: Flags | None) -> Steps:
        """1 / Y_k where there is an event, and 0 elsewhere."""
        events, size = self.leaving(event * weight), self.at_risk(weight)
        if competing is not None:
            size = size - self.leaving(competing * weight)
        return np.divide(1, np.maximum(size, events), out=np.zeros(len(size)), where=events > 0)

    def _tally(self, place: np.ndarray, weight: np.ndarray | None) -> Steps:
        return np.bincount(place, weight, len(self.times) + 1)[1:]
