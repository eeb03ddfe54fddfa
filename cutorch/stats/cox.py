"""Cox's model with the arm as its only covariate, the log-rank test, and a test of proportional hazards.

With one categorical covariate the likelihood needs only each arm's totals at each event time, so a fit is
linear in the rows. Ties are Efron's. Every number is defined as in R's survival package.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import special

from cutorch.stats.arrays import Flags, PerRow
from cutorch.stats.risk_sets import RiskSets, Steps

ByArm = Float[np.ndarray, " arm"]
Matrix = Float[np.ndarray, "arm arm"]
Shares = Float[np.ndarray, "event arm"]

NEWTON_STEPS = 100
LONGEST_STEP = 1.0  # In log hazard ratios. Far from its top the likelihood is flat, and Newton overshoots.
CONVERGED = 1e-9


@dataclass(frozen=True)
class Followed:
    """Rows that are at risk over (entry, time], in arms from 0. Each `stratum` has risk sets of its own."""

    time: PerRow
    event: Flags
    arm: Int[np.ndarray, " row"]
    weight: PerRow
    entry: PerRow | None = None
    cluster: Int[np.ndarray, " row"] | None = None
    origin: float = 0.0
    stratum: Int[np.ndarray, " row"] | None = None

    def of_arms(self, arms: list[int]) -> "Followed":
        """These arms' rows that have any weight, with the arms numbered in this order."""
        number = np.full(max(self.arm.max(), *arms) + 1, -1)
        number[arms] = np.arange(len(arms))
        rows = (number[self.arm] >= 0) & (self.weight > 0)
        parts = {name: each[rows] for name, each in vars(self).items() if isinstance(each, np.ndarray)}
        return replace(self, **parts | {"arm": number[self.arm[rows]]})

    @cached_property
    def sets(self) -> RiskSets:
        """Strata follow each other on one axis, whose `times` are positions among the `unstratified`."""
        plain = self.unstratified
        if self.stratum is None:
            return plain
        offset = self.stratum.astype(np.int64) * (len(plain.times) + 1)
        end = offset + plain.end
        return RiskSets(end, offset + plain.first, np.unique(end[self.event]))

    @cached_property
    def unstratified(self) -> RiskSets:
        return RiskSets(self.time, self.entry, np.unique(self.time[self.event]), self.origin)

    @property
    def plain(self) -> bool:
        """Whether the rows are independent and weigh alike, so that the model's own variances hold."""
        return self.cluster is None and bool(np.ptp(self.weight) <= 1e-6 * self.weight.max())

    def totals(self, arms: int) -> tuple[Float[np.ndarray, "step arm"], Float[np.ndarray, "step arm"]]:
        """The weight of those at risk, and of those with an event."""
        masses = [self.weight * (self.arm == each) for each in range(arms)]
        at_risk = [self.sets.at_risk(each) * (self.sets.at_risk(each > 0) > 0) for each in masses]
        return np.transpose(at_risk), np.transpose([self.sets.leaving(each * self.event) for each in masses])

    def covariance(self, residuals: Float[np.ndarray, "row term"]) -> Float[np.ndarray, "term term"]:
        """The covariance of the weighted sum of these residuals, over independent rows or clusters."""
        units = self.weight[:, None] * residuals
        if self.cluster is not None:
            units = np.transpose([np.bincount(self.cluster, each) for each in units.T])
        return units.T @ units


