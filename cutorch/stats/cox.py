"""Cox's model, the log-rank test, and a test of proportional hazards.

A fit is linear in the rows. Ties are Efron's. Every number is defined as in R's survival package.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import special

from cutorch.stats.arrays import Flags, PerRow
from cutorch.stats.risk_sets import RiskSets

Slopes = Float[np.ndarray, " term"]
Matrix = Float[np.ndarray, "term term"]
Terms = Float[np.ndarray, "row term"]

NEWTON_STEPS = 100
LONGEST_STEP = 1.0  # In log hazard ratios. Far from its top the likelihood is flat, and Newton overshoots.
CONVERGED = 1e-9
RIDGE = 1e-6  # On a covariate's slope, which is otherwise infinite for a level that has no event.


@dataclass(frozen=True)
class Followed:
    """Rows that are at risk over (entry, time], in arms from 0. Each `stratum` has risk sets of its own.

    `row` is the patient's position in the cohort, if a follow-up is cut into spells.
    """

    time: PerRow
    event: Flags
    arm: Int[np.ndarray, " row"]
    weight: PerRow
    entry: PerRow | None = None
    cluster: Int[np.ndarray, " row"] | None = None
    origin: float = 0.0
    stratum: Int[np.ndarray, " row"] | None = None
    row: Int[np.ndarray, " row"] | None = None

    def __getitem__(self, rows: Flags) -> "Followed":
        return replace(
            self, **{name: each[rows] for name, each in vars(self).items() if isinstance(each, np.ndarray)}
        )

    def of_arms(self, arms: list[int]) -> "Followed":
        """These arms' rows that have any weight, with the arms numbered in this order."""
        number = np.full(max(self.arm.max(), *arms) + 1, -1)
        number[arms] = np.arange(len(arms))
        return replace(self, arm=number[self.arm])[(number[self.arm] >= 0) & (self.weight > 0)]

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


class Risks(NamedTuple):
    """Each row's hazard ratio; and at each event, the terms' mean over the risk and the baseline's jump."""

    ratio: PerRow
    mean: Float[np.ndarray, "event term"]
    jump: Float[np.ndarray, " event"]


