"""What a cell means, whichever file format or dtype carried it: nothing, a number or a label."""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_complex_dtype, is_numeric_dtype

from cutorch.core.errors import InputError
from cutorch.core.findings import refusal
from cutorch.core.rounding import as_written
from cutorch.core.wording import cells_at, quoted

# Not "None": that is a real answer to "which therapy?".
MISSING = frozenset(
    {"", ".", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "nat", "null", "#null!", "\\n"}
)
NUMBER = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]{1,3})?")
NEGATIVE = re.compile(r"\(([0-9.]+)\)|([0-9.]+)-")
"""A negative number as accountants and SAP write it: (1.5) or 1.5-."""

_NUMBER_WORDS = {"true": "1", "false": "0", "+inf": "inf", "infinity": "inf", "-infinity": "-inf"}
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\u00ad"))
_FULL_WIDTH = {code + 0xFEE0: code for code in range(ord("!"), ord("~") + 1)}
_LOOKALIKES = str.maketrans("−–—‘’“”", "---''\"\"") | _FULL_WIDTH


def tidy(text: str) -> str:
    """Without stray spaces or invisible marks, and with accents in one form."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    return " ".join(text.split())


def folded(text: str) -> str:
    """Equal for two spellings that a reader would call the same."""
    return tidy(text).translate(_LOOKALIKES).casefold()


def label_of(value: object) -> str:
    """A value as text: 1.0 is "1"."""
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if isinstance(value, float | np.floating):
        return str(value + 0).removesuffix(".0")
    return tidy(str(value))


def key_of(label: str) -> str:
    """Equal for labels that mean the same: "Male" and "male "; "1", "1.0" and "TRUE"."""
    key = folded(label)
    if NUMBER.fullmatch(key):  # Through Decimal, since long ids would collide as floats.
        digits = f"{Decimal(key):f}"
        digits = digits.rstrip("0").removesuffix(".") if "." in digits else digits
        return "0" if digits == "-0" else digits
    return key if key in MISSING else _NUMBER_WORDS.get(key, key.removesuffix("."))


def code_of(label: str) -> str:
    """As `key_of`, but a number is a code, in which each digit counts: 0420 is not 420, nor 1.10 1.1."""
    key = folded(label)
    return re.sub(r"\.0*$", "", key) if NUMBER.fullmatch(key) else key_of(label)


def number_of(key: str) -> float:
    """NaN for a word."""
    return float(key) if NUMBER.fullmatch(key) or key in ("inf", "-inf") else np.nan


@dataclass(frozen=True)
class Labels:
    """A column as categories, numbers first and then words, whatever the order of the rows.

    Args:
        codes: Each row's category, or -1 where it is missing.
        keys: Each category's `key_of`, or `code_of` if that was asked for.
        spellings: The ways in which each was written, the commonest first.
    """

    codes: np.ndarray
    keys: list[str]
    spellings: list[list[str]]

    @classmethod
    def of(cls, column: pd.Series, key: Callable[[str], str] = key_of) -> "Labels":
        try:
            codes, values = pd.factorize(column)
        except (TypeError, NotImplementedError):
            raise InputError(f"Column {quoted(column.name)} holds lists. Give one value a cell.") from None
        held = np.asarray(values, object if values.dtype.kind != "f" else None)
        labels, counts = list(map(label_of, held)), np.bincount(codes + 1, minlength=len(held) + 1)[1:]
        keys, spellings = list(map(key, labels)), dict[str, list[str]]()
        for each in np.argsort(-counts, kind="stable").tolist():
            if keys[each] not in MISSING:
                spellings.setdefault(keys[each], []).append(labels[each])
        order = sorted(spellings, key=lambda own: (0, float(own), own) if NUMBER.fullmatch(own) else (1, own))
        position = {key: code for code, key in enumerate(order)}
        recode = np.array([*(position.get(key, -1) for key in keys), -1])
        return cls(recode[codes], order, [spellings[key] for key in order])

    @property
    def names(self) -> list[str]:
        return [each[0] for each in self.spellings]

    @property
    def counts(self) -> np.ndarray:
        return np.bincount(self.codes + 1, minlength=len(self.keys) + 1)[1:]

    @property
    def numbers(self) -> np.ndarray:
        return np.array([number_of(key) for key in self.keys], float)

    @property
    def quantities(self) -> np.ndarray:
        """The `numbers`, with those that are written as `NEGATIVE` unless another has a leading minus."""
        numbers = self.numbers
        for at in () if (numbers < 0).any() else np.flatnonzero(np.isnan(numbers)):
            if found := NEGATIVE.fullmatch(self.keys[at]):
                numbers[at] = -number_of(found[1] or found[2])
        return numbers

    def spread(self, values: np.ndarray | list, missing: float) -> np.ndarray:
        """From a value for each category to a value for each row."""
        return np.array([*values, missing])[self.codes]


def holds_numbers(column: pd.Series) -> bool:
    return is_numeric_dtype(column.dtype) and not is_complex_dtype(column.dtype)


def numbers_in(column: pd.Series) -> pd.Series:
    """As floats, with NaN where a value is missing. A word is refused."""
    if isinstance(column.dtype, np.dtype) and holds_numbers(column):
        values = column.to_numpy(float)
    elif holds_numbers(column):
        values = column.to_numpy(float, na_value=np.nan)
    elif column.dtype.kind == "m":
        values = column.dt.total_seconds().to_numpy(float, na_value=np.nan) / 86_400
    else:
        labels = Labels.of(column)
        values = labels.spread(labels.quantities, np.nan)
        if (words := np.isnan(values) & (labels.codes >= 0)).any():
            raise not_numbers(column, words, "Correct those cells, or empty them.")
    written = as_written(values) if column.dtype.kind == "f" else values
    if column.dtype == float and written is values:
        # A view of the caller's column would change with it; the column is copied when either is written.
        return column
    return pd.Series(written, column.index, name=column.name, copy=False)


def not_numbers(column: pd.Series, words: np.ndarray, way_out: str, **advice: Any) -> InputError:
    return refusal(
        f"Column {quoted(column.name)} should hold plain numbers such as 1234.5, and has other text in "
        f"{cells_at(column, words)}. {way_out}",
        [column.name],
        **advice,
    )


def comparable(column: pd.Series) -> np.ndarray:
    """Floats that are equal where the cells mean the same, and in their order; NaN where they are empty."""
    if holds_numbers(column) or column.dtype.kind == "m":
        return numbers_in(column).to_numpy()
    labels = Labels.of(column)
    return labels.spread(np.arange(len(labels.keys), dtype=float), np.nan)
