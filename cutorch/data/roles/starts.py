"""Treatment that starts after time 0: when each row began, and the grace period."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cutorch.core.errors import InputError
from cutorch.core.findings import refusal, warn
from cutorch.core.problems import Problems
from cutorch.core.rounding import moved_onto, moved_onto_any, with_ties
from cutorch.core.wording import cells_at, counted
from cutorch.data.coding import Coding, answer_key
from cutorch.data.cohort import Cohort
from cutorch.data.roles.table import read_duration
from cutorch.io.cells import Labels, numbers_in

STRATEGIES: tuple[str, ...] = ("control", "treated")
FEWEST = 10  # Rows that start within the grace period; and rows that stay untreated past it.
SAMPLE = 100_000  # Rows in which a flag shows.
MANY = 0.2  # Of the starts: slips of the pen do not put so many after the exit.
START = "Give the time at which each row began treatment, and leave it empty if it never did."
NO_FIXED_ARM = "the strategies are always 'treated' and 'control'. Leave it out"
RULED_OUT = {
    "treatment": "it takes the place of treatment. Give one of the two",
    "treated": NO_FIXED_ARM,
    "arms": NO_FIXED_ARM,
    "propensity": "the chance of starting changes with time, and is learned. Leave propensity out",
    "entry": "everyone must be followed from time 0, when all are eligible. Keep the rows that are",
    "landmark": "the strategies count from time 0, and need none. To count from later, shift every time",
    "deviation": "the strategies say when to start, and not for how long to go on. Leave deviation out",
}


def read_grace(given: Mapping[str, Any], like: Coding | None) -> float | None:
    """The grace period of a fit's keywords, or None where the arm is fixed at time 0."""
    later, trained = given["treatment_time"] is not None, None if like is None else like.grace
    if like is not None and later != (trained is not None):
        needed = "treatment" if trained is None else "treatment_time"
        raise InputError(f"This model was fitted with {needed}, so give that here too, and not the other.")
    if not later:
        if given["grace"] is not None:
            raise InputError(f"grace needs treatment_time, in place of treatment. {START}")
        if given["treatment"] is None:
            raise InputError("Give treatment, the arm at time 0; or, if it starts later, treatment_time.")
        return None
    problems = Problems()
    for name, why in RULED_OUT.items():
        if given[name] is not None and (name != "landmark" or given[name]):
            problems.add(f"treatment_time cannot be combined with {name}: {why}.")
    problems.refuse()
    if (grace := read_duration("grace", given["grace"], trained)) is None:
        raise InputError(
            "treatment_time needs grace (command line: data.grace): the time by which a patient must have "
            "begun to count as treated, in the unit of time. It is part of the question, so it has no "
            "default."
        )
    return grace


def within_grace(column: pd.Series, grace: float) -> pd.Series:
    """The strategy that each row's start, or its lack of one, points to. It stands for the arm."""
    if column.dtype.kind in "mM":
        raise InputError(
            f"Column {column.name!r} (treatment_time) holds dates or durations. Give numbers; or make the "
            "time from dates too, with cutorch.data.follow_up (command line: data.start, data.end)."
        )
    labels = Labels.of(column.iloc[:SAMPLE])
    keys, whole = {*map(answer_key, labels.keys)}, (labels.codes >= 0).all()
    if keys == {"1"} or (keys == {"0", "1"} and (whole or np.isnan(labels.numbers).any())):
        raise refusal(
            f"Column {column.name!r} (treatment_time) looks like a flag, and not a time. {START} If the arm "
            "was settled at time 0, give this column as treatment.",
            [column.name],
        )
    early = moved_onto(numbers_in(column).to_numpy(), grace) <= grace
    return pd.Series(
        pd.Categorical.from_codes(early.astype(int), pd.Index(STRATEGIES)), column.index, name=column.name
    )


def with_starts(cohort: Cohort, column: pd.Series, grace: float) -> Cohort:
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


def warn_of_starts_without_history(cohort: Cohort) -> None:
    if cohort.start is not None and ((cohort.start > 0) & (cohort.start < np.inf)).any():
        warn(
            "starts",
            "With no history, starting is taken to depend on the baseline alone. If patients start because "
            "they get worse, treatment looks worse than it is. Give what changes during follow-up as "
            "history.",
        )
