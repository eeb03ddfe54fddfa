"""The keywords that say how a cohort's table is read, which `fit`, the config and `validate` share."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal

import numpy as np

from cutorch.core.errors import InputError
from cutorch.core.rounding import moved_onto
from cutorch.io.cells import NUMBER


@dataclass(frozen=True)
class Role:
    """One keyword: a column with a role, or a setting.

    Attributes:
        kind: What is given. A "column" is a name or an array. "labels" is a list of labels or of columns'
            names; "codes" is such a list, a dict of them by column, or a flag. A "table" is a long one.
        cells: What a column holds. A "time" is on the scale of `time`, and may be a date if that was.
        never: Whether an empty cell means that it never happened, and is not a fault.
        droppable: Whether `drop_invalid` may drop a row for a faulty cell.
        instead_of: The keyword whose place it takes.
        for_all: Whether one number may stand for every row.
        hint: What follows the words for a faulty cell.
    """

    keyword: str
    kind: Literal["column", "label", "labels", "codes", "number", "flag", "table"]
    description: str
    cells: Literal["time", "label", "weight", "id"] | None = None
    never: bool = False
    droppable: bool = True
    default: Any = None
    instead_of: str = ""
    for_all: bool = False
    hint: str = ""


ROLES = {
    role.keyword: role
    for role in (
        Role("time", "column", "Follow-up time.", "time"),
        Role("event", "column", "0 for censored, else the cause.", "label"),
        Role("treatment", "column", "The arm, at time 0.", "label"),
        Role("censored", "labels", "The values of `event` that mean censored, where that is not evident."),
        Role("treated", "label", "The value of `treatment` that means treated, where that is not evident."),
        Role("arms", "labels", "The arms to compare, the reference first. Rows of others are dropped."),
        Role("desirable", "codes", "The causes that are good news; True for all."),
        Role("weights", "column", "Sampling weights.", "weight"),
        Role("clusters", "column", "Groups of rows that are not independent, such as families.", "label"),
        Role("id", "column", "The patient. It is no covariate.", "id", droppable=False),
        Role("covariates", "labels", "Use only these columns."),
        Role("exclude", "labels", "Use all columns but these."),
        Role("missing", "codes", "Codes that mean missing: a list for all inputs, or a dict by column."),
        Role("drop_invalid", "flag", "Drop and count invalid rows, and do not refuse them.", default=False),
        Role(
            "entry",
            "column",
            "The time at which a row came under observation.",
            "time",
            for_all=True,
            hint=" (who is followed from the start enters at 0)",
        ),
        Role("landmark", "number", "The time from which effects count, among those event-free then."),
        Role("history", "table", "A long table of `id`, `time` and values that change during follow-up."),
        Role(
            "deviation", "column", "The time at which a row left its treatment, or empty.", "time", never=True
        ),
        # Dropping a row for its start would select on the future.
        Role(
            "treatment_time",
            "column",
            "The time at which treatment began, or empty.",
            "time",
            never=True,
            droppable=False,
            instead_of="treatment",
        ),
        Role("grace", "number", "With `treatment_time`, compare starting by this time with never starting."),
    )
}
COLUMNS = tuple(keyword for keyword, role in ROLES.items() if role.kind == "column")
TIMES = tuple(keyword for keyword, role in ROLES.items() if role.cells == "time")
REQUIRED = ("time", "event")


def with_defaults(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """A value for every keyword in `ROLES`."""
    if unknown := [keyword for keyword in keywords if keyword not in ROLES]:
        raise TypeError(f"There is no keyword {unknown[0]!r}. Choose from {', '.join(ROLES)}.")
    return {keyword: keywords.get(keyword, role.default) for keyword, role in ROLES.items()}


def read_duration(keyword: str, given: Any, trained: float | None) -> float | None:
    """A setting that is a length of time. A fitted model's is the default, and cannot be changed."""
    if given is None:
        return trained
    value = float(given) if isinstance(given, str) and NUMBER.fullmatch(given) else given
    if not isinstance(value, Real) or isinstance(value, bool) or not 0 <= float(value) < np.inf:
        raise InputError(f"{keyword} is {given!r}. Give one number, at least 0, in the unit of time.")
    if trained is not None and moved_onto(np.array(float(value)), trained) != trained:
        raise InputError(f"{keyword} is {given}, and the model's was {trained:g}. Leave it out here.")
    return float(value) if trained is None else trained
