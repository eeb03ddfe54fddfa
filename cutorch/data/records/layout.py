"""What each column of a table of records is for: in the plain layout, in MEDS and in OMOP's event tables."""

import re
from collections import defaultdict

import pandas as pd

from cutorch.core.errors import InputError
from cutorch.core.findings import warn
from cutorch.core.wording import listed
from cutorch.io.cells import folded

Roles = dict[str, list[pd.Series]]
"""The columns of each role, under their folded names. In each row, the first that is filled counts."""

_DOMAIN = "(condition|drug|procedure|device|measurement|observation|specimen|visit|visit_detail)"
_START = f"{_DOMAIN}(_exposure|_era)?(_start)?"
_PATTERNS = [  # A column has the role of the first that fits its name.
    ("id", "subject_id|person_id"),
    ("time", f"time|{_START}_datetime"),
    ("time", f"{_START}_date"),
    ("clock", "measurement_time"),
    ("code", "code"),
    ("code", f"{_DOMAIN}_concept_id"),
    ("code", f"{_DOMAIN}_source_value"),
    ("system", "(code_|coding_)?system|vocabulary(_id)?|icd_version"),
    ("value", "numeric_value|value_as_number|valuenum"),
    ("value", "value|text_value|value_as_(string|concept_id)|value_source_value"),
    ("unit", "unit_concept_id"),
    ("unit", "units?|valueuom|(dose_)?unit_source_(value|concept_id)"),
    # OMOP's keys and labels, which only name other rows; and what is written when a record ends.
    ("unread", rf"(preceding_|parent_)?{_DOMAIN}(_occurrence|_exposure|_era|_event|_source)?_id"),
    ("unread", r"(provider|care_site|unique_device|production)_id|lot_number|sig|\w+_event_field_concept_id"),
    ("unread", r"\w+_end_date(time)?|stop_reason|discharged?_to_\w+|\w+_(occurrence|exposure)_count"),
    ("unread", "gap_days"),
    ("detail", r"\w+_concept_id|\w+_source_value|quantity|refills|days_supply|range_(low|high)"),
]
_MEDS = {"subject_id", "numeric_value", "text_value"}


def roles_of(records: pd.DataFrame, id: object) -> Roles:
    """Each column's role. A column that holds something and has no role is refused."""
    roles: Roles = defaultdict(list)
    rest = [column.rename(folded(str(label))) for label, column in records.items()]
    for role, pattern in [("id", re.escape(folded(str(id)))), *_PATTERNS]:
        if role != "id" or not roles["id"]:
            roles[role] += [column for column in rest if re.fullmatch(pattern, str(column.name))]
            rest = [column for column in rest if not re.fullmatch(pattern, str(column.name))]
    if len(roles["id"]) != 1 or not roles["time"] or not roles["code"]:
        raise InputError(
            f"The records need the columns {id!r}, 'time' and 'code', or those of MEDS or of one of OMOP's "
            f"event tables. They have {listed(records.columns, 30) or 'none'}. Rename them."
        )
    if unknown := _filled(rest):
        raise InputError(
            f"The records have the column {listed(unknown, 30)}, whose meaning is not evident. Call a result "
            "'value', its unit 'unit', and a code's system or revision 'system'. Give anything else that was "
            "known at baseline as records of its own, and remove the rest."
        )
    if unread := _filled(roles["unread"]):
        warn(
            "records",
            "Some columns of the records are not read, since they only label a record or may be from after "
            f"baseline: {listed(unread, 30)}.",
        )
    return roles


def role_of(label: object) -> str | None:
    """The role that a column of this name has in a table of records."""
    return next((role for role, pattern in _PATTERNS if re.fullmatch(pattern, folded(str(label)))), None)


def is_meds(records: pd.DataFrame) -> bool:
    """Whether the table has a column that MEDS names. There, a record with no time is a static fact."""
    return any(folded(str(label)) in _MEDS for label in records.columns)


def _filled(columns: list[pd.Series]) -> list[object]:
    return [column.name for column in columns if column.notna().any()]