class Cox:
    """Cox's model of rows with at least one event, against arm 0.

    Attributes:
        step, gone, mass: For each event: its time's position; the share of the events that tie with it
            which Efron takes to have left the risk set; and their mean weight.
    """

    def __init__(self, rows: Followed, arms: int) -> None:
        self.rows, self.arms = rows, arms
        self.at_risk, self.events = rows.totals(arms)
        self.ties = rows.sets.leaving(rows.event).astype(int)
        self.step = np.repeat(np.arange(len(self.ties)), self.ties)
        place = np.arange(len(self.step)) - (self.ties.cumsum() - self.ties)[self.step]
        self.gone, self.mass = place / self.ties[self.step], (self.events.sum(1) / self.ties)[self.step]
        self._left = self.at_risk[self.step] - self.gone[:, None] * self.events[self.step]

    def fit(self) -> tuple[ByArm, Matrix]:
        """The log hazard ratios and their robust covariance, less the reference. See `comparable_arms`."""
        inverse = np.linalg.inv(_information(self._risks(self._logs)[0], self.mass))
        return self._logs[1:], inverse @ self.rows.covariance(self._residuals(self._logs)) @ inverse

    def score_test(self) -> float:
        """The p-value against equal hazards: the log-rank test, or a robust one if rows are not plain."""
        if not self.rows.plain:
            residuals = self._residuals(np.zeros(self.arms))
            return _chi_square(self.rows.weight @ residuals, self.rows.covariance(residuals))
        at_risk, events = self.at_risk / self.rows.weight[0], self.events / self.rows.weight[0]
        size = at_risk.sum(1)
        share, hypergeometric = at_risk / size[:, None], (size - self.ties) / np.maximum(size - 1, 1)
        variance = _information(share, self.ties * hypergeometric)
        return _chi_square((events.sum(0) - self.ties @ share)[1:], variance)

    def proportionality_test(self) -> float:
        """Grambsch and Therneau's p-value against log ratios that drift with the pooled Kaplan-Meier curve.

        Unless the rows are plain, the score's variance is the sandwich.
        """
        rows, share = self.rows, self._risks(self._logs)[0]
        pooled = rows.unstratified
        clock = 1 - np.r_[1, np.cumprod(1 - pooled.leaving(rows.event) / pooled.at_risk())[:-1]]
        if rows.stratum is not None:
            clock = clock[rows.sets.times % (len(clock) + 1) - 1]
        if np.ptp(clock) == 0:
            return np.nan
        clock -= clock[self.step].mean()
        own, mixed, drift = (_information(share, self.mass * clock[self.step] ** n) for n in range(3))
        explained, residuals = np.linalg.solve(own, mixed), self._residuals(self._logs, clock)
        score, left = rows.weight @ residuals, drift - mixed @ explained
        if np.linalg.eigvalsh(left)[0] <= 1e-9 * drift.max():  # The arms are compared at one time alone.
            return np.nan
        if rows.plain:
            return _chi_square(score, left * rows.weight[0])
        return _chi_square(score, rows.covariance(residuals - self._residuals(self._logs) @ explained))

    @cached_property
    def _logs(self) -> ByArm:
        logs, longest, before = np.zeros(self.arms), LONGEST_STEP, np.zeros(self.arms - 1)
        for _ in range(NEWTON_STEPS):
            share = self._risks(logs)[0]
            score = (self.events.sum(0) - self.mass @ share)[1:]
            step = np.linalg.solve(_information(share, self.mass), score)
            if (size := np.abs(step).max()) < CONVERGED:
                break
            longest /= 2 if score @ before < 0 and size > longest else 1
            logs[1:] += (before := step * min(1, longest / size))
        return logs

    def _risks(self, logs: ByArm) -> tuple[Shares, Float[np.ndarray, " event"]]:
        """At each event: every arm's share of the risk, and the jump of the baseline hazard."""
        risk = self._left * np.exp(logs)
        total = risk.sum(1)
        return risk / total[:, None], self.mass / total

    def _residuals(self, logs: ByArm, clock: Steps | None = None) -> Float[np.ndarray, "row contrast"]:
        """Each row's part of the score for each arm's indicator, or for that times a function of time."""
        rows, (share, jump) = self.rows, self._risks(logs)
        first, end, ratio = rows.sets.first, rows.sets.end, np.exp(logs)[rows.arm]
        worth = np.ones(len(self.step)) if clock is None else clock[self.step]

        def part(value: np.ndarray) -> PerRow:
            """∫ value dM, of a value at each event."""
            whole, spared, mean = (
                np.r_[0, np.bincount(self.step, worth * value * each)]
                for each in (jump, jump * self.gone, 1 / self.ties[self.step])
            )
            total = whole.cumsum()
            return rows.event * (mean[end] + ratio * spared[end]) - ratio * (total[end] - total[first])

        own = part(np.ones(len(self.step)))
        return np.transpose([own * (rows.arm == arm) - part(share[:, arm]) for arm in range(1, self.arms)])


def comparable_arms(rows: Followed, arms: int) -> Bool[np.ndarray, " arm"]:
    """The arms whose ratio to arm 0 is neither 0, infinite nor unknown, as it is for one with no event.

    An event in one arm while another is at risk bounds their ratio on one side. A chain of such bounds must
    run each way. The likelihood's supremum gives these arms the ratios of a fit to their rows alone.
    """
    at_risk, events = rows.totals(arms)
    bounds = np.linalg.matrix_power((events > 0).T @ (at_risk > 0) | np.eye(arms, dtype=bool), arms)
    return bounds[0] & bounds[:, 0]


def _information(share: Shares, mass: np.ndarray) -> Matrix:
    return np.diag(mass @ share[:, 1:]) - (share[:, 1:].T * mass) @ share[:, 1:]


def _chi_square(score: np.ndarray, covariance: np.ndarray) -> float:
    if np.linalg.eigvalsh(covariance)[0] <= 1e-12:
        return np.nan
    return float(special.chdtrc(len(score), score @ np.linalg.solve(covariance, score)))
