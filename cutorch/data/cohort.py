"""A checked cohort: one that exists is valid."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cutorch.data.coding import Coding
from cutorch.data.encoding import Encoding
from cutorch.data.wording import counted, listed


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
        covariates: In the user's names and units: floats with NaN for missing, or categoricals.
        raw: The columns passed through untouched, for a user's own model.
        dropped: How many invalid rows were dropped, on request.
        entry: float64, on the scale of `time`. A row is at risk over (entry, time]. None if none is late.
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

    @property
    def index(self) -> pd.Index:
        return self.covariates.index

    @property
    def arms(self) -> int:
        return len(self.coding.arms)

    @property
    def weighted(self) -> bool:
        return bool(np.ptp(self.weight) > 0)

    def __len__(self) -> int:
        return len(self.time)


def describe(cohort: Cohort) -> str:
    """How the data were read: rows, arms, events by cause and each covariate's type."""
    coding, covariates = cohort.coding, cohort.encoding.covariates
    control, treated = np.bincount(cohort.arm)
    censored, *events = np.bincount(cohort.cause, minlength=len(coding.causes) + 1)
    rows = counted(len(cohort), "row")
    if cohort.cluster is not None:
        rows += f" in {counted(cohort.cluster.max() + 1, 'cluster')}"
    if cohort.weighted:
        rows += ", weighted"
    if cohort.dropped:
        rows += f", after dropping {cohort.dropped:,} invalid"
    outcomes = [f"{count:,} of cause {label!r}" for label, count in zip(coding.causes, events, strict=True)]
    outcomes.append(f"{censored:,} censored" + (f" ({listed(coding.censored)})" if coding.censored else ""))
    width = max((len(each.name) for each in covariates), default=0)
    lines = [
        f"Read {rows}.",
        f"Arms ({coding.treatment}): {treated:,} treated ({coding.arms[1]!r}), "
        f"{control:,} control ({coding.arms[0]!r})",
        f"Events ({coding.event}): {', '.join(outcomes)}",
        f"Follow-up ({coding.time}): {cohort.time.min():.4g} to {cohort.time.max():.6g}",
        f"Covariates: {len(covariates) or 'none'}",
    ]
    for each in covariates:
        missing = cohort.covariates[each.name].isna().sum()
        lines.append(f"  {each.name:{width}}  {each.kind}" + (f"; {missing:,} missing" if missing else ""))
    return "\n".join(lines)
