"""Start and stop rows, as R's `Surv(start, stop, event)` takes them, turned into a cohort and a history."""

from typing import Any

import numpy as np
import pandas as pd

from cutorch.core.errors import InputError
from cutorch.core.rounding import moved_onto
from cutorch.core.wording import LATER_START, cells_at, listed
from cutorch.data.coding import answers_of, match
from cutorch.data.roles.events import with_event
from cutorch.io.cells import Labels, comparable, numbers_in
from cutorch.io.columns import as_frame, as_list, find_columns

CONVERT = "cutorch.data.from_intervals turns start and stop rows into a cohort and a history."
RECUR = "To count every event, give their times as recurrences, which from_intervals(recurring=...) makes."
_APART = (
    "does not start where the patient's interval before stopped, in {}. Close gaps and overlaps; or end a "
    "patient's rows at the first gap."
)
_EARLY = (
    "has an event before a patient's last interval, in {}. Only the first event counts, so remove the rows "
    "after it; or, if this value means no event, name it with censored. To count every event, name the value "
    "that recurs with recurring."
)


def from_intervals(
    frame: Any,
    *,
    id: str = "id",
    start: str = "start",
    stop: str = "stop",
    event: str = "event",
    treatment: str | None = None,
    censored: Any = None,
    recurring: Any = None,
) -> tuple[pd.DataFrame, ...]:
    """A table with one row for each patient, and a history of the columns that change.

    The table has each column's first value, the last `event`, and the last `stop` as `time`. If anyone starts
    after 0 it has `entry` too. The history has `id`, each interval's start as `time`, and the values.

    Args:
        treatment: The arm's column. If it changes, the table has the first change as `deviation`.
        censored: The value of `event`, or a list of them, in an interval with no event, if it is not evident.
        recurring: The value of `event`, or a list of them, that may recur. A third table then has these
            events, for `fit`'s `recurrences`, and the first has only what ended follow-up.
    """
    table = as_frame(frame)
    labels = find_columns(table.columns, [id, start, stop, event, *as_list(treatment)])
    if len(set(labels)) < len(labels) or not len(table):
        raise InputError(
            "Give a table with rows, and a column of its own for each of id, start, stop and event."
        )
    who, opens, closes, status, *arm = labels
    if any(table[label].dtype.kind in "mM" for label in (opens, closes)):
        raise InputError("start and stop must be numbers. Make them from dates with cutorch.data.follow_up.")
    patient = pd.factorize(table[who])[0]
    begin, end = (numbers_in(table[label]).to_numpy() for label in (opens, closes))
    _refuse(
        table,
        (who, patient < 0, "is missing in {}. Correct those cells."),
        (opens, ~np.isfinite(begin), "is missing or infinite in {}. Correct those cells."),
        (closes, ~np.isfinite(end) | (end < begin), "is missing, infinite or before the start in {}."),
    )
    order = np.lexsort((end, begin, patient))
    table, patient, begin, end = table.iloc[order], patient[order], begin[order], end[order]
    first = np.diff(patient, prepend=-1) != 0
    last, before = np.roll(first, -1), np.roll(end, 1)
    recurs, ending = _apart(table[status], recurring, censored)
    table = table.copy(deep=False)
    table[status] = ending
    _refuse(
        table,
        (opens, ~first & (moved_onto(begin, before) != before), _APART),
        (status, ~last & with_event(Labels.of(table[status]), censored), _EARLY),
    )

    made = {"time": end[last]} | ({"entry": begin[first]} if (begin[first] > 0).any() else {})
    if arm and not np.isnan(switch := _first_switch(table[arm[0]], begin, patient, first)).all():
        made["deviation"] = switch
    rest = table.drop(columns=[opens, closes])
    if taken := [name for name in made if name in rest.columns]:
        raise InputError(f"The result needs the name {listed(taken)}, which a column has. Rename that.")
    cohort = rest[first].reset_index(drop=True).assign(**made)
    cohort[status] = table[status][last].reset_index(drop=True)
    changing = [label for label in rest if label not in labels and _says_more(rest[label], patient, first)]
    history = rest[[who, *changing]].reset_index(drop=True)
    history.insert(1, "time", begin)
    if recurring is None:
        return cohort, history
    return cohort, history, pd.DataFrame({who: table[who].array[recurs], "time": end[recurs]})


def _apart(status: pd.Series, recurring: Any, censored: Any) -> tuple[np.ndarray, pd.Series]:
    """The intervals that end in a recurrent event, and the column with no event there."""
    if recurring is None:
        return np.zeros(len(status), bool), status
    labels = answers_of(status)
    named = [match(label, labels.names) for label in as_list(recurring)]
    if not named or not all(named):
        raise InputError(
            f"recurring is {recurring!r}, but column {status.name!r} holds {listed(labels.names, 10)}. Name "
            "the value of the event that recurs."
        )
    recurs = labels.spread([name in named for name in labels.names], False)
    free = status[~with_event(labels, censored) & (labels.codes >= 0) & ~recurs]
    return recurs, status.astype(object).mask(recurs, [*free[:1], *as_list(censored), 0][0]).infer_objects()


def _refuse(table: pd.DataFrame, *faults: tuple[Any, np.ndarray, str]) -> None:
    """Each fault is a column, its rows at fault, and words with a place for those."""
    found = [(own, text.format(cells_at(table[own], rows))) for own, rows, text in faults if rows.any()]
    if found:
        raise InputError("\n".join(f"Column {label!r} {text}" for label, text in found))


def _says_more(column: pd.Series, patient: np.ndarray, first: np.ndarray) -> bool:
    """Whether a later interval has a value that the patient's first has not."""
    value = comparable(column)
    return bool((~np.isnan(value) & (value != value[first][patient])).any())


def _first_switch(column: pd.Series, begin: np.ndarray, patient: np.ndarray, first: np.ndarray) -> np.ndarray:
    """When each patient's arm first differs from the first that is given; NaN for never."""
    value = pd.Series(comparable(column))
    switch = value.notna() & (value != value.groupby(patient).transform("first"))
    if switch.any() and value[first].nunique() < 2:
        raise InputError(
            f"Everyone starts in the same arm of column {column.name!r}, so the arm is settled only after "
            f"time 0, and those who change had to survive until then. {LATER_START} Leave treatment out "
            "here, exclude this column, and take as treatment_time the start of the first treated interval."
        )
    return pd.Series(begin).where(switch).groupby(patient).min().to_numpy()
