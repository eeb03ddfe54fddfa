"""From a plain cohort to one with a deviation, delayed entry, later starts or a history."""

from dataclasses import replace

import numpy as np
import pandas as pd

from cutorch.core.errors import InputError
from cutorch.core.findings import refusal, warn
from cutorch.core.problems import Problems
from cutorch.core.rounding import moved_onto, moved_onto_any, with_ties
from cutorch.core.wording import cells_at, counted
from cutorch.data.cohort import Cohort
from cutorch.data.history.records import Records, carried_forward, check_baseline, during_follow_up, encoded
from cutorch.data.roles.risk_set import BY_LANDMARK, DEVIATION
from cutorch.data.roles.starts import START
from cutorch.io.cells import numbers_in

FEWEST = 10  # Rows that start within the grace period; and rows that stay untreated past it.
MANY = 0.2  # Of the starts: slips of the pen do not put so many after the exit.


def with_design(
    cohort: Cohort, roles: dict[str, pd.Series], grace: float | None, records: Records | None
) -> tuple[Cohort, Records | None]:
    """The plain cohort with each design that its roles ask for, and the records made during follow-up."""
    if "deviation" in roles:
        cohort = _with_deviation(cohort, roles["deviation"], roles["time"])
    if "entry" in roles:
        cohort = _with_entry(cohort, roles["entry"])
    entered = "entry" in roles and bool(numbers_in(roles["entry"]).gt(0).any())
    _check_design(cohort, entered or BY_LANDMARK in cohort.flow)
    if grace is not None:
        cohort = _with_starts(cohort, roles["treatment_time"], grace)
    if records is not None:
        cohort, records = _with_history(cohort, records, roles["id"])
    if cohort.history is None:
        _warn_of_deviations_without_history(cohort)
        _warn_of_starts_without_history(cohort)
    return cohort, records


def _with_entry(cohort: Cohort, column: pd.Series) -> Cohort:
    """The cohort with its entries, if any is after the landmark. One within rounding of an exit ties."""
    landmark = cohort.coding.landmark
    entry = moved_onto_any(numbers_in(column).to_numpy(), np.unique(cohort.time))
    entry = np.maximum(moved_onto(entry, landmark), landmark)
    coding = replace(cohort.coding, entry=str(column.name))
    return replace(cohort, coding=coding, entry=entry if (entry > landmark).any() else None)


def _with_deviation(cohort: Cohort, column: pd.Series, exits: pd.Series) -> Cohort:
    """The cohort with each row censored at its deviation. An event at that same time counts."""
    end = numbers_in(exits).to_numpy()
    stop = moved_onto(numbers_in(column).to_numpy(), end)
    if column.dtype.kind == "b" or (np.isin(stop, (0, 1)).all() and np.ptp(stop)):
        raise InputError(f"Column {column.name!r} (deviation) holds only 0 and 1, or yes and no. {DEVIATION}")
    cause = np.where(stop < end, 0, cohort.cause)
    if not cause.any():
        raise InputError(
            "Every event comes after the row's deviation, so none is left. Check its unit and origin."
        )
    time = moved_onto(with_ties(np.fmin(stop, end)), cohort.coding.landmark)
    deviated = (moved_onto(numbers_in(column).to_numpy(), time) <= time) & (cause == 0)
    coding = replace(cohort.coding, deviation=str(column.name))
    return replace(cohort, coding=coding, time=time, cause=cause, deviated=deviated)


def _check_design(cohort: Cohort, selected: bool) -> None:
    """Refuse what has no form if rows enter late, or were `selected` by living to a landmark or an entry."""
    problems, late = Problems(), cohort.entry is not None
    if cohort.propensity is not None and (late or selected):
        problems.add(
            f"A known propensity cannot be used with {'delayed entry' if late else 'a landmark'}: the arms "
            "survive until then unequally, so it is no longer the chance of treatment among these rows. "
            "Leave propensity out, and it is learned."
        )
    if cohort.deviated is not None and late:
        problems.add(
            "A per-protocol effect (deviation) cannot be combined with delayed entry: those who stopped "
            "before they could enter are not seen. Leave deviation out, or keep only the rows that enter at "
            "the start."
        )
    problems.refuse()


def _warn_of_deviations_without_history(cohort: Cohort) -> None:
    if cohort.deviated is not None and cohort.deviated.any():
        warn(
            "deviation",
            "With no history, stopping is taken to depend on the baseline alone. If patients stop because "
            "they get worse, the per-protocol effect flatters the arm that more of them leave. Give what "
            "changes during follow-up as history.",
        )


def _with_starts(cohort: Cohort, column: pd.Series, grace: float) -> Cohort:
    """The cohort with its starts. One within rounding of an exit, or of the grace period's end, ties."""
    time = cohort.time
    start, problems = np.array(numbers_in(column).fillna(np.inf)), Problems()
    began = start < np.inf
    start[began] = moved_onto(with_ties(moved_onto_any(start[began], np.unique(time))), grace)
    name, subject = str(column.name), f"Column {column.name!r} (treatment_time)"

    def add(rows: np.ndarray, fault: str, way_out: str) -> None:
        text, values = f"{subject} is {fault} in {cells_at(column, rows)}. {way_out}", np.unique(start[rows])
        coded = len(values) == 1 and rows.sum() > 1
        fix = {"missing": {name: values.tolist()}} if coded else {}
        problems.add(text, [name], fix=fix, when=f"If {values[0]:g} means never")

    if (before := start < 0).any():
        way_out = "The strategies are for patients who are untreated until then: remove those who were not."
        add(before, "before time 0", way_out)
    if (after := began & (start > time)).any():
        way_out = "Empty those cells: a start after the event or the censoring counts as none."
        if after.sum() > MANY * began.sum():
            way_out = (
                f"Give it in the unit of the time, and from the same origin. If it is: {way_out.lower()}"
            )
        add(after, "after the row's exit", way_out)
    problems.refuse()
    if (early := int(np.sum(start <= grace))) < FEWEST:
        needed = np.sort(start)[FEWEST - 1] if began.sum() >= FEWEST else None
        way_out = f"Choose a grace period of at least {needed:g}, in the unit of time." if needed else START
        problems.add(
            f"{subject} has {counted(early, 'start')} within the grace period of {grace:g}, and the strategy "
            f"'treated' needs {FEWEST}. {way_out}",
            [name],
        )
    if (never := int(np.sum(~began & (time > grace)))) < FEWEST:
        if (at_exit := start == time).sum() >= FEWEST:
            raise refusal(
                f"{subject} equals the row's own exit in {cells_at(column, at_exit)}. {START}", [name]
            )
        value, count = max(
            zip(*np.unique(start[began], return_counts=True), strict=True), key=lambda each: each[1]
        )
        problems.add(
            f"{subject} leaves {counted(never, 'row')} that outlast the grace period of {grace:g} and never "
            f"start, and the strategy 'control' needs {FEWEST}. Add the patients who were eligible and went "
            "untreated, with an empty cell; or shorten the grace period.",
            [name],
            fix={"missing": {name: [float(value)]}} if value == 0 and count > MANY * began.sum() else {},
            when="If 0 means never",
        )
    problems.refuse()
    return replace(cohort, start=start, coding=replace(cohort.coding, grace=grace))


def _warn_of_starts_without_history(cohort: Cohort) -> None:
    if cohort.start is not None and ((cohort.start > 0) & (cohort.start < np.inf)).any():
        warn(
            "starts",
            "With no history, starting is taken to depend on the baseline alone. If patients start because "
            "they get worse, treatment looks worse than it is. Give what changes during follow-up as "
            "history.",
        )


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
