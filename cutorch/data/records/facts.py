"""What each record says: its code and its result, and any further codes and details."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from cutorch.core.errors import InputError
from cutorch.core.wording import cells_at
from cutorch.data.records.layout import Roles
from cutorch.io.cells import MISSING, NUMBER, folded, holds_numbers, label_of, numbers_in

AT_SOURCE = " at source"
"""The detail of a record's second code: OMOP's source value, beside its concept."""

# "<5", "1,5", "12 mg", "45%", "120/80". A comma before three digits may set off thousands, so is no number.
_RESULT = re.compile(
    rf"(?P<bound>[<>≤≥]=?)? ?(?P<number>[+-]?\d+,\d\d?|{NUMBER.pattern})( ?[/:] ?(?P<second>\d+))?"
    r"(?P<unit>%| [^\W\d]\S*)?"
)


def facts_of(roles: Roles) -> pd.DataFrame:
    """The fields of `PatientRecords` but the age, and `record`: the position of each fact's row.

    A record with a code has one fact with no detail, and those come first.
    """
    rows = len(roles["id"][0])
    unit, value = np.full(rows, "", object), np.full(rows, np.nan)
    for column in roles["unit"]:
        unit = np.where(unit == "", _texts(column), unit)
    details: list[tuple[np.ndarray, dict[str, Any]]] = []  # The records that have each, and its fields.
    for column in roles["value"]:
        number, second, own_unit, word = _results(column, str(column.name).endswith("_id"))
        unit = np.where((unit == "") & np.isnan(value), own_unit, unit)
        value = np.where(np.isnan(value), number, value)
        details.append((word != "", {"detail": word}))
        details.append((~np.isnan(second), {"detail": " second", "value": second}))
    for column in roles["detail"]:
        number, _, _, word = _results(column, str(column.name).endswith(("_id", "_value")))
        details.append((word != "", {"detail": _each(word, f" {column.name}{{}}".format)}))
        details.append((~np.isnan(number), {"detail": f" {column.name}", "value": number}))

    code, system, named = np.full((3, rows), "", object)
    has_result = np.any([~np.isnan(value), *(given for given, _ in details)], axis=0)
    for column in roles["system"]:
        named = named + _each(_texts(column), lambda name: name and f"{name.upper()}/")
    for column in roles["code"]:
        own = _codes(column, has_result)
        domain = re.fullmatch(r"(\w+)_source_value", str(column.name))
        own_system = named + f"{domain[1].upper()}/" if domain else named
        details.append(((own != "") & (code != ""), {"code": own, "system": own_system, "detail": AT_SOURCE}))
        code, system = np.where(code == "", own, code), np.where(code == "", own_system, system)
    if (lost := (code == "") & ~np.isnan(value)).any():
        raise InputError(
            f"The records have a result but no code in {cells_at(roles['code'][0], lost)}. Give the code, or "
            "remove them. If it is sodium's, NA, read the file with cutorch.data.read_table."
        )

    unit = _each(unit, lambda name: folded(name).replace("μ", "u").replace(" ", ""))
    shared = {"record": np.arange(rows), "code": code, "system": system, "unit": unit, "value": np.nan}
    details.insert(0, (code != "", {"detail": "", "value": value}))
    facts = [_taken(shared | fields, given & (code != "")) for given, fields in details]
    return pd.concat(facts, ignore_index=True)


def _taken(fields: dict[str, Any], given: np.ndarray) -> pd.DataFrame:
    arrays = {name: np.broadcast_to(field, given.shape)[given] for name, field in fields.items()}
    types = {name: object if own.dtype.kind in "OU" else None for name, own in arrays.items()}
    return pd.DataFrame({name: pd.Series(own, dtype=types[name]) for name, own in arrays.items()})


def _each(cells: Any, meaning: Callable[[str], Any]) -> np.ndarray:
    """The meaning of each cell's text, worked out once for each distinct cell. An empty cell's text is ""."""
    place, distinct = pd.factorize(cells)
    texts = map(label_of, distinct) if isinstance(cells, pd.Series) else distinct
    return np.array([*map(meaning, texts), meaning("")], object)[place]


def _texts(column: pd.Series) -> np.ndarray:
    """The cells as text, with "" for what is missing. OMOP's concept 0 means none."""
    if str(column.name).endswith("_concept_id"):
        return _each(column, lambda text: "" if folded(text) in {*MISSING, "0"} else f"OMOP#{text}")
    return _each(column, lambda text: "" if folded(text) in MISSING else text)


def _codes(column: pd.Series, has_result: np.ndarray) -> np.ndarray:
    """In capitals. "Na" is sodium, and so is "NA" if it has a result."""
    written = _each(column, str)
    sodium = (written == "Na") | (has_result & ((written == "NA") | (written == "na")))
    return np.where(sodium, "NA", _each(_texts(column), str.upper))


def _results(column: pd.Series, is_code: bool = False) -> tuple[np.ndarray, ...]:
    """Each cell's number, its second number, the unit after them, and what else it says, as " = POSITIVE"."""
    if holds_numbers(column) and not is_code:
        number, second = numbers_in(column).to_numpy(), np.full(len(column), np.nan)
        unit = word = np.full(len(column), "", object)
    else:
        number, second, unit, word = _each(_texts(column), lambda text: _result(text, is_code)).T
    if (infinite := np.isinf(number := number.astype(float))).any():
        raise InputError(f"Column {column.name!r} is infinite in {cells_at(column, infinite)}. Correct it.")
    return number, second.astype(float), unit, word


def _result(text: str, is_code: bool) -> tuple[float, float, str, str]:
    if not is_code and (found := _RESULT.fullmatch(text.replace("−", "-"))):
        word = f" = {found['bound']}{found['number']}" if found["bound"] else ""
        number, second = float(found["number"].replace(",", ".")), float(found["second"] or "nan")
        return number, second, found["unit"] or "", word
    # A word is the same in any case. Lone letters are not: the genotype AA is not aa.
    return np.nan, np.nan, "", text and " = " + re.sub(r"[^\W\d]{3,}", lambda word: word[0].upper(), text)
