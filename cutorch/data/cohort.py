"""A checked cohort: one that exists is valid."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from cutorch.core.rounding import moved_onto_any
from cutorch.core.wording import counted, listed
from cutorch.data.coding import Coding
from cutorch.data.covariates.encoding import Encoding
from cutorch.data.history.records import History
from cutorch.stats.arrays import sample_of

BALANCE_ROWS, PLAIN = (
    20_000,
    4.0,
)  # The rows that are compared, and the standard errors of a plain difference.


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
        dropped: How many invalid rows were dropped, on request.
        entry: float64, on the scale of `time`. A row is at risk over (entry, time]. None if none is late.
        flow: How many of the table's rows were left out, by the reason in words, in order.
        groups: The column of clusters, in the user's labels; with no clusters, no column.
        history: The values that change during follow-up; None if there are none.
        deviated: bool; the rows that were censored as they stopped or switched. None without `deviation`.
        excluded, left_out: The columns that are no covariates: on request, and since no model can use them.
        start: float64; when each row began treatment, or infinite. None if the arm is fixed at time 0. With
            it, `arm` only says who began within the grace period, and comparing the arms' outcomes is biased.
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
    dropped: int
    entry: np.ndarray | None = None
    flow: dict[str, int] = field(default_factory=dict)
    groups: pd.DataFrame = field(default_factory=pd.DataFrame)
    history: History | None = None
    deviated: np.ndarray | None = None
    excluded: tuple[str, ...] = ()
    left_out: tuple[str, ...] = ()
    start: np.ndarray | None = None

    @property
    def index(self) -> pd.Index:
        return self.covariates.index

    @property
    def arms(self) -> int:
        return len(self.coding.arms)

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
    def sequential(self) -> bool:
        """Whether the adjustment goes on after baseline."""
        return self.history is not None or self.start is not None

    def following(self, arm: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rows of an arm or a strategy; and their times and causes, censored where they leave it."""
        if self.start is None:
            rows = np.flatnonzero(self.arm == arm)
            return rows, self.time[rows], self.cause[rows]
        leaves = np.where(self.arm == 1, np.inf, self.coding.grace or 0.0) if arm else self.start
        kept = (self.time < leaves) | ((self.time == leaves) & (self.start > leaves))
        rows = np.flatnonzero(kept | (leaves > 0))
        return rows, np.minimum(self.time, leaves)[rows], (self.cause * kept)[rows]

    def __len__(self) -> int:
        return len(self.time)


def on_horizons(cohort: Cohort, horizons: Sequence[float]) -> Cohort:
    """The cohort, with each time that differs from a horizon only by rounding moved onto it."""
    marks = sorted(horizons)
    entry = None if cohort.entry is None else moved_onto_any(cohort.entry, marks)
    history = cohort.history and replace(cohort.history, time=moved_onto_any(cohort.history.time, marks))
    start = None if cohort.start is None else moved_onto_any(cohort.start, marks)
    return replace(cohort, time=moved_onto_any(cohort.time, marks), entry=entry, history=history, start=start)


def describe(cohort: Cohort) -> str:
    """How the data were read: rows, arms, events by cause, the design and each covariate's type."""
    coding, covariates = cohort.coding, cohort.encoding.covariates
    lines = [
        f"Read {_rows(cohort)}.",
        f"{'Arms' if cohort.start is None else 'Starts'} ({coding.treatment}): {_arms(cohort)}",
        f"Events ({coding.event}): {_events(cohort)}",
        f"Follow-up ({coding.time}): {cohort.time.min():.4g} to {cohort.time.max():.6g}",
        *_design(cohort),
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


def _arms(cohort: Cohort) -> str:
    sizes, labels = np.bincount(cohort.arm), cohort.coding.arms
    if cohort.start is not None:
        never = np.count_nonzero(np.isinf(cohort.start))
        return f"{sizes[1]:,} by {cohort.coding.grace:g}, {sizes[0] - never:,} later, {never:,} never"
    if cohort.arms == 2:
        return f"{sizes[1]:,} treated ({labels[1]!r}), {sizes[0]:,} control ({labels[0]!r})"
    first, *rest = (f"{size:,} in {label!r}" for size, label in zip(sizes, labels, strict=True))
    return ", ".join([f"{first} (the reference)", *rest])


def _events(cohort: Cohort) -> str:
    coding = cohort.coding
    censored, *events = np.bincount(cohort.cause, minlength=len(coding.causes) + 1)
    outcomes = [
        f"{count:,} of cause {label!r}" + (" (good news)" if label in coding.desirable else "")
        for label, count in zip(coding.causes, events, strict=True)
    ]
    outcomes.append(f"{censored:,} censored" + (f" ({listed(coding.censored)})" if coding.censored else ""))
    return ", ".join(outcomes)


def _design(cohort: Cohort) -> Iterator[str]:
    coding = cohort.coding
    if coding.landmark:
        yield f"Landmark: effects count from {coding.landmark:g}"
    if cohort.entry is not None:
        late = counted(int(np.sum(cohort.entry > coding.landmark)), "row")
        yield f"Entry ({coding.entry}): {late} after {coding.landmark:g}, up to {cohort.entry.max():.6g}"
    if cohort.deviated is not None:
        yield f"Deviation ({coding.deviation}): censors {counted(int(cohort.deviated.sum()), 'row')}"
    if cohort.history is not None:
        yield f"History: {counted(len(cohort.history.row), 'record')} of {listed(coding.history, 20)}"
    if cohort.propensity is None and cohort.entry is None and cohort.start is None and not coding.landmark:
        yield (
            "Propensity: learned. A randomised trial should give propensity: it is exact, and lets columns "
            "from after baseline be found."
        )
