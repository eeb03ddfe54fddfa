"""From a table and its roles to a valid cohort: the order of the steps."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from cutorch.core.problems import Problems
from cutorch.data.coding import Coding
from cutorch.data.cohort import Cohort
from cutorch.data.covariates.encoding import Encoding
from cutorch.data.fingerprint import Fingerprint, row_hashes
from cutorch.data.history.records import Records, carried_forward, check_baseline, during_follow_up, encoded
from cutorch.data.history.visits import as_visits, check_one_row_each, read_records
from cutorch.data.labels import labels_of, warn_of_twins
from cutorch.data.layout import Layout
from cutorch.data.missing import warn_of_undeclared
from cutorch.data.roles.arms import arm_values, choose_arms, in_other_arms, read_arms
from cutorch.data.roles.chances import Chances
from cutorch.data.roles.desirable import read_desirable
from cutorch.data.roles.events import read_events
from cutorch.data.roles.invalid import check_flags, usable_rows, warn_of_unknown_arms, with_empty_label
from cutorch.data.roles.risk_set import (
    before_deviation,
    check_design,
    deviated,
    entries,
    exits,
    past_landmark,
    read_landmark,
    warn_of_early_leavers,
    warn_of_no_history,
)
from cutorch.data.roles.starts import (
    STRATEGIES,
    read_grace,
    starts,
    warn_of_starts_without_history,
    within_grace,
)
from cutorch.io.cells import code_of, holds_numbers, numbers_in
from cutorch.io.columns import as_frame

OTHER_ARMS, INVALID, BY_LANDMARK = "in other arms", "invalid", "not followed past the landmark"
"""The reasons in `Cohort.flow`."""


@dataclass(frozen=True, eq=False)
class Reading:
    """A cohort, beside what it was read from. The checks need both; a fit keeps only the cohort.

    Attributes:
        table: The columns and roles as they were given, for the cohort's rows.
        visits: The history's records as they were given, if there is one.
        records: Those made during follow-up, in order, with their values carried forward.
        hashes: One for each row, by which training rows are recognised.
        trained: For an outside cohort, the coding of the model's training data.
    """

    cohort: Cohort
    table: Layout
    visits: Records | None
    records: Records | None
    hashes: np.ndarray
    trained: Coding | None


def make_cohort(X: Any, **keywords: Any) -> Cohort:
    """The cohort of `read_cohort`, with none of the checks of `cutorch.checks` run on it."""
    return read_cohort(X, **keywords).cohort


def read_cohort(
    X: Any,
    *,
    time: Any,
    event: Any,
    treatment: Any = None,
    censored: Any = None,
    treated: Any = None,
    weights: Any = None,
    clusters: Any = None,
    propensity: Any = None,
    drop_invalid: bool = False,
    covariates: Any = None,
    exclude: Any = None,
    id: Any = None,
    missing: Any = None,
    desirable: Any = None,
    arms: Any = None,
    entry: Any = None,
    landmark: Any = None,
    history: Any = None,
    deviation: Any = None,
    treatment_time: Any = None,
    grace: Any = None,
    passthrough: Sequence[str] = (),
    like: tuple[Encoding, Coding] | None = None,
) -> Reading:
    """Validate and encode a table. The keywords are those of `SurvivalHTE.fit`; any label may come as text.

    Args:
        propensity: A known chance of treatment: a number, a column's name or an array; or a dict of these,
            by arm.
        passthrough: Columns that are no covariates, and are handed on as they are.
        like: A fitted model's encoding and coding, with which to read outside data.
    """
    frame, visits = as_frame(X), as_visits(history, id)
    encoding, trained = like or (None, None)
    chances = Chances.of(propensity, frame.columns)
    optional = {"weights": weights, "clusters": clusters, "entry": entry, "deviation": deviation}
    design = {"treatment": treatment, "treatment_time": treatment_time}
    choices = {"treated": treated, "arms": arms, "propensity": propensity, "landmark": landmark or None}
    grace = read_grace(grace, design | optional | choices, trained)
    given = {"time": time, "event": event} | {role: each for role, each in design.items() if each is not None}
    given |= {
        role: each for role, each in (optional | chances.roles | {"id": id}).items() if each is not None
    }
    indexed = isinstance(X, pd.DataFrame | pd.Series) and frame.shape != (0, 0)
    whole = Layout.of(
        frame, indexed, given, covariates, exclude, missing, passthrough, visits.columns, encoding
    )
    if grace is not None:
        whole.roles["treatment"] = within_grace(whole.roles["treatment_time"], grace)

    for role, named, before in (("event", censored, "censored"), ("treatment", arms, "arms")):
        named = getattr(trained, before, None) if named is None else named
        whole.roles[role] = with_empty_label(whole.roles[role], named)
    check_flags(whole.roles, censored, drop_invalid)

    # Each step goes on with the rows that can be used, so that one refusal holds all that is wrong.
    problems, origin, chosen, arms_chosen = Problems(), 0.0, None, False
    with problems.noted():
        origin = read_landmark(landmark, trained)
    with problems.noted():
        chosen, arms_chosen = choose_arms(whole.roles["treatment"], arms, treated, trained), True
    with problems.noted():
        check_one_row_each(whole.roles, history=len(visits) > 0)
    table, flow = _kept_rows(whole, chosen, censored, origin, len(visits) > 0, drop_invalid, problems)
    roles = table.roles
    with problems.noted():
        if grace is not None:
            arm, arm_labels, known = roles["treatment"].cat.codes.to_numpy(np.int64), STRATEGIES, None
        elif arms_chosen:
            arm, arm_labels = read_arms(roles["treatment"], chosen, treated, trained)
            known = chances.by_arm(roles, arm_labels, whole.roles["treatment"])
    with problems.noted():
        cause, causes, no_event = read_events(roles["event"], censored, trained)
        good = read_desirable(desirable, causes, str(roles["event"].name), trained)
    with problems.noted():
        encoding, values = table.covariates(encoding)
        x = encoding.encode(values)
    with problems.noted():
        times, stopped = exits(roles, origin)
        entered = entries(roles["entry"], times, origin) if "entry" in roles else None
        selected = BY_LANDMARK in flow or ("entry" in roles and numbers_in(roles["entry"]).gt(0).any())
        check_design(entered is not None, bool(selected), propensity is not None, "deviation" in roles)
        began = None if grace is None else starts(roles["treatment_time"], times, grace)
    with problems.noted():
        records = as_given = read_records(visits, whole, table)
    problems.refuse()
    assert encoding is not None

    cause = before_deviation(cause, stopped)
    hashes, left_out = (
        row_hashes(times, x[:, : len((like[0] if like else encoding).features)]),
        table.left_out(encoding),
    )
    said = {
        "censored": censored,
        "treated": treated,
        "arms": arms,
        "desirable": desirable,
        "covariates": covariates,
    }
    coding = Coding(
        causes,
        arm_labels,
        time=table.name_of("time"),
        event=table.name_of("event"),
        treatment=table.name_of("treatment"),
        censored=no_event,
        desirable=good,
        landmark=origin,
        entry=table.name_of("entry"),
        deviation=table.name_of("deviation"),
        stated=tuple(keyword for keyword, value in said.items() if value is not None),
        fingerprint=Fingerprint.of(times, cause > 0, values, hashes),
        arm_values=arm_values(roles["treatment"], arm),
        grace=grace,
    )
    cohort = Cohort(
        time=times,
        cause=cause,
        arm=arm,
        weight=_weights(roles),
        cluster=_clusters(roles["clusters"]) if "clusters" in roles else None,
        propensity=known,
        x=x,
        covariates=values,
        raw=encoding.raw(table.frame, passthrough),
        encoding=encoding,
        coding=coding,
        dropped=flow.get(INVALID, 0),
        entry=entered,
        flow=flow,
        groups=roles["clusters"].to_frame() if "clusters" in roles else pd.DataFrame(index=values.index),
        deviated=deviated(roles["deviation"], times, cause) if "deviation" in roles else None,
        excluded=table.excluded,
        left_out=tuple(map(str, left_out)),
        start=began,
    )
    if records is not None:
        cohort, records = _with_history(cohort, records, roles["id"])
    if cohort.history is None and cohort.deviated is not None and cohort.deviated.any():
        warn_of_no_history()
    if cohort.history is None and began is not None and ((began > 0) & (began < np.inf)).any():
        warn_of_starts_without_history()
    # A censored time of 999 may well mean "never"; that of an event is unknown.
    event_times = pd.DataFrame({coding.time: times[cause > 0]})
    warn_of_undeclared([values, event_times, *([records.values] if records else [])], cohort.raw, table.codes)
    return Reading(cohort, table, as_given, records, hashes, trained)


def _kept_rows(
    table: Layout,
    arms: list[str] | None,
    censored: Any,
    landmark: float,
    history: bool,
    drop_invalid: bool,
    problems: Problems,
) -> tuple[Layout, dict[str, int]]:
    """The table less the rows that cannot count, and how many went for each reason."""
    if drop_invalid not in (True, False, None):
        problems.add(f"drop_invalid is {drop_invalid!r}. Give True or False.")
    sizes = [len(table.frame)]
    others = in_other_arms(table.roles["treatment"], arms)
    warn_of_unknown_arms(table.roles, others, censored)
    table = table.only(~others)
    sizes.append(len(table.frame))
    table = table.only(usable_rows(table.roles, censored, drop_invalid, problems))
    sizes.append(len(table.frame))
    if landmark:
        with problems.noted():
            past = past_landmark(table.roles, landmark)
            if history or "deviation" in table.roles:
                warn_of_early_leavers(table.roles, ~past, landmark, censored)
            table = table.only(past)
    sizes.append(len(table.frame))
    counts = zip((OTHER_ARMS, INVALID, BY_LANDMARK), (-np.diff(sizes)).tolist(), strict=True)
    return table, {reason: count for reason, count in counts if count}


def _weights(roles: dict[str, pd.Series]) -> np.ndarray:
    weight = np.array(numbers_in(roles["weights"])) if "weights" in roles else np.ones(len(roles["time"]))
    weight /= weight.max()  # First, so that the sum cannot overflow.
    return weight / weight.mean()


def _clusters(column: pd.Series) -> np.ndarray:
    if holds_numbers(column):
        return pd.factorize(column, sort=True)[0]
    labels = labels_of(column, code_of)
    warn_of_twins(column, labels)
    return labels.codes


def _with_history(cohort: Cohort, records: Records, ids: pd.Series) -> tuple[Cohort, Records]:
    origin, problems = cohort.coding.landmark, Problems()
    records = during_follow_up(records, cohort.time, cohort.cause > 0, origin)
    with problems.noted():
        check_baseline(records, np.full(len(cohort), origin) if cohort.entry is None else cohort.entry, ids)
    with problems.noted():
        records = carried_forward(records) if len(records.row) else records
    problems.refuse()
    history = encoded(records, origin)
    names = () if history is None else tuple(map(str, records.values.columns))
    return replace(cohort, history=history, coding=replace(cohort.coding, history=names)), records
