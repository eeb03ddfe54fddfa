"""CSV and TSV. A first pass settles what each column is, so that all chunks agree.

Arrow parses each block of lines. One that is no plain rectangle goes to Python's slower `csv`, which can say
which row is at fault.
"""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from statistics import mode
from typing import TextIO

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv as arrow_csv

from cutorch.core import limits
from cutorch.core.errors import InputError
from cutorch.core.findings import warn
from cutorch.core.wording import counted
from cutorch.io.cells import tidy
from cutorch.io.format import FileFormat, option
from cutorch.io.head import DECLARED, SAMPLE, Line, find_header, find_separator
from cutorch.io.numbers import BLANKS, Batch, Column, as_table, filled, settle_decimal
from cutorch.io.request import Request
from cutorch.io.text import BLOCK, open_text, survey

STRAY = "\ufeff\x1a"  # Joined files carry a byte-order mark each, and DOS ends a file with Ctrl-Z.
CELL = 2**9  # Characters for each column in the first block, which shows what the columns are.


def read_delimited(path: Path, format: FileFormat, request: Request) -> Iterator[pd.DataFrame]:
    encoding, lines = survey(path, format.encoding)
    layout = _Layout.of(path, encoding, format)
    chosen = request.columns(layout.names, lines)
    columns, kept, seen = list(chosen.values()), [], 0
    for rows, cells in layout.batches(chosen, request.empty_rows):
        limits.check_size(seen := seen + len(rows), len(columns), str(path))
        for column, own in zip(columns, cells, strict=True):
            column.see(own, rows)
        kept += [] if request.rows else [(rows, cells)]
    decimal = settle_decimal(columns, format.decimal, layout.separator, str(path))
    if request.rows:
        yield from (as_table(columns, [batch], decimal) for batch in layout.batches(chosen, []))
        return
    texts = [at for at, column in enumerate(columns) if not column.numeric]
    if any(cells[at].type != pa.string() for _, cells in kept for at in texts):  # Their spelling is lost.
        kept = list(layout.batches(chosen, []))
    yield as_table(columns, kept, decimal)


