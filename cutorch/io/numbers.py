"""From cells of text to a table: which columns hold numbers, and what the point in "1.234" means."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from cutorch.core.findings import condensing, refusal, warn
from cutorch.io.cells import MISSING, tidy
from cutorch.io.format import option

Batch = tuple[np.ndarray, list[pa.Array]]
"""Some rows' numbers, and each column's cells: as text, or as numbers that Arrow has read already."""

OTHER = {".": ",", ",": "."}
FEW = 12  # Distinct values. No column weighs more than this in settling the decimal mark.
EXACT = 1e15  # A float holds every whole number below it. A longer one is an id.
BLANKS = sorted({spell(word) for word in MISSING for spell in (str.lower, str.upper)} | {"NaN"})


def _pattern(decimal: str) -> str:
    mark, groups = re.escape(decimal), [re.escape(OTHER[decimal]), " ", "'", "’"]
    grouped = "|".join(rf"[1-9]\d{{0,2}}(?:{group}\d{{3}})+" for group in groups)
    return rf"^[+-]?(?:(?:\d+(?:{mark}\d*)?|{mark}\d+)(?:[eE][+-]?\d{{1,3}})?|(?:{grouped})(?:{mark}\d*)?)$"


_NUMBER = {mark: _pattern(mark) for mark in OTHER}
_LIST = re.compile(r"[1-9]\d?[.,][1-9]\d?")  # Such a number may be a list or a code, and proves little.


def is_number(cell: str) -> bool:
    return any(re.match(pattern, cell.strip(), re.ASCII) for pattern in _NUMBER.values())


@dataclass
class Column:
    """What the cells seen so far allow a column to be.

    Attributes:
        verbatim: Whether it is kept as it is written.
        codes: Whether its numbers name things, and so stay text: it was asked for, or has leading zeros.
        marks: The decimal marks under which every cell is a number or missing. Empty for words.
        marked: Some of its numbers that have a point or a comma, each with a row.
        bare: Whether some number has neither.
        whole: Whether no number has a mark or an exponent.
    """

    name: str
    verbatim: bool
    codes: bool
    marks: set[str] = field(default_factory=lambda: set(OTHER))
    marked: dict[str, int] = field(default_factory=dict)
    bare: bool = False
    whole: bool = True
    gaps: bool = False
    empty: bool = True

    @property
    def numeric(self) -> bool:
        return bool(self.marks) and not self.codes and not self.verbatim

    @property
    def type(self) -> pa.DataType:
        """What Arrow may read further cells as, since they would show nothing new if it succeeds."""
        if self.numeric and self.bare and self.whole:
            return pa.int64()
        return (
            pa.float64() if self.numeric and self.marks == {"."} and len(self.marked) > FEW else pa.string()
        )

    def see(self, cells: pa.Array, rows: np.ndarray) -> None:
        if cells.type != pa.string():
            self.gaps |= cells.null_count > 0
            self.codes |= self.whole and (pc.max(cells).as_py() or 0) >= EXACT
            return
        self.empty = self.empty and not filled(cells).any()
        if self.verbatim or not self.marks:
            return
        distinct = cells.unique()
        known = (tidied := _tidied(distinct)).drop_null()
        self.marks = {mark for mark in self.marks if _matching(known, _NUMBER[mark]).all()}
        if self.marks:
            marked = _matching(tidied, "[.,]")
            if len(self.marked) <= FEW:
                some = distinct.filter(marked)[: FEW + 1]
                self.marked |= zip(some.to_pylist(), rows[pc.index_in(some, cells)], strict=True)
            self.bare |= bool(marked.sum() < len(known))
            self.gaps |= len(known) < len(distinct)
            self.whole &= not _matching(known, "[.,eE]").any()
            self.codes |= bool(_matching(known, r"^0\d|^[+-]?(\d[ '’]?){16,}$").any())

    def read(self, parts: Sequence[pa.Array], decimal: str) -> np.ndarray:
        """Numbers, or text in which any number is written plainly. `decimal` is the file's mark."""
        if not self.numeric:
            return np.concatenate([self._texts(cells, decimal) for cells in parts])
        values = [_floats(cells, decimal) if cells.type == pa.string() else cells for cells in parts]
        return np.concatenate(values, dtype=int if self.whole and not self.gaps else float, casting="unsafe")

    def _texts(self, cells: pa.Array, decimal: str) -> np.ndarray:
        coded = cells.dictionary_encode()
        texts = pc.utf8_trim_whitespace(coded.dictionary)
        if self.verbatim:
            missing = pc.equal(texts, "")
        else:
            tidied = _tidied(texts)
            missing = pc.and_(tidied.is_null(), pc.not_equal(texts, "Na"))  # Sodium.
            if (numbers := _matching(tidied, _NUMBER[decimal])).any():
                texts = pc.if_else(numbers, _plain(tidied, decimal), texts)
        return np.array(pc.if_else(missing, None, texts), object)[coded.indices]


