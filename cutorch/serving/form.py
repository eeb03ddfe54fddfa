"""What a model asks about a patient, and the reading of the answers."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import pandas as pd

from cutorch.core.errors import InputError
from cutorch.core.wording import listed
from cutorch.data.covariates.category import RARE, Category, Stratum
from cutorch.data.covariates.numeric import Numeric
from cutorch.encoders.text import LONGEST, TextReader
from cutorch.fitting.model import Model
from cutorch.inference.covariates import number
from cutorch.report.printed import Printed


@dataclass(frozen=True)
class Field:
    """A covariate or a note.

    Attributes:
        choices: For a category or a flag, each value's printed name.
        optional: Whether it was ever missing in training.
        usual: A number's range in training.
    """

    name: str
    label: str
    kind: Literal["number", "string"]
    choices: Mapping[str, str]
    optional: bool
    usual: tuple[float, float] | None = None

    def read(self, given: Any) -> float | str | None:
        if given is None or (isinstance(given, str) and not given.strip()):
            if not self.optional:
                raise ValueError("is needed: the model saw no patient without it")
            return None
        if not isinstance(given, str | int | float) or (isinstance(given, bool) and not self.choices):
            raise ValueError("must be one number or one text")
        label = number(given) if isinstance(given, float) else str(given)
        value = _finite(given) if self.kind == "number" else label
        if self.choices and (value if isinstance(value, str) else number(value)) not in self.choices:
            raise ValueError(f"must be one of {listed(self.choices, 20)}")
        return value

    def remarks(self, value: Any) -> list[str]:
        """A value may be supported a little beyond its range, and the reader must know that it is."""
        if self.usual is None or value is None or self.usual[0] <= value <= self.usual[1]:
            return []
        low, high = self.usual
        return [
            f"{self.label} is outside its range in training, {low:g} to {high:g}: this is an extrapolation."
        ]

    @property
    def schema(self) -> dict[str, Any]:
        found: dict[str, Any] = {
            "title": self.label,
            "type": [self.kind, "null"] if self.optional else self.kind,
        }
        if self.choices:
            values: list[Any] = [float(each) if self.kind == "number" else each for each in self.choices]
            return found | {"enum": values + [None] * self.optional}
        if self.usual is None:
            return found | {"maxLength": LONGEST}
        return found | {"description": "From {:g} to {:g} in training.".format(*self.usual)}


def _finite(given: str | float) -> float:
    try:
        if math.isfinite(value := float(given)):
            return value
    except (ValueError, OverflowError):
        pass
    raise ValueError("must be a number, such as 61.5")


class FormError(InputError):
    """`faults` has the rest of a sentence for each field that cannot be read."""

    def __init__(self, faults: dict[str, str]) -> None:
        super().__init__(" ".join(f"{name!r} {fault}." for name, fault in faults.items()))
        self.faults = faults


def fields_of(model: Model, printed: Printed) -> list[Field]:
    """Pictures are refused: a path in a request would let it read the server's files."""
    encoders = model.representation.encoders
    if others := [each.name for each in encoders if not isinstance(each.reader, TextReader)]:
        raise InputError(f"This model reads {listed(others)}, which no form can hold. Use cutorch predict.")
    notes = [
        Field(each.name, printed.column(each.name), "string", {}, bool(each.missing.centre > 0))
        for each in encoders
    ]
    return [_field(each, printed) for each in model.encoding.covariates] + notes


def _field(covariate: Numeric | Category, printed: Printed) -> Field:
    name, optional = covariate.name, bool(covariate.missing) or isinstance(covariate, Stratum)
    if isinstance(covariate, Category):
        choices = {
            each: "another" if each == RARE else printed.level(name, each) for each in covariate.levels
        }
        return Field(name, printed.column(name), "string", choices, optional)
    usual = covariate.lowest, covariate.highest
    choices = {number(end): printed.level(name, float(end)) for end in usual if covariate.is_flag}
    return Field(name, printed.column(name), "number", choices, optional, usual)


def patient_of(fields: list[Field], given: Any) -> pd.DataFrame:
    """A table of one row."""
    if not isinstance(given, Mapping):
        raise InputError("Give one JSON object, with a value for each field of /api/schema.")
    known = {field.name for field in fields}
    values, faults = {}, {name[:60]: "is no field of this model" for name in list(given.keys() - known)[:10]}
    for field in fields:
        try:
            values[field.name] = field.read(given.get(field.name))
        except ValueError as error:
            faults[field.name] = str(error)
    if faults:
        raise FormError(faults)
    return pd.DataFrame([values])
