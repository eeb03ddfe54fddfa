"""From a table and its roles to a checked cohort."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from cutorch.core.errors import InputError
from cutorch.data import limits
from cutorch.data.cells import Labels, numbers_in
from cutorch.data.checks import check_cohort
from cutorch.data.coding import Coding, read_arms, read_events
from cutorch.data.cohort import Cohort
from cutorch.data.columns import as_frame, find_columns
from cutorch.data.encoding import Encoding, unnamed_width
from cutorch.data.roles import take_roles, usable_rows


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
    else:
        covariates = encoding.clean(frame)
        encoding.warn_if_new(covariates)
    x = encoding.encode(covariates)

    weight = np.array(numbers_in(roles["weights"])) if "weights" in roles else np.ones(len(frame))
    weight /= weight.max()  # First, so that the sum cannot overflow.
    known = np.array(numbers_in(roles["propensity"])) if "propensity" in roles else None
    known = known if chance is None else np.full(len(frame), chance)
    cohort = Cohort(
        time=times,
        cause=cause,
        arm=arm,
        weight=weight / weight.mean(),
        cluster=Labels.of(roles["clusters"]).codes if "clusters" in roles else None,
        propensity=None if known is None else np.column_stack([1 - known, known]),
        x=x,
        covariates=covariates,
        raw=frame[passed].set_axis(list(passthrough), axis=1),
        encoding=encoding,
        coding=Coding(causes, arms, time_name, event_name, treatment_name, no_event),
        dropped=int(np.count_nonzero(~kept)),
    )
    unused = (
        []
        if like
        else [each for each in frame if each not in used + passed and str(each) not in encoding.names]
    )
    check_cohort(cohort, roles, frame[unused])
    return cohort


def _one_chance(propensity: Any) -> float | None:
    if not isinstance(propensity, Real):
        return None
    if not 0 < float(propensity) < 1:
        raise InputError(f"propensity is {propensity}. Give a chance strictly between 0 and 1, or a column.")
    return float(propensity)
