"""Start and stop rows, as R's `Surv(start, stop, event)` takes them, turned into a cohort and a history."""

from typing import Any

import numpy as np
import pandas as pd

from cutorch.core.errors import InputError
from cutorch.core.problems import Problems
from cutorch.core.rounding import moved_onto
from cutorch.core.wording import LATER_START, cells_at, listed
from cutorch.data.roles.events import with_event
from cutorch.io.cells import Labels, comparable, numbers_in
from cutorch.io.columns import as_frame, as_list, find_columns

CONVERT = "cutorch.data.from_intervals turns start and stop rows into a cohort and a history."


def from_intervals(
    frame: Any,
    *,
    id: str = "id",
    start: str = "start",
    stop: str = "stop",
    event: str = "event",
    treatment: str | None = None,
    censored: Any = None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A table with one row for each patient, and a history of the columns that change.

    The table has each column's first value, the last `event`, and the last `stop` as `time`. If anyone starts
    after 0 it has `entry` too. The history has `id`, each interval's start as `time`, and the values.

    Args:
        treatment: The arm's column. If it changes, the table has the first change as `deviation`.
        censored: The value of `event`, or a list of them, in an interval with no event, if it is not evident.
    """
    table = as_frame(frame)
    labels = find_columns(table.columns, [id, start, stop, event, *as_list(treatment)])
    if len(set(labels)) < len(labels) or not len(table):
        raise InputError(
            "Give a table with rows, and a column of its own for each of id, start, stop and event."
        )
    who, opens, closes, status, *arm = labels
    table, patient = _in_order(table, who, opens, closes)
    begin, end = (numbers_in(table[label]).to_numpy() for label in (opens, closes))
    first = np.diff(patient, prepend=-1) != 0
    last = np.roll(first, -1)
    problems = Problems()
    with problems.noted():
        _check_joined(table[opens], begin, end, first)
    with problems.noted():
        _check_one_event(table[status], first, censored)
    problems.refuse()

    made = {"time": end[last]} | ({"entry": begin[first]} if (begin[first] > 0).any() else {})
    if arm and (switch := _changes(table[arm[0]], patient)).any():
        made["deviation"] = _first_switch(table[arm[0]], switch, begin, patient, first)
    rest = table.drop(columns=[opens, closes])
    if taken := [name for name in made if name in rest.columns]:
        raise InputError(
            f"The result needs the name {listed(taken)}, which a column has. Rename or remove it."
        )
    cohort = rest[first].reset_index(drop=True).assign(**made)
    cohort[status] = table[status][last].reset_index(drop=True)
    changing = [label for label in rest if label not in labels and _says_more(rest[label], patient, first)]
    history = rest[[who, *changing]].reset_index(drop=True)
    history.insert(1, "time", begin)
    return cohort, history


def _in_order(table: pd.DataFrame, who: Any, opens: Any, closes: Any) -> tuple[pd.DataFrame, np.ndarray]:
    """By patient, as they first appear, and then by time; and each row's patient."""
    if any(table[label].dtype.kind in "mM" for label in (opens, closes)):
        raise InputError("start and stop must be numbers. Make them from dates with cutorch.data.follow_up.")
    patient = pd.factorize(table[who])[0]
    begin, end = (numbers_in(table[label]).to_numpy() for label in (opens, closes))
    problems = Problems()
    for label, bad, fault in (
        (who, patient < 0, "missing"),
        (opens, ~np.isfinite(begin), "missing or infinite"),
        (closes, ~np.isfinite(end) | (end < begin), "missing, infinite or before the start"),
    ):
        if bad.any():
            problems.add(
                f"Column {label!r} is {fault} in {cells_at(table[label], bad)}. Correct those cells."
            )
    problems.refuse()
    order = np.lexsort((end, begin, patient))
    return table.iloc[order], patient[order]


def _check_joined(column: pd.Series, begin: np.ndarray, end: np.ndarray, first: np.ndarray) -> None:
    before = np.roll(end, 1)
    if (apart := ~first & (moved_onto(begin, before) != before)).any():
        raise InputError(
            "An interval does not start where the patient's one before stopped, in "
            f"{cells_at(column, apart)} of column {column.name!r}. Close gaps and overlaps; or end a "
            "patient's rows at the first gap."
        )


def _check_one_event(column: pd.Series, first: np.ndarray, censored: Any) -> None:
    early = with_event(Labels.of(column), censored) & ~np.roll(first, -1)
    if early.any():
        raise InputError(
            f"Column {column.name!r} has an event before a patient's last interval, in "
            f"{cells_at(column, early)}. Only the first event counts, so remove the rows after it; or, if "
            "this value means no event, name it with censored."
        )


def _changes(column: pd.Series, patient: np.ndarray) -> np.ndarray:
    """The rows whose value differs from the patient's first, empty cells aside."""
    value = pd.Series(comparable(column))
    return (value.notna() & (value != value.groupby(patient).transform("first"))).to_numpy()


def _says_more(column: pd.Series, patient: np.ndarray, first: np.ndarray) -> bool:
    """Whether a later interval has a value that the patient's first has not."""
    value = comparable(column)
    return bool((~np.isnan(value) & (value != value[first][patient])).any())


def _first_switch(
    column: pd.Series, switch: np.ndarray, begin: np.ndarray, patient: np.ndarray, first: np.ndarray
) -> np.ndarray:
    if len(Labels.of(column[first]).keys) < 2:
        raise InputError(
            f"Everyone starts in the same arm of column {column.name!r}, so the arm is settled only after "
            "time 0, and those who change had to survive until then. "
            f"{LATER_START} Leave treatment out here, exclude this column, and take as treatment_time the "
            "start of each patient's first treated interval."
        )
    return pd.Series(np.where(switch, begin, np.nan)).groupby(patient).min().to_numpy()
