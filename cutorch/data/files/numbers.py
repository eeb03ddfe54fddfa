"""Numbers as text: which columns hold them, and whether "1.234" is about one or over a thousand."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from cutorch.core.errors import InputError
from cutorch.core.trouble import warn
from cutorch.data.cells import MISSING, tidy
from cutorch.data.files.format import option

OTHER = {".": ",", ",": "."}


def _pattern(decimal: str) -> str:
    mark, groups = re.escape(decimal), [re.escape(OTHER[decimal]), " ", "'", "’"]
    grouped = "|".join(rf"[1-9]\d{{0,2}}(?:{each}\d{{3}})+" for each in groups)
    return rf"[+-]?(?:(?:\d+(?:{mark}\d*)?|{mark}\d+)(?:[eE][+-]?\d{{1,3}})?|(?:{grouped})(?:{mark}\d*)?)"


_NUMBER = {mark: re.compile(_pattern(mark), re.ASCII) for mark in OTHER}
# A whole column is matched in one call, as one cell a line: several times faster than cell by cell.
_COLUMN = {mark: re.compile(rf"(?:(?:{_pattern(mark)})?\n)*+", re.ASCII) for mark in OTHER}
_PLAIN = {mark: str.maketrans(mark + "−", ".-", OTHER[mark] + " '’") for mark in OTHER}
_MARKED = re.compile(r"^.*[.,].*$", re.MULTILINE)
_TOO_LONG = re.compile(r"(?:\d[ '’]?){16}")


def is_number(cell: str) -> bool:
    return any(pattern.fullmatch(cell.strip()) for pattern in _NUMBER.values())


@dataclass
class Column:
    """What the cells seen so far allow a column to be.

    Args:
        marks: The decimal marks under which every cell is a number or missing. Empty for text.
        example: A cell with a point or a comma in it, and its row.
        whole: Whether every cell is a whole number, with none missing.
        long: Whether some whole number has more digits than a float holds, as an id may.
    """

    name: str
    verbatim: bool = False
    marks: set[str] = field(default_factory=lambda: set(OTHER))
    example: tuple[str, int] | None = None
    whole: bool = True
    long: bool = False
    empty: bool = True

    def see(self, cells: Sequence[str], rows: Sequence[int]) -> None:
        self.empty = self.empty and not "".join(cells).strip()
        if self.verbatim:
            self.marks.clear()
        if not self.marks:
            return
        text = _one_a_line(cells)
        self.marks = {mark for mark in self.marks if _COLUMN[mark].fullmatch(text)}
        if self.example is None and ("." in text or "," in text) and (found := _MARKED.search(text)):
            self.example = found[0], rows[text.count("\n", 0, found.start())]
        self.long = self.long or (self.example is None and bool(_TOO_LONG.search(text)))
        self.whole = self.whole and not re.search(r"[.,eE]|\n\n|^\n", text)

    @property
    def numeric(self) -> bool:
        return bool(self.marks) and not (self.long and self.example is None)

    def read(self, cells: Sequence[str], decimal: str | None) -> np.ndarray:
        """Numbers, or text in which any number is written plainly. `decimal` is the file's mark."""
        if self.verbatim:
            return np.array([cell.strip() or None for cell in cells], object)
        if not self.numeric:
            meanings = {cell: _as_text(cell, decimal) for cell in set(cells)}
            return np.array([meanings[cell] for cell in cells], object)
        plain = _one_a_line(cells).translate(_PLAIN[decimal if decimal in self.marks else max(self.marks)])
        values = np.array([float(cell) if cell else np.nan for cell in plain.split("\n")[:-1]])
        return values.astype(np.int64) if self.whole else values


def find_decimal(columns: Sequence[Column], given: str | None, usual: str | None, source: str) -> str | None:
    """The file's decimal mark, from the columns that only one mark fits; `usual` if there are none."""
    marked = [each for each in columns if each.marks and each.example]
    evidence = {min(each.marks): each for each in marked if len(each.marks) == 1}
    if given is not None:
        for each in marked:
            if given not in each.marks:
                warn(
                    "file",
                    f"{_shown(each)}, which does not fit the decimal mark {given!r}. It stays as written.",
                )
                each.marks, each.verbatim = set(), True
        return given
    decimal = None if len(evidence) == 2 else next(iter(evidence), None)
    for each in marked:
        assert each.example is not None
        if (
            decimal is None
            and len(each.marks) == 2
            and (evidence or not usual or usual not in each.example[0])
        ):
            raise InputError(
                f"{_shown(each)}, and {source} does not show whether that mark is for decimals or thousands. "
                f"Name the decimal mark: {option('decimal', 'point')}, or comma."
            )
    if len(evidence) == 2:
        warn(
            "file",
            f"{source} has both decimal marks. {_shown(evidence['.'])}. {_shown(evidence[','])}. Both are "
            f"read as numbers; if one is not, name the decimal mark: {option('decimal', 'point')}, or comma.",
        )
    return decimal


def as_table(columns: Sequence[Column], values: Sequence[np.ndarray], rows: Sequence[int]) -> pd.DataFrame:
    """Indexed by row number. A column with neither a name nor a value is no column."""
    kept = [position for position, each in enumerate(columns) if each.name or not each.empty]
    index = pd.Index(np.array(rows, np.int64))
    series = {each: pd.Series(values[each], index, values[each].dtype) for each in kept}
    return pd.DataFrame(series, index).set_axis(
        [columns[each].name or f"Unnamed: {each}" for each in kept], axis=1
    )


def _one_a_line(cells: Sequence[str]) -> str:
    """Tidy, and with a missing value as an empty line."""
    text = "\n".join([*cells, ""])
    plain = not text.encode().translate(None, b"0123456789+-.,eE\n")
    if plain and text.count("\n") == len(cells) and "\n.\n" not in "\n" + text:
        return text
    meanings = {cell: tidy(cell).replace("−", "-") for cell in set(cells)}
    meanings = {cell: "" if meaning.casefold() in MISSING else meaning for cell, meaning in meanings.items()}
    return "\n".join([*map(meanings.__getitem__, cells), ""])


def _as_text(cell: str, decimal: str | None) -> str | None:
    if tidy(cell).casefold() in MISSING:
        return None
    if decimal is not None and _NUMBER[decimal].fullmatch(tidy(cell)):
        return tidy(cell).translate(_PLAIN[decimal])
    return cell.strip()


def _shown(column: Column) -> str:
    assert column.example is not None
    return f"Column {column.name!r} has {column.example[0]!r} in row {column.example[1]}"
