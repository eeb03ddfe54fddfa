"""From a table and its roles to a valid cohort: the order of the steps."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from cutorch.core.problems import Problems
from cutorch.core.rounding import moved_onto, with_ties
from cutorch.data.coding import STATED, Coding
from cutorch.data.cohort import Cohort
from cutorch.data.covariates.encoding import Encoding
from cutorch.data.design import Design, Need
from cutorch.data.fingerprint import Fingerprint, row_hashes
from cutorch.data.history import Records
from cutorch.data.labels import sites_of
from cutorch.data.layout import Layout
from cutorch.data.missing import warn_of_undeclared
from cutorch.data.roles.arms import arm_values, choose_arms, in_other_arms
from cutorch.data.roles.chances import by_arm, chances_of
from cutorch.data.roles.desirable import read_desirable
from cutorch.data.roles.events import read_events
from cutorch.data.roles.invalid import check_flags, usable_rows, warn_of_unknown_arms, with_empty_label
from cutorch.data.roles.table import COLUMNS, REQUIRED, read_duration, with_defaults
from cutorch.io.cells import numbers_in
from cutorch.io.columns import as_frame


@dataclass(frozen=True, eq=False)
class Reading:
    """A cohort, beside what it was read from. The checks need both; a fit keeps only the cohort.

    Attributes:
        whole, table: The columns and roles as they were given: for all rows, and for the cohort's.
        given: The keywords of `fit`.
        asked: The parts of a design that those ask for, even if the cohort turns out to lack them.
        trained: For an outside cohort, the coding of the model's training data.
        visits: The history's records as they were given, if there is one.
        records: Those made during follow-up, in order, with their values carried forward.
        hashes: One for each row, by which training rows are recognised.
    """

    cohort: Cohort
    whole: Layout
    table: Layout
    given: Mapping[str, Any]
    asked: Design
    trained: Coding | None
    visits: Records | None = None
    records: Records | None = None
    hashes: np.ndarray = field(default_factory=lambda: np.empty(0))

    def having(self, **fields: Any) -> "Reading":
        """The reading, with these fields of its cohort changed."""
        return replace(self, cohort=replace(self.cohort, **fields))


def read_cohort(
    X: Any,
    designs: Design,
    *,
    propensity: Any = None,
    passthrough: Sequence[str] = (),
    like: tuple[Encoding, Coding] | None = None,
    **keywords: Any,
) -> Reading:
    """Validate and encode a table. The `keywords` are those of `roles.table`; any label may come as text.

    Args:
        designs: Every part that a design may have.
        propensity: A known chance of treatment: a number, a column's name or an array; or a dict of these,
            by arm.
        passthrough: Columns that are no covariates, and are handed on to encoders or a user's own model.
        like: A fitted model's encoding and coding, with which to read outside data.
    """
    given, frame = with_defaults(keywords) | {"propensity": propensity}, as_frame(X)
    encoding, trained = like or (None, None)
    design = Design(tuple(part for part in designs if part.asked(given)))
    long = pd.Index([column for part in design for column in part.long_columns(given)], dtype=object)
    chances = chances_of(propensity, frame.columns)
    for part in design:
        part.check_keywords(given, trained)
    columns = {role: given[role] for role in COLUMNS if role in REQUIRED or given[role] is not None}
    columns |= {role: each for role, each in chances.items() if not isinstance(each, float)}
    indexed = isinstance(X, pd.DataFrame | pd.Series) and frame.shape != (0, 0)
    whole = Layout.of(frame, indexed, columns, given, passthrough, long, encoding)
    for part in design:
        part.prepare(whole, given, trained)
    for role, keyword in (("event", "censored"), ("treatment", "arms")):
        labels = getattr(trained, keyword, None) if given[keyword] is None else given[keyword]
        whole.roles[role] = with_empty_label(whole.roles[role], labels)
    check_flags(whole.roles, given["censored"], given["drop_invalid"])

    # Each step goes on with the rows that can be used, so that one refusal holds all that is wrong.
    problems, landmark, chosen, arms_chosen = Problems(), 0.0, None, False
    with problems.noted():
        landmark = read_duration("landmark", given["landmark"], trained.landmark if trained else None) or 0.0
    with problems.noted():
        chosen = choose_arms(whole.roles["treatment"], given["arms"], given["treated"], trained)
        arms_chosen = True
    table, flow = _kept_rows(whole, design, given, chosen, landmark, problems)
    roles = table.roles
    with problems.noted():
        if arms_chosen:
            arm, arms = design.treatment.arms(roles["treatment"], chosen, given, trained)
            known = by_arm(chances, roles, arms, whole.roles["treatment"]) if chances else None
    with problems.noted():
        cause, causes, censored = read_events(
            roles["event"], given["censored"], trained, design.meets(Need.ONE_EVENT)
        )
        desirable = read_desirable(given["desirable"], causes, table.name_of("event"), trained)
    with problems.noted():
        encoding, covariates = table.covariates(encoding)
        x = encoding.encode(covariates)
    problems.refuse()
    assert encoding is not None

    coding = Coding(
        causes,
        arms,
        time=table.name_of("time"),
        event=table.name_of("event"),
        treatment=table.name_of("treatment"),
        censored=censored,
        desirable=desirable,
        landmark=landmark,
        stated=tuple(keyword for keyword in STATED if given[keyword] is not None),
        arm_values=arm_values(roles["treatment"], arm),
    )
    cohort = Cohort(
        time=moved_onto(with_ties(np.array(numbers_in(roles["time"]))), landmark),
        cause=cause,
        arm=arm,
        weight=_weights(roles),
        cluster=sites_of(roles["clusters"]).cat.codes.to_numpy(np.int64) if "clusters" in roles else None,
        propensity=known,
        x=x,
        covariates=covariates,
        raw=encoding.raw(table.frame, passthrough),
        encoding=encoding,
        coding=coding,
        flow=flow,
        groups=roles["clusters"].to_frame() if "clusters" in roles else pd.DataFrame(index=covariates.index),
        strata=sites_of(roles["strata"]) if "strata" in roles else None,
        excluded=table.excluded,
        left_out=tuple(map(str, table.left_out(encoding))),
    )
    reading = Reading(cohort, whole, table, given, design, trained)
    for part in design:
        reading = part.read(reading)
    cohort, records = reading.cohort, reading.records
    # A censored time of 999 may well mean "never"; that of an event is unknown.
    event_times = pd.DataFrame({coding.time: cohort.time[cohort.cause > 0]})
    tables = [covariates, event_times, *([records.values] if records else [])]
    warn_of_undeclared(tables, cohort.raw, table.codes)
    hashes = row_hashes(cohort.time, x[:, : len((like[0] if like else encoding).features)])
    fingerprint = Fingerprint.of(cohort.time, (cohort.cause > 0) | ~cohort.cause.any(), covariates, hashes)
    coding = replace(cohort.coding, fingerprint=fingerprint, design=design.of(cohort.coding))
    return replace(reading.having(coding=coding), hashes=hashes)


def _kept_rows(
    table: Layout,
    design: Design,
    given: Mapping[str, Any],
    arms: list[str] | None,
    landmark: float,
    problems: Problems,
) -> tuple[Layout, dict[str, int]]:
    """The table less the rows that cannot count, and how many went for each reason."""
    censored, drop_invalid = given["censored"], given["drop_invalid"]
    if drop_invalid not in (True, False, None):
        problems.add(f"drop_invalid is {drop_invalid!r}. Give True or False.")
    flow = {}

    def keep(reason: str, rows: np.ndarray) -> Layout:
        if dropped := int(np.sum(~rows)):
            flow[reason] = dropped
        return table.only(rows)

    others = in_other_arms(table.roles["treatment"], arms)
    warn_of_unknown_arms(table.roles, others, censored)
    table = keep("in other arms", ~others)
    table = keep("invalid", usable_rows(table.roles, design, censored, drop_invalid, problems))
    for part in design:
        with problems.noted():
            for reason, rows in part.kept(table, given, landmark).items():
                table = keep(reason, rows)
    return table, flow


def _weights(roles: dict[str, pd.Series]) -> np.ndarray:
    weight = np.array(numbers_in(roles["weights"])) if "weights" in roles else np.ones(len(roles["time"]))
    weight /= weight.max()  # First, so that the sum cannot overflow.
    return weight / weight.mean()
