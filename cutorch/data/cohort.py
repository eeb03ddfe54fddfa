"""A checked cohort: one that exists is valid."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from cutorch.core.rounding import moved_onto_any
from cutorch.core.wording import counted, listed
from cutorch.data.coding import Coding
from cutorch.data.covariates.encoding import Encoding
from cutorch.data.design import Design
from cutorch.data.history import History, Recurrences
from cutorch.stats.arrays import sample_of
from cutorch.stats.risk_sets import RiskSets

BALANCE_ROWS = 20_000  # That are compared.
PLAIN = 4.0  # The standard errors of a plain difference.


@dataclass(frozen=True, eq=False)
class Cohort:
    """One row for each patient.

    Args:
        time: float64, at least 0.
        cause: int64; 0 is censored, and j is `coding.causes[j - 1]`.
        arm: int64; the position in `coding.arms`, so 0 is the reference.
        weight: float64, with mean 1.
        cluster: int64 codes from 0, if rows come in clusters.
        propensity: float64 [row, arm], if it is known.
        x: float32 [row, feature], standardised and finite.
        covariates: In the user's names and units: floats with NaN for missing, or categoricals. In a very
            large cohort some are in single precision.
        raw: The columns for encoders and for a user's own model, less their declared codes for missing.
        entry: float64, on the scale of `time`. A row is at risk over (entry, time]. By default the origin.
        flow: How many of the table's rows were left out, by the reason in words, in order.
        groups: The column of clusters, in the user's labels; with no clusters, no column.
        history: The values that change during follow-up; None if there are none.
        deviated: bool; the rows that were censored as they stopped or switched.
        excluded, left_out: The columns that are no covariates: on request, and since no model can use them.
        start: float64; when each row's treatment was settled, or infinite. If that is after the origin, `arm`
            only says who began within the grace period.
        strata: Categorical, in the user's labels, if there are any.
        sites: For each name in `coding.sites`, int64 codes from 0.
        compared: bool; the rows whose sites hold every arm.
        recurrences: Empty, unless the outcome is their count.
    """

    time: np.ndarray
    cause: np.ndarray
    arm: np.ndarray
    weight: np.ndarray
    cluster: np.ndarray | None
    propensity: np.ndarray | None
    x: np.ndarray
    covariates: pd.DataFrame
    raw: pd.DataFrame
    encoding: Encoding
    coding: Coding
    entry: np.ndarray = field(default_factory=lambda: np.empty(0))
    flow: dict[str, int] = field(default_factory=dict)
    groups: pd.DataFrame = field(default_factory=pd.DataFrame)
    history: History | None = None
    deviated: np.ndarray = field(default_factory=lambda: np.empty(0))
    excluded: tuple[str, ...] = ()
    left_out: tuple[str, ...] = ()
    start: np.ndarray = field(default_factory=lambda: np.empty(0))
    strata: pd.Series | None = None
    sites: tuple[np.ndarray, ...] = ()
    compared: np.ndarray = field(default_factory=lambda: np.empty(0))
    recurrences: Recurrences = field(default_factory=Recurrences)

    def __post_init__(self) -> None:
        defaults = {"entry": self.coding.landmark, "deviated": False, "start": 0.0, "compared": True}
        for name, usual in defaults.items():
            if not len(getattr(self, name)):
                object.__setattr__(self, name, np.broadcast_to(usual, len(self)))

    @property
    def index(self) -> pd.Index:
        return self.covariates.index

    @property
    def arms(self) -> int:
        return len(self.coding.arms)

    @property
    def every_time(self) -> tuple[np.ndarray, np.ndarray]:
        """The times of the exits and then of any recurrences, and whether each is that of an event."""
        recurring = self.recurrences.time
        return np.r_[self.time, recurring], np.r_[self.cause > 0, np.ones(len(recurring), bool)]

    @property
    def site_columns(self) -> dict[Any, pd.Series]:
        """The clusters and the strata, by their names."""
        return dict(self.groups.items()) | ({} if self.strata is None else {self.strata.name: self.strata})

    @property
    def weighted(self) -> bool:
        return bool(np.ptp(self.weight) > 0)

    @property
    def balanced_by_weights(self) -> bool:
        """Whether the weights undo most of a plain difference between the arms, as inverse chances do."""
        rows = sample_of(len(self), BALANCE_ROWS * self.weighted)
        x, arm = self.x[rows], self.arm[rows, None] == np.arange(self.arms)
        if not x.size or not arm.any(0).all():
            return False
        before, after = (
            np.ptp(each.T @ x / each.sum(0)[:, None], axis=0)
            for each in (arm * 1.0, arm * self.weight[rows, None])
        )
        plain = before > PLAIN * np.sqrt(2 / arm.sum(0).min())
        return bool((after < before / 2)[plain].any())

    @property
    def design(self) -> Design:
        return self.coding.design

    def expected_recurrences(self) -> np.ndarray:
        """Each row's over its time at risk, at the cohort's Nelson-Aalen rate."""
        times, counts = np.unique(self.recurrences.time, return_counts=True)
        sets = RiskSets(self.time, self.entry, times, self.coding.landmark)
        total = np.r_[0, counts / sets.at_risk()].cumsum()
        return total[sets.end] - total[sets.first]

    def standing_for(self, member: np.ndarray) -> np.ndarray | float:
        """The factor by which the `compared` rows of a population stand for all of it; 0 for the others."""
        if self.compared.all():
            return 1.0
        mass = self.weight * member
        return self.compared * mass.sum() / mass[self.compared].sum()

    def following(self, arm: int, among: np.ndarray | None = None) -> tuple[np.ndarray, ...]:
        """The rows that follow an arm, of all or `among` some; and their times and causes while they do."""
        return self.design.treatment.following(self, arm, np.arange(len(self)) if among is None else among)

    def __len__(self) -> int:
        return len(self.time)


def on_horizons(cohort: Cohort, horizons: Sequence[float]) -> Cohort:
    """The cohort, with each time that differs from a horizon only by rounding moved onto it."""
    marks = sorted(horizons)
    history = cohort.history and replace(cohort.history, time=moved_onto_any(cohort.history.time, marks))
    times = {name: getattr(cohort, name) for name in ("time", "entry", "start")}
    # One time that stands for all rows takes no memory, and stays so.
    moved: Any = {name: moved_onto_any(own, marks) for name, own in times.items() if any(own.strides)}
    recurrences = replace(cohort.recurrences, time=moved_onto_any(cohort.recurrences.time, marks))
    return replace(cohort, history=history, recurrences=recurrences, **moved)


def describe(cohort: Cohort) -> str:
    """How the data were read: rows, arms, events by cause, the design and each covariate's type."""
    covariates = cohort.encoding.covariates
    lines = [
        f"Read {_rows(cohort)}.",
        *(line for part in cohort.design for line in part.describe(cohort)),
        f"Covariates: {len(covariates) or 'none'}",
    ]
    width = max((len(each.name) for each in covariates), default=0)
    for each in covariates:
        missing = cohort.covariates[each.name].isna().sum()
        lines.append(f"  {each.name:{width}}  {each.kind}" + (f"; {missing:,} missing" if missing else ""))
    for title, names in (("Excluded", cohort.excluded), ("Left out", cohort.left_out)):
        lines += [f"{title}: {listed(names, 20)}"] if names else []
    return "\n".join(lines)


def _rows(cohort: Cohort) -> str:
    rows = counted(len(cohort), "row")
    if cohort.cluster is not None:
        rows += f" in {counted(cohort.cluster.max() + 1, 'cluster')}"
    if cohort.weighted:
        rows += ", weighted"
    if cohort.flow:
        rows += ", after dropping " + " and ".join(f"{count:,} {why}" for why, count in cohort.flow.items())
    return rows
