"""A checked cohort: one that exists is valid."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from cutorch.data import limits
from cutorch.data.cells import Labels, numbers_in
from cutorch.data.coding import Coding, read_arms, read_events
from cutorch.data.columns import as_frame, find_columns
from cutorch.data.encoding import Encoding, unnamed_width
from cutorch.data.leaks import warn_of_copies, warn_of_ids
from cutorch.data.roles import take_roles, usable_rows
from cutorch.data.wording import counted, listed
from cutorch.errors import InputError


@dataclass(frozen=True, eq=False)
class Cohort:
    """One row for each patient.

    Args:
        time: float64, at least 0.
        cause: int64; 0 is censored, and j is `coding.causes[j - 1]`.
        arm: int64; 1 is treated.
        weight: float64, with mean 1.
        cluster: int64 codes from 0, if rows come in clusters.
        propensity: float64, if it is known.
        x: float32 [row, feature], standardised and finite.
        covariates: In the user's names and units: floats with NaN for missing, or categoricals.
        raw: The columns passed through untouched, for a user's own model.
        dropped: How many invalid rows were dropped, on request.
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

    @property
    def index(self) -> pd.Index:
        return self.covariates.index

    @property
    def weighted(self) -> bool:
        return bool(np.ptp(self.weight) > 0)

    def __len__(self) -> int:
        return len(self.time)


def make_cohort(
    X: Any,
    *,
    time: Any,
    event: Any,
    treatment: Any,
    censored: Any = None,
    treated: Any = None,
    weights: Any = None,
    clusters: Any = None,
    propensity: Any = None,
    drop_invalid: bool = False,
    passthrough: Sequence[str] = (),
    like: tuple[Encoding, Coding] | None = None,
) -> Cohort:
    """Check and encode a table. Each role is a column's name or an array; the other columns are covariates.

    Args:
        censored: The value of `event` that means censored, or a list of them, where that is not evident.
        treated: The value of `treatment` that means treated, where that is not evident.
        propensity: A known chance of treatment: a number, a column's name or an array.
        drop_invalid: Drop and count the rows in which a role is missing or impossible, not refuse them.
        passthrough: Columns that are no covariates, and are handed on as they are.
        like: A fitted model's encoding and coding, with which to read outside data.
    """
    frame = as_frame(X)
    limits.check_size(*frame.shape, "The table")
    chance = _one_chance(propensity)
    optional = {
        "weights": weights,
        "clusters": clusters,
        "propensity": propensity if chance is None else None,
    }
    given = {"time": time, "event": event, "treatment": treatment}
    roles, used = take_roles(
        frame, given | {role: each for role, each in optional.items() if each is not None}
    )
    if frame.shape == (0, 0):
        frame = pd.DataFrame(index=roles["time"].index)
    kept = usable_rows(roles, drop_invalid)
    if not kept.all():
        frame, roles = frame[kept], {role: column[kept] for role, column in roles.items()}

    encoding, trained = like or (None, None)
    times = np.array(numbers_in(roles["time"]))
    arm, arms = read_arms(roles["treatment"], treated, trained)
    cause, causes, no_event = read_events(roles["event"], censored, trained)
    time_name, event_name, treatment_name = (str(roles[role].name) for role in given)

    passed = find_columns(frame.columns, passthrough)
    if encoding is None:
        encoding = Encoding.learn(frame.loc[:, ~frame.columns.isin(used + passed)], unnamed_width(frame))
        covariates = encoding.clean(frame)
        warn_of_ids(covariates)
    else:
        covariates = encoding.clean(frame)
        encoding.warn_if_new(covariates)
    x = encoding.encode(covariates)
    warn_of_copies(covariates, times, cause, arm)

    weight = np.array(numbers_in(roles["weights"])) if "weights" in roles else np.ones(len(frame))
    weight /= weight.max()  # First, so that the sum cannot overflow.
    known = np.array(numbers_in(roles["propensity"])) if "propensity" in roles else None
    return Cohort(
        time=times,
        cause=cause,
        arm=arm,
        weight=weight / weight.mean(),
        cluster=Labels.of(roles["clusters"]).codes if "clusters" in roles else None,
        propensity=known if chance is None else np.full(len(frame), chance),
        x=x,
        covariates=covariates,
        raw=frame[passed].set_axis(list(passthrough), axis=1),
        encoding=encoding,
        coding=Coding(causes, arms, time_name, event_name, treatment_name, no_event),
        dropped=int(np.count_nonzero(~kept)),
    )


def _one_chance(propensity: Any) -> float | None:
    if not isinstance(propensity, Real):
        return None
    if not 0 < float(propensity) < 1:
        raise InputError(f"propensity is {propensity}. Give a chance strictly between 0 and 1, or a column.")
    return float(propensity)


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
