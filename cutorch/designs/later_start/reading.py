"""Treatment that starts after time 0: when each row began, and the grace period."""

import numpy as np
import pandas as pd

from cutorch.core.errors import InputError
from cutorch.core.findings import refusal
from cutorch.core.problems import Problems
from cutorch.core.rounding import moved_onto, moved_onto_any, with_ties
from cutorch.core.wording import cells_at, counted
from cutorch.data.coding import answer_key
from cutorch.io.cells import Labels, numbers_in

STRATEGIES: tuple[str, ...] = ("control", "treated")
SAMPLE = 100_000  # Rows in which a flag shows.
FEWEST = 10  # Rows that start within the grace period; and rows that stay untreated past it.
MANY = 0.2  # Of the starts: slips of the pen do not put so many after the exit.
START = "Give the time at which each row began treatment, and leave it empty if it never did."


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


def read_starts(column: pd.Series, time: np.ndarray, grace: float) -> np.ndarray:
    """Each row's start, or infinity. One within rounding of an exit, or of the grace period's end, ties."""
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
        values, counts = np.unique(start[began], return_counts=True)
        value, count = values[counts.argmax()], counts.max()
        problems.add(
            f"{subject} leaves {counted(never, 'row')} that outlast the grace period of {grace:g} and never "
            f"start, and the strategy 'control' needs {FEWEST}. Add the patients who were eligible and went "
            "untreated, with an empty cell; or shorten the grace period.",
            [name],
            fix={"missing": {name: [float(value)]}} if value == 0 and count > MANY * began.sum() else {},
            when="If 0 means never",
        )
    problems.refuse()
    return start
