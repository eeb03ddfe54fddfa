"""Reading a long table of visits: whose each record is, and when it was made."""

from typing import Any

import numpy as np
import pandas as pd

from cutorch.core.errors import InputError
from cutorch.core.findings import warn
from cutorch.core.wording import LATER_START, cells_at, listed
from cutorch.data.dates import on_scale_of
from cutorch.data.history import Records
from cutorch.data.ids import rows_of
from cutorch.data.intervals import CONVERT
from cutorch.data.layout import Layout
from cutorch.data.missing import without_codes
from cutorch.data.records.layout import role_of
from cutorch.io.cells import Labels, comparable, folded, numbers_in
from cutorch.io.columns import as_frame, find_column


def as_visits(history: Any, id: Any) -> pd.DataFrame:
    if isinstance(history, str) or hasattr(history, "__fspath__"):
        raise InputError("history must be a table of visits. Read its file with cutorch.data.read_table.")
    visits = as_frame(history)
    keys = {"time", id} if isinstance(id, str) else {"time"}
    in_index = [name for name in visits.index.names if name in keys and name not in visits.columns]
    return visits.reset_index(in_index) if in_index else visits


def check_one_arm_each(roles: dict[str, pd.Series], one_row: bool = False) -> None:
    """Refuse a patient who is in several arms or, with `one_row`, on several rows."""
    if "id" not in roles:
        return
    ids, treatment = roles["id"], roles["treatment"]
    if not (again := (ids.duplicated(keep=False) & ids.notna()).to_numpy()).any():
        return
    arm = pd.Series(comparable(treatment)[again]).groupby(pd.factorize(ids[again])[0])
    if (copied := (arm.transform("max") > arm.transform("min")).to_numpy()).any():
        raise InputError(
            f"Column {ids.name!r} has the same patient in several arms, in {cells_at(ids[again], copied)}. "
            "Copies of a patient are not covered: give each one row, in the arm that was settled at time 0. "
            f"No cloning is needed for a grace period. {LATER_START} {CONVERT}"
        )
    if one_row:
        raise InputError(
            f"Column {ids.name!r} has the same patient on several rows, in {cells_at(ids, again)}, so it is "
            f"not evident whose the history's records are. Give each one row. {CONVERT}"
        )


def read_records(visits: pd.DataFrame, whole: Layout, table: Layout) -> Records | None:
    """The records of the rows that were kept; None for an empty history."""
    if not len(visits):
        if visits.shape[1]:
            warn("unused_history", "The history has no rows, so it is not used. Check its file.")
        return None
    if "id" not in whole.roles:
        raise InputError("A history needs id, the column that names the patient in both tables (data.id).")
    ids = whole.roles["id"]
    who, when, values = _split_visits(visits, ids.name, whole.roles["time"].name)
    # A long table often repeats the outcome on each of a patient's records.
    ending = ("time", "event", "deviation", "treatment_time")
    outcome = {folded(whole.name_of(role)) for role in ending if role in whole.roles}
    excluded = set(map(folded, whole.excluded))
    if copies := [label for label in values.columns if folded(str(label)) in outcome - excluded]:
        warn(
            "history",
            f"Column {listed(copies)} tells how follow-up ends or when treatment starts, so it is left out "
            "of the history.",
            copies,
        )
    excluded |= outcome
    values = values.loc[:, [folded(str(label)) not in excluded for label in values.columns]]
    _check_one_column_each(values)
    if not values.shape[1]:
        warn("unused_history", "The history has no column of values, so it is not used.")
        return None
    rows = rows_of(who, ids)
    if (rows < 0).any():
        raise InputError(
            f"The history has an id that is missing, or unknown to the cohort, in {cells_at(who, rows < 0)}. "
            "Correct those records, or remove them."
        )
    position = np.full(len(ids), -1)
    position[table.rows] = np.arange(len(table.rows))
    kept = position[rows] >= 0
    time = _record_times(on_scale_of(whole.roles["time"], whole.frame, when[kept], rows[kept]))
    codes = {folded(name): each for name, each in whole.codes.items()}
    columns = [without_codes(each[kept], codes.get(folded(str(name)), ())) for name, each in values.items()]
    return Records(position[rows][kept], time, pd.concat(columns, axis=1))


def _split_visits(
    visits: pd.DataFrame, id: object, time: object
) -> tuple[pd.Series, pd.Series, pd.DataFrame]:
    """Its ids, its times and its values. The times are under "time", or the name that the cohort's have."""
    names = {folded(str(label)) for label in visits.columns}
    try:
        who = find_column(visits, id)
        when = find_column(visits, time if "time" not in names and folded(str(time)) in names else "time")
    except InputError as error:
        raise InputError(
            f"The history needs the columns {id!r} and 'time', and the values. {error}"
        ) from None
    return visits[who], visits[when], visits.drop(columns=[who, when])


def _check_one_column_each(values: pd.DataFrame) -> None:
    """In a table of coded results, one column mixes all tests and units, and would be carried across them."""
    labels = {
        role: [label for label in values if role_of(label) == role] for role in ("code", "unit", "value")
    }
    mixed = [label for label in labels["code"] + labels["unit"] if len(Labels.of(values[label]).keys) > 1]
    if mixed and labels["value"]:
        raise InputError(
            f"In the history, {labels['value'][0]!r} holds results of different kinds, which {mixed[0]!r} "
            "tells apart. Give each measurement a column of its own, in one unit, as DataFrame.pivot does."
        )


def _record_times(when: pd.Series) -> np.ndarray:
    if when.dtype.kind in "mM":
        raise InputError(
            f"Column {when.name!r} of the history holds dates or durations. Give numbers on the cohort's "
            "scale, or make the cohort's time with cutorch.data.follow_up (command line: data.start, "
            "data.end)."
        )
    time = numbers_in(when).to_numpy()
    if (bad := ~np.isfinite(time)).any():
        raise InputError(
            f"The history's time is missing or infinite in {cells_at(when, bad)}. Correct those records, or "
            "remove them."
        )
    return time
