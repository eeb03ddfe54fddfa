"""CSV and TSV. One pass settles how to read the whole file and a second reads it, so all chunks agree."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import count, islice
from pathlib import Path

import pandas as pd

from cutorch.core.errors import InputError
from cutorch.core.trouble import warn
from cutorch.data import limits
from cutorch.data.cells import tidy
from cutorch.data.columns import find_columns
from cutorch.data.files.format import FileFormat, option
from cutorch.data.files.header import SAMPLE, Record, find_header
from cutorch.data.files.numbers import Column, as_table, find_decimal
from cutorch.data.files.text import find_encoding, lines
from cutorch.data.wording import counted

SEPARATORS = "\t;|,"  # On a tie the first wins: commas also turn up in numbers and names.
BATCH = 100_000  # Cells held as text at once.

_DECLARED = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)  # Excel's hint, on a line of its own.


def read_delimited(
    path: Path, format: FileFormat, text_columns: Sequence[str], rows: int
) -> Iterator[pd.DataFrame]:
    layout = _Layout.of(path, format)
    verbatim = find_columns(layout.names, text_columns)
    columns, seen = [Column(name, name in verbatim) for name in layout.names], 0
    for numbers, cells in layout.batches(rows):
        limits.check_size(seen := seen + len(numbers), len(columns), str(path))
        for column, each in zip(columns, cells, strict=True):
            column.see(each, numbers)
    decimal = find_decimal(columns, format.decimal, "." if layout.separator == "," else None, str(path))
    for numbers, cells in layout.batches(rows):
        values = [column.read(each, decimal) for column, each in zip(columns, cells, strict=True)]
        yield as_table(columns, values, numbers)


@dataclass(frozen=True)
class _Layout:
    """Where the cells are. Rows with `spare` more cells than names end in separators, and nothing else."""

    path: Path
    encoding: str
    separator: str
    header_row: int
    names: list[str]
    spare: int

    @classmethod
    def of(cls, path: Path, format: FileFormat) -> "_Layout":
        encoding, start = find_encoding(path, format.encoding), format.header_row or 1
        head = list(islice(lines(path, encoding), start - 1, start - 1 + SAMPLE))
        separator = format.separator or _find_separator(head)
        records = _records(lines(path, encoding), separator, path)
        sample = list(islice((each for each in records if each[0] >= start), SAMPLE))
        position = find_header(sample, format.header_row, str(path))
        (row, header), body = sample[position], [cells for _, cells in sample[position + 1 :]]
        usual = Counter(map(len, body)).most_common(1)[0][0] if body else len(header)
        named = max(number for number, cell in enumerate(header, 1) if cell.strip())
        spare = 0
        if named <= usual < len(header):
            header = header[:usual]
        elif not any(cell.strip() for cells in body for cell in cells[len(header) :]):
            spare = max(0, usual - len(header))
        elif usual == len(header) + 1 and _has_row_names(body, separator, head):
            warn(
                "file",
                f"The rows of {path} have one cell more than the header. The first is taken as R's row name.",
            )
            header = ["", *header]
        limits.check_size(0, len(header), str(path))
        return cls(path, encoding, separator, row, [tidy(cell) for cell in header], spare)

    def batches(self, rows: int) -> Iterator[tuple[Sequence[int], list[Sequence[str]]]]:
        """The rows' numbers, and each column's cells. There is always a first batch."""
        width = len(self.names)
        records = _records(lines(self.path, self.encoding), self.separator, self.path, width == 1)
        records = (each for each in records if each[0] > self.header_row)
        size = min(rows, max(BATCH // width, 100))
        for batch in count():
            # One flat list: a list kept for each row would busy the garbage collector.
            numbers, flat = [], []
            for row, cells in islice(records, size):
                if len(cells) != width:
                    self._trim(row, cells)
                numbers.append(row)
                flat += cells
            if batch and not numbers:
                return
            yield numbers, [flat[each::width] for each in range(width)]

    def _trim(self, row: int, cells: list[str]) -> None:
        """A row of another length is refused: its values may have slid into the wrong columns."""
        width = len(self.names)
        if len(cells) != width + self.spare or "".join(cells[width:]).strip():
            raise InputError(
                f"Row {row:,} of {self.path} has {counted(len(cells), 'cell')}, and the header in row "
                f"{self.header_row} has {width:,}, split at {self.separator!r}. Remove the row if it is a "
                "note; put quotes around a cell that holds the separator; check that the file is whole. "
                f"If the header is another row, say which, as in {option('header_row', row)}; the separator "
                "is set in the same way."
            )
        del cells[width:]


def _records(text: Iterable[str], separator: str, path: Path, one_column: bool = False) -> Iterator[Record]:
    """The rows that are not empty."""
    reader, row, line = csv.reader(text, delimiter=separator, skipinitialspace=True), 0, 0
    try:
        for cells in reader:
            if reader.line_num > line + 1 and _swallows_rows(cells, separator):
                raise csv.Error("it runs on over the next rows")
            row, line = row + 1, reader.line_num
            if row == 1 and _DECLARED.fullmatch(separator.join(cells)):
                continue
            # A lone "" is how a table of one column writes a missing value.
            if cells and (cells[0].strip() or "".join(cells).strip() or (one_column and cells == [""])):
                yield row, cells
    except csv.Error as error:
        raise InputError(
            f"Row {row + 1:,} of {path} has a quote that is not closed, or a huge cell ({error}). Correct it."
        ) from None


def _swallows_rows(cells: list[str], separator: str) -> bool:
    return any(
        cell.count(separator) >= max(2, len(cells) - 1) and re.search("[\r\n]", cell) for cell in cells
    )


def _find_separator(head: list[str]) -> str:
    """The one that splits the most lines into the same number of cells."""
    if head and (declared := _DECLARED.fullmatch(head[0])):
        return declared[1]

    def agreement(separator: str) -> int:
        widths: Counter[int] = Counter()
        with suppress(csv.Error):
            widths.update(map(len, csv.reader(head, delimiter=separator, skipinitialspace=True)))
        return max((times for width, times in widths.items() if width > 1), default=0)

    if head and re.fullmatch(r'"[^"]*"( "[^"]*")+\s*', head[0]):  # R's write.table.
        return " "
    best = max(SEPARATORS, key=agreement)
    return best if agreement(best) else ","


def _has_row_names(body: list[list[str]], separator: str, head: list[str]) -> bool:
    """Unquoted commas in a cell give rows one cell too many as well, but R would have quoted."""
    first = {cells[0] for cells in body}
    return len(first) == len(body) and (separator != "," or all(line.startswith('"') for line in head))