class Cox:
    """Cox's model of rows with at least one event. Its terms are `contrasts`, then any `covariates`.

    The contrasts are by default each arm against arm 0.

    Attributes:
        step, gone, mass: For each event: its time's position; the share of the events that tie with it
            which Efron takes to have left the risk set; and their mean weight.
    """

    def __init__(
        self, rows: Followed, arms: int, covariates: Terms | None = None, contrasts: Terms | None = None
    ) -> None:
        contrasts = rows.arm[:, None] == np.arange(1, arms) if contrasts is None else contrasts
        self.rows, self.arms, self.contrasts = rows, arms, contrasts.shape[1]
        self.terms = np.hstack([contrasts, *([] if covariates is None else [covariates])], dtype=float)
        self.ties = rows.sets.leaving(rows.event).astype(int)
        self.step = np.repeat(np.arange(len(self.ties)), self.ties)
        place = np.arange(len(self.step)) - (self.ties.cumsum() - self.ties)[self.step]
        self.gone = place / self.ties[self.step]
        self.mass = (rows.sets.leaving(rows.weight * rows.event) / self.ties)[self.step]
        self.ridge = RIDGE * (np.arange(self.terms.shape[1]) >= self.contrasts)

    def fit(self) -> tuple[Slopes, Matrix]:
        """The contrasts' log hazard ratios and their robust covariance. See `comparable_arms`."""
        slopes, risks = self._fitted
        inverse = np.linalg.inv(self._information(risks))[: self.contrasts]
        return slopes[: self.contrasts], inverse @ self.rows.covariance(self._residuals(risks)) @ inverse.T

    def score_test(self) -> float:
        """The p-value against equal hazards: the log-rank test, or a robust one if rows are not plain."""
        if not self.rows.plain:
            residuals = self._residuals(self._risks(np.zeros(self.arms - 1)))
            return chi_square(self.rows.weight @ residuals, self.rows.covariance(residuals))
        at_risk, events = (each / self.rows.weight[0] for each in self.rows.totals(self.arms))
        size = at_risk.sum(1)
        share, mass = at_risk[:, 1:] / size[:, None], self.ties * (size - self.ties) / np.maximum(size - 1, 1)
        variance = np.diag(mass @ share) - (share.T * mass) @ share
        return chi_square(events[:, 1:].sum(0) - self.ties @ share, variance)

    def proportionality_test(self) -> float:
        """Grambsch and Therneau's p-value against log ratios that drift with the pooled Kaplan-Meier curve.

        Unless the rows are plain, the score's variance is the sandwich.
        """
        rows, risks = self.rows, self._fitted[1]
        pooled = rows.unstratified
        clock = 1 - np.r_[1, np.cumprod(1 - pooled.leaving(rows.event) / pooled.at_risk())[:-1]]
        if rows.stratum is not None:
            clock = clock[rows.sets.times % (len(clock) + 1) - 1]
        if np.ptp(clock) == 0:
            return np.nan
        clock -= clock[self.step].mean()
        own, mixed, drift = (self._information(risks, clock[self.step] ** n) for n in range(3))
        explained, residuals = np.linalg.solve(own, mixed), self._residuals(risks, clock[self.step])
        score, left = rows.weight @ residuals, drift - mixed @ explained
        if np.linalg.eigvalsh(left)[0] <= 1e-9 * drift.max():  # The arms are compared at one time alone.
            return np.nan
        if rows.plain:
            return chi_square(score, left * rows.weight[0])
        return chi_square(score, rows.covariance(residuals - self._residuals(risks) @ explained))

    @cached_property
    def _fitted(self) -> tuple[Slopes, Risks]:
        (slopes, before), longest = np.zeros((2, self.terms.shape[1])), LONGEST_STEP
        seen = (self.rows.weight * self.rows.event) @ self.terms
        for _ in range(NEWTON_STEPS):
            risks = self._risks(slopes)
            score = seen - self.mass @ risks.mean - self.ridge * slopes
            step = np.linalg.solve(self._information(risks), score)
            if (size := np.abs(step).max()) < CONVERGED:
                break
            longest /= 2 if score @ before < 0 and size > longest else 1
            slopes = slopes + (before := step * min(1, longest / size))
        return slopes, risks

    def _risks(self, slopes: Slopes) -> Risks:
        rows, ratio = self.rows, np.exp(self.terms @ slopes)
        masses = (rows.weight * ratio * each for each in (1, *self.terms.T))
        total, *sums = (
            rows.sets.at_risk(each)[self.step] - self.gone * rows.sets.leaving(each * rows.event)[self.step]
            for each in masses
        )
        return Risks(ratio, np.transpose(sums) / total[:, None], self.mass / total)

    def _expected(self, risks: Risks, value: np.ndarray | float) -> PerRow:
        """∫ value dΛ over each row's time at risk, of a value at each event."""
        sets, each = self.rows.sets, value * risks.jump
        total, spared = (np.r_[0, np.bincount(self.step, own)] for own in (each, each * self.gone))
        total = total.cumsum()
        return risks.ratio * (total[sets.end] - total[sets.first] - self.rows.event * spared[sets.end])

    def _information(self, risks: Risks, worth: np.ndarray | float = 1.0) -> Matrix:
        second = (self.terms.T * (self.rows.weight * self._expected(risks, worth))) @ self.terms
        return second - (risks.mean.T * (self.mass * worth)) @ risks.mean + np.diag(self.ridge)

    def _residuals(self, risks: Risks, worth: np.ndarray | float = 1.0) -> Terms:
        """Each row's part of the score for each term, or for that times a `worth` at each event."""

        def part(value: np.ndarray | float) -> PerRow:
            """∫ value dM"""
            mean = np.r_[0, np.bincount(self.step, value / self.ties[self.step])]
            return self.rows.event * mean[self.rows.sets.end] - self._expected(risks, value)

        return self.terms * part(worth)[:, None] - np.transpose([part(worth * each) for each in risks.mean.T])


def comparable_arms(rows: Followed, arms: int) -> Bool[np.ndarray, " arm"]:
    """The arms whose ratio to arm 0 is neither 0, infinite nor unknown, as it is for one with no event.

    An event in one arm while another is at risk bounds their ratio on one side. A chain of such bounds must
    run each way. The likelihood's supremum gives these arms the ratios of a fit to their rows alone.
    """
    at_risk, events = rows.totals(arms)
    bounds = np.linalg.matrix_power((events > 0).T @ (at_risk > 0) | np.eye(arms, dtype=bool), arms)
    return bounds[0] & bounds[:, 0]


def chi_square(score: np.ndarray, covariance: np.ndarray) -> float:
    """Wald's p-value; NaN where there is no spread."""
    if np.linalg.eigvalsh(covariance)[0] <= 1e-12:
        return np.nan
    return float(special.chdtrc(len(score), score @ np.linalg.solve(covariance, score)))
