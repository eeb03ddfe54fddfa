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
    """One keyword: a column with a role, or a setting. `SurvivalHTE.fit` says what each means.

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
        Role("time", "column", "time"),
        Role("event", "column", "label"),
        Role("treatment", "column", "label"),
        Role("censored", "labels"),
        Role("treated", "label"),
        Role("arms", "labels"),
        Role("desirable", "codes"),
        Role("weights", "column", "weight"),
        Role("clusters", "column", "label"),
        Role("strata", "column", "label"),
        Role("id", "column", "id", droppable=False),
        Role("covariates", "labels"),
        Role("exclude", "labels"),
        Role("missing", "codes"),
        Role("incomplete", "label"),
        Role("drop_invalid", "flag", default=False),
        Role("entry", "column", "time", for_all=True, hint=" (who is followed from the start enters at 0)"),
        Role("landmark", "number"),
        Role("recurrences", "table"),
        Role("history", "table"),
        Role("deviation", "column", "time", never=True),
        # Dropping a row for its start would select on the future.
        Role("treatment_time", "column", "time", never=True, droppable=False, instead_of="treatment"),
        Role("grace", "number"),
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
