"""Joining a long table of records to a cohort: whose each record is, and how long before baseline."""

import re
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from cutorch.core.errors import InputError
from cutorch.core.findings import warn
from cutorch.core.wording import cells_at, counted, listed
from cutorch.data.dates import DAYS, days_of, holds_dates
from cutorch.data.long_tables import rows_of
from cutorch.data.records.facts import facts_of
from cutorch.data.records.layout import Roles, is_meds, roles_of
from cutorch.io import FileFormat, Request, read_pieces
from cutorch.io.cells import folded, label_of, numbers_in
from cutorch.io.columns import as_frame, find_column

COLUMN = "records"
YEARS = range(1901, 2261)  # Records are often shifted far into the future, to hide who they are about.
SECOND = 1 / 86_400  # In days.


@dataclass(frozen=True, eq=False, repr=False, slots=True)
class PatientRecords:
    """The facts in one patient's records, from the oldest. A text that is not given is "".

    Attributes:
        age: The time from the record to baseline; infinite for a static fact.
        system: What the code belongs to, if a column says so, such as "ICD10/".
        detail: "" for the record itself, else a further thing that it says, such as " = POSITIVE".
        value: A number in the `unit`, or NaN.
    """

    age: np.ndarray
    system: np.ndarray
    code: np.ndarray
    detail: np.ndarray
    value: np.ndarray
    unit: np.ndarray

    @classmethod
    def none(cls) -> "PatientRecords":
        texts = np.empty(0, object)
        return cls(np.empty(0), texts, texts, texts, np.empty(0), texts)

    def __repr__(self) -> str:
        return f"<{counted(int((self.detail == '').sum()), 'record')}>"


def with_records(
    table: Any, records: Any, *, id: Any, start: Any = None, dayfirst: bool | None = None
) -> pd.DataFrame:
    """The table with the column "records", which every model reads unasked. Later records are dropped.

    Args:
        records: A long table with the columns `id`, `time` and `code`, and perhaps `value`, `unit` and
            `system`; or a table of MEDS or OMOP. `time` is a date, or negative before baseline.
        id: The patient's column.
        start: The table's column with the date, and perhaps the hour, of baseline.
        dayfirst: Whether 01/02/2024 is 1 February. None accepts only what the dates themselves prove.
    """
    table, records = as_frame(table), as_frame(records)
    if COLUMN in map(folded, map(str, table.columns)):
        raise InputError(f"The table has a column {COLUMN!r} already. Rename it, or join them at once.")
    roles = roles_of(records, id)
    row = _patients(roles["id"][0], table[find_column(table, id)])
    ours = row >= 0
    roles = {role: [column[ours] for column in columns] for role, columns in roles.items()}
    row, facts = row[ours], facts_of(roles)
    baseline = None if start is None else table[find_column(table, start)]
    lead, age = _before_baseline(roles, baseline, row, dayfirst)

    coded, late = np.isin(np.arange(len(row)), facts.record), lead < 0
    if (undated := coded & np.isnan(lead)).any() and not is_meds(records):
        raise InputError(
            f"The records have no time in {cells_at(roles['time'][0], undated)}, so they may be from after "
            "baseline. Give the time, or that of baseline for a fact that always holds; or remove them."
        )
    if late.any() and not (coded & (lead > 0)).any():
        raise InputError(
            "No record is from before baseline. Give the times before baseline as negative numbers, or as "
            "dates, with the table's date of baseline as start."
        )
    for dropped, why in (
        (~ours, "belong to no patient of the table"),
        (late, "are from after baseline"),
        (~coded & ~late, "have no code"),
    ):
        if dropped.any():
            warn("records", f"{dropped.sum():,} of the {len(ours):,} records {why}, and are dropped.")

    lead[undated] = age[undated] = np.inf
    facts = facts[~late[facts.record]]
    facts = facts.iloc[np.lexsort((-lead[facts.record], row[facts.record]))]
    facts = facts.assign(age=age[facts.record])
    ends = np.cumsum(np.bincount(row[facts.record], minlength=len(table)))[:-1]
    parts = (np.split(facts[field.name].to_numpy(), ends) for field in fields(PatientRecords))
    cells = map(PatientRecords, *parts)
    return table.assign(**{COLUMN: pd.Series(list(cells)[: len(table)], table.index, object)})