@dataclass(frozen=True)
class _Layout:
    path: Path
    encoding: str
    separator: str
    header_row: int
    names: list[str]

    @classmethod
    def of(cls, path: Path, encoding: str, format: FileFormat) -> "_Layout":
        start = format.header_row or 1
        with open_text(path, encoding) as file:
            head = list(islice(lines := _lines(file, path), start - 1 + SAMPLE))
            separator = format.separator or find_separator(head[start - 1 :])
            rows = _rows(chain(head, lines), separator, path)
            sample = list(
                islice((row for row in rows if row[0] >= start and any(map(str.strip, row[1]))), SAMPLE)
            )
        position = find_header(sample, format.header_row, str(path))
        (row, header), body = sample[position], [cells for _, cells in sample[position + 1 :]]
        width = mode(map(len, body or [header]))
        if not any(cell.strip() for cells in (header, *body) for cell in cells[min(width, len(header)) :]):
            header = (header + [""] * width)[:width]  # Only the header, or only the rows, end in separators.
        elif width == len(header) + 1 and _has_row_names(body, separator, head):
            warn(
                "file",
                "The file's rows have one cell more than its header. The first is taken as R's row name.",
            )
            header = ["", *header]
        return cls(path, encoding, separator, row, [tidy(cell) for cell in header])

    def batches(self, columns: dict[int, Column], empty: list[int]) -> Iterator[Batch]:
        """The cells of the columns at some positions. There is always a batch, if only of no rows."""
        with open_text(self.path, self.encoding) as file:
            rest, row, some = _lines(file, self.path), self.header_row, False
            next(islice(_rows(rest, self.separator, self.path), row - 1, None))
            sizes = min(CELL * len(self.names), BLOCK), BLOCK * min(1 + len(self.names) // 20, 16)
            while block := _checked(file.read(sizes[some]), self.path) + next(rest, ""):
                rows, cells, row = self._rectangle(block, row, columns) or self._row_by_row(
                    block, rest, row, empty
                )
                if len(rows):
                    some = True
                    yield rows, [cells[at] for at in columns]
        if not some:
            yield np.arange(0), [pa.array([], pa.string()) for _ in columns]

    def _rectangle(self, block: str, row: int, columns: dict[int, Column]) -> tuple[*Batch, int] | None:
        """The batch and its last row; None unless each line is one row, with a cell for each name."""
        if self.separator == " " or any(sign in block for sign in STRAY) or ('"' in block and ' "' in block):
            return None
        data, types = block.encode(), {str(at): column.type for at, column in columns.items()}
        table = None if _has_padded_number(data, self.separator) else self._parsed(data, types)
        if not (table := table or self._parsed(data, {})):
            return None
        cells = [own.combine_chunks() if own.type == pa.string() else own for own in table.columns]
        blank = np.ones(len(table), bool)
        for own in cells:
            blank = blank & ~filled(own) if blank.any() else blank
        runs_on = '"' in block and (block.count('"') % 2 or len(data.splitlines()) > len(table))
        return None if blank.any() or runs_on else (np.arange(len(table)) + row + 1, cells, row + len(table))

    def _parsed(self, data: bytes, types: dict[str, pa.DataType]) -> pa.Table | None:
        """Columns with no type are text. None if the lines do not fit."""
        types = {str(at): pa.string() for at in range(len(self.names))} | types
        try:
            return arrow_csv.read_csv(
                pa.BufferReader(data),
                arrow_csv.ReadOptions(column_names=list(types), block_size=2**19),
                arrow_csv.ParseOptions(delimiter=self.separator, ignore_empty_lines=False),
                arrow_csv.ConvertOptions(check_utf8=False, column_types=types, null_values=BLANKS),
            )
        except ValueError:
            return None

    def _row_by_row(
        self, block: str, rest: Iterator[str], before: int, empty: list[int]
    ) -> tuple[*Batch, int]:
        """The same, where a quoted cell may run on into the `rest` of the file."""
        text, width, row = io.StringIO(block, newline=""), len(self.names), before
        rows, flat = [], []  # A list kept for each row would busy the garbage collector.
        for row, cells in _rows(chain(_lines(text, self.path), rest), self.separator, self.path, before):
            # A lone "" is how a table of one column writes a missing value.
            if any(map(str.strip, cells)) or (width == 1 and cells == [""]):
                if len(cells) != width:  # Its values may have slid into the wrong columns.
                    raise self._ragged(row, cells)
                rows.append(row)
                flat += cells
            elif len(cells) >= width or width == 1:
                empty.append(row)
            if text.tell() == len(block):
                break
        return np.array(rows, int), [pa.array(flat[at::width], pa.string()) for at in range(width)], row

    def _ragged(self, row: int, cells: list[str]) -> InputError:
        return InputError(
            f"Row {row:,} of {self.path} has {counted(len(cells), 'cell')}, and the header in row "
            f"{self.header_row} has {len(self.names):,}, split at {self.separator!r}. Remove the row if "
            "it is a note; put quotes around a cell that holds the separator; check that the file is whole. "
            f"If the header is another row, say which, as in {option('header_row', row)}; the separator "
            "is set in the same way."
        )


def _lines(file: TextIO, path: Path) -> Iterator[str]:
    while line := file.readline(limits.LINE_LENGTH):
        yield _checked(line, path, len(line) == limits.LINE_LENGTH).strip(STRAY)


def _checked(text: str, path: Path, endless: bool = False) -> str:
    if endless or "\0" in text:
        raise InputError(
            f"{path} has NUL bytes, or a line of over {limits.LINE_LENGTH:,} characters: it is damaged, or "
            "no table. Save it again as CSV, Parquet or Excel."
        )
    return text


def _rows(lines: Iterable[str], separator: str, path: Path, row: int = 0) -> Iterator[Line]:
    """The rows in some lines, numbered on from `row`."""
    lines = (line.strip() + "\n" for line in lines) if separator == " " else lines
    reader, line = csv.reader(lines, delimiter=separator, skipinitialspace=True), 0
    try:
        for cells in reader:
            if reader.line_num > line + 1 and _swallows_rows(cells, separator):
                raise csv.Error("it runs on over the next rows")
            row, line = row + 1, reader.line_num
            yield row, [] if row == 1 and DECLARED.fullmatch(separator.join(cells)) else cells
    except csv.Error as error:
        raise InputError(
            f"Row {row + 1:,} of {path} has a quote that is not closed, or a huge cell ({error}). Correct it."
        ) from None


def _swallows_rows(cells: list[str], separator: str) -> bool:
    return any(
        cell.count(separator) >= max(2, len(cells) - 1) and re.search("[\r\n]", cell) for cell in cells
    )


def _has_row_names(body: list[list[str]], separator: str, head: list[str]) -> bool:
    """Whether R wrote the file. Unquoted commas also give rows a cell too many, but R would have quoted."""
    first = {cells[0] for cells in body}
    return len(first) == len(body) and (separator != "," or all(line.startswith('"') for line in head))


def _has_padded_number(data: bytes, separator: str) -> bool:
    """Whether some cell may begin as 007 does. Arrow would read that as 7."""
    codes = np.frombuffer(data, np.uint8)
    for first in range(0, len(codes), 2**16):  # In pieces that fit the processor's cache.
        piece = codes[first : first + 2**16 + 2]
        before = (piece[:-2] <= ord('"')) | (piece[:-2] == separator.encode()[-1])
        if (before & (piece[1:-1] == ord("0")) & (piece[2:] - ord("0") < 10)).any():
            return True
    return bool(re.match(rb"0\d", data))