def settle_decimal(columns: Sequence[Column], given: str | None, separator: str | None, source: str) -> str:
    """The file's decimal mark: the one that more values prove. A column that proves the other stays text."""
    marked = [column for column in columns if column.marks and column.marked]
    proofs = {
        mark: sum(min(len(column.marked), FEW) for column in marked if column.marks == {mark})
        for mark in OTHER
    }
    if separator == "," and any("." in column.marks and "." in min(column.marked) for column in marked):
        proofs["."] = max(proofs["."], FEW)
    decimal = given or max(proofs, key=proofs.__getitem__)
    proving = [cell for column in marked if column.marks == {decimal} for cell in column.marked]
    firm = decimal == ("," if separator == ";" else ".") and not all(map(_LIST.fullmatch, proving))
    firm |= any("." in cell and "," in cell for cell in proving)  # As 1.234,5 shows both marks at work.
    with condensing():
        for column in marked:
            cell, row = next(iter(column.marked.items()))
            shown = f"Column {column.name!r} has {cell!r} in row {row}"
            # To take a mark for thousands multiplies a number, so that needs good evidence.
            evident = proofs[decimal] and (decimal in cell or column.bare or firm)
            if decimal not in column.marks:
                column.verbatim = True
                text = (
                    f"Column {column.name!r} does not fit the decimal mark {decimal!r}. It stays as written."
                )
                warn("file", text, [column.name], kind="decimal", private=f"{shown}.")
            elif len(column.marks) == 2 and not given and not evident:
                raise refusal(
                    f"{shown}, and {source} does not show whether that mark is for decimals or thousands. "
                    f"Name the decimal mark: {option('decimal', 'point')}, or comma.",
                    [column.name],
                    ask={"decimal": "point"},
                )
    return decimal


def as_table(columns: Sequence[Column], batches: Sequence[Batch], decimal: str) -> pd.DataFrame:
    """The batches, indexed by row number. A column with neither a name nor a value is no column."""
    index = pd.Index(np.concatenate([rows for rows, _ in batches]))
    kept = {at: column for at, column in enumerate(columns) if column.name or not column.empty}
    values = {at: column.read([cells[at] for _, cells in batches], decimal) for at, column in kept.items()}
    series = {at: pd.Series(array, index, array.dtype, copy=False) for at, array in values.items()}
    joined = len(kept) > 50  # That costs a copy, but pandas warns of a table in over 100 pieces.
    names = [column.name or f"Unnamed: {at}" for at, column in kept.items()]
    return pd.DataFrame(series, index, copy=joined).set_axis(names, axis=1)


def filled(cells: pa.Array) -> np.ndarray:
    if cells.type != pa.string():
        return np.asarray(cells.is_valid())
    return np.asarray(pc.not_equal(pc.utf8_trim_whitespace(cells), ""))


def _matching(cells: pa.Array, pattern: str) -> np.ndarray:
    return np.asarray(pc.match_substring_regex(cells, pattern).fill_null(False))


def _tidied(cells: pa.Array) -> pa.Array:
    """The cells without stray spaces or invisible marks, and null where they mean missing."""
    cells = pc.ascii_trim_whitespace(cells)
    if not pc.all(pc.string_is_ascii(cells), min_count=0).as_py():
        cells = pa.array([tidy(cell).replace("−", "-") for cell in cells.to_pylist()], pa.string())
    return pc.if_else(pc.is_in(pc.ascii_lower(cells), pa.array(MISSING, pa.string())), None, cells)


def _plain(numbers: pa.Array, decimal: str) -> pa.Array:
    for sign in (OTHER[decimal], " ", "'", "’"):
        numbers = pc.replace_substring(numbers, sign, "")
    return pc.replace_substring(numbers, decimal, ".")


def _floats(cells: pa.Array, decimal: str) -> pa.Array:
    coded = cells.dictionary_encode()
    return _plain(_tidied(coded.dictionary), decimal).cast(pa.float64()).take(coded.indices)