def read_records(path: str, id: str, format: FileFormat) -> pd.DataFrame:
    """A file of records in any layout, with its ids and codes as they are written."""
    return pd.concat(read_pieces(path, format, Request(codes=[id])))


def _patients(who: pd.Series, ids: pd.Series) -> np.ndarray:
    """The row of each record's patient, or -1. The records may cover others too, but must match ours."""
    if ids.duplicated().any() or ids.hasnans:
        raise InputError(f"Column {ids.name!r} has gaps or repeats. Give one row for each patient.")
    row = rows_of(who, ids)
    strangers, without = who[row < 0].dropna().unique(), ids[~np.isin(np.arange(len(ids)), row)]
    bare = set(map(_bare, without)) if len(strangers) else set()
    near = [stranger for stranger in strangers if _bare(stranger) in bare]
    matched = len(ids) - len(without)
    if near or (len(row) and not matched) or matched < min(len(strangers), len(without)):
        raise InputError(
            f"{'Not every' if matched else 'No'} record belongs to a patient of the table: "
            f"{counted(len(without), 'patient')} would have none, such as {listed(without, 3)}, while the "
            f"records name {listed(near or strangers, 3)}. Write {ids.name!r} alike in both tables; or, if "
            "these are other people, remove their records."
        )
    return row


def _bare(id: object) -> str:
    """An id without its padding and punctuation."""
    return "".join(re.findall(r"[^\W\d_]+|[1-9]\d*", folded(label_of(id))))


def _before_baseline(
    roles: Roles, baseline: pd.Series | None, row: np.ndarray, dayfirst: bool | None
) -> tuple[np.ndarray, np.ndarray]:
    """The time from each record to baseline: exactly, and as its age, which for dates counts whole days."""
    times = roles["time"]
    if not any(map(holds_dates, times)):
        time = _coalesced([numbers_in(column).to_numpy() for column in times])
        on_its_scale = baseline is not None and not holds_dates(baseline)
        origin = _at(baseline, numbers_in(baseline).to_numpy(), row) if on_its_scale else 0  # type: ignore[arg-type]
        return origin - time, origin - time
    if baseline is None:
        raise InputError(
            "The records' times are dates. Name the table's date of baseline with start (command line: "
            "data.start; to predict: --start)."
        )
    starts, *days = days_of([baseline, *times], dayfirst, YEARS)
    origin, time = _at(baseline, starts, row), _coalesced(days)
    for clock in roles["clock"]:
        stamps = ("2000-01-01 " + clock.astype("string")).where(clock.notna() & (clock != ""))
        [hours] = days_of([stamps], None)
        time = np.where(time % 1 == 0, time + np.nan_to_num(hours % 1), time)
    whole_days, lead = np.floor(origin) - np.floor(time), np.round((origin - time) / SECOND)
    hourly, clocked = bool((starts % 1 > 0).any()), time % 1 > 0
    if (unsure := (whole_days == 0) & (clocked != hourly)).any():
        warn(
            "records",
            f"{unsure.sum():,} of the records are from the day of baseline, and only one of the two has an "
            "hour. They count as from before it. If they may be later, give both hours, or remove them.",
        )
    if not hourly:  # Baseline is then the end of its day.
        lead += 1 / SECOND - 0.5
    return lead, whole_days / DAYS["years"]


def _coalesced(columns: list[np.ndarray]) -> np.ndarray:
    return pd.DataFrame(np.stack(columns)).bfill().to_numpy()[0]


def _at(baseline: pd.Series, values: np.ndarray, row: np.ndarray) -> np.ndarray:
    if (lacking := np.isnan(values) & np.isin(np.arange(len(values)), row)).any():
        raise InputError(
            f"Column {baseline.name!r} is empty in {cells_at(baseline, lacking)}, so it is not known "
            "which of those patients' records came before baseline. Fill it in, or remove those patients."
        )
    return values[row]
