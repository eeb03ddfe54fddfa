"""Reading a long table of visits, and which of its columns are values that change."""

from dataclasses import replace

import pandas as pd

from cutorch.core.errors import InputError
from cutorch.core.findings import warn
from cutorch.core.wording import listed
from cutorch.data.history import Records
from cutorch.data.layout import Layout
from cutorch.data.long_tables import of_kept_rows
from cutorch.data.missing import without_codes
from cutorch.data.records.layout import role_of
from cutorch.io.cells import Labels, folded


def read_records(visits: pd.DataFrame, whole: Layout, table: Layout) -> Records | None:
    """The records of the rows that were kept; None for an empty history."""
    if not len(visits):
        if visits.shape[1]:
            warn("unused_history", "The history has no rows, so it is not used. Check its file.")
        return None
    records = of_kept_rows(visits, whole, table, "the history")
    values = records.values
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
    codes = {folded(name): each for name, each in whole.codes.items()}
    columns = [without_codes(each, codes.get(folded(str(name)), ())) for name, each in values.items()]
    return replace(records, values=pd.concat(columns, axis=1))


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
