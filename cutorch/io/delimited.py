"""CSV and TSV. A first pass settles what each column is, so that all chunks agree.

Arrow parses blocks of lines, several at once. One that is no plain rectangle goes to Python's slower `csv`,
which can say which row is at fault.
"""

import csv
import io
import os
import re
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from statistics import mode

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv as arrow_csv

from cutorch.core import limits
from cutorch.core.errors import InputError
from cutorch.core.findings import warn
from cutorch.core.wording import counted
from cutorch.io.format import FileFormat, option
from cutorch.io.head import DECLARED, SAMPLE, Line, find_separator, from_header
from cutorch.io.numbers import BLANKS, Batch, Column, as_table, filled, settle_decimal
from cutorch.io.request import Request
from cutorch.io.text import BLOCK, STRAY, lines_of, open_text, survey

THREADS = min(os.cpu_count() or 1, 4)  # Each parses a block. The one that reads the file cannot feed more.


def read_delimited(path: Path, format: FileFormat, request: Request) -> Iterator[pd.DataFrame]:
    encoding, lines = survey(path, format.encoding)
    layout = _Layout.of(path, encoding, format)
    chosen = request.columns(layout.names, lines)
    columns, kept, seen = list(chosen.values()), [], 0
    first = dict(line for line in layout.sample if len(line[1]) == len(layout.names))
    for at, column in chosen.items():  # So that Arrow can read numbers from the first block on.
        column.see(pa.array([cells[at] for cells in first.values()], pa.string()), np.array([*first], int))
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
    sample: list[Line]

    @classmethod
    def of(cls, path: Path, encoding: str, format: FileFormat) -> "_Layout":
        start = format.header_row or 1
        with open_text(path, encoding) as file:
            head = list(islice(lines := lines_of(file, path), start - 1 + SAMPLE))
            separator = format.separator or find_separator(head[start - 1 :])
            rows = _rows(chain(head, lines), separator, path)
            (row, header), *sample = from_header(rows, format.header_row, str(path))
        body = [cells for _, cells in sample]
        width = mode(map(len, body or [header]))
        if not any(cell.strip() for cells in (header, *body) for cell in cells[min(width, len(header)) :]):
            header = (header + [""] * width)[:width]  # Only the header, or only the rows, end in separators.
        elif width == len(header) + 1 and _has_row_names(body, separator, head):
            warn("file", "The rows have one cell more than the header. The first is taken as R's row name.")
            header = ["", *header]
        return cls(path, encoding, separator, row, header, sample)

    def batches(self, columns: dict[int, Column], empty: list[int]) -> Iterator[Batch]:
        """The cells of the columns at some positions. There is always a batch, if only of no rows."""
        blocks, row, some = self._blocks(columns), self.header_row, False
        for block, cells in blocks:
            if cells:
                rows = np.arange(row, row := row + len(cells[0])) + 1
            else:
                rows, cells, row = self._row_by_row(block, (later for later, _ in blocks), row, empty)
            if len(rows):
                some = True
                yield rows, [cells[at] for at in columns]
        if not some:
            yield np.arange(0), [pa.array([], pa.string()) for _ in columns]

    def _blocks(self, columns: dict[int, Column]) -> Iterator[tuple[str, list[pa.Array]]]:
        """The text below the header in blocks of whole lines, each with its `_rectangle`."""
        size = BLOCK * min(1 + len(self.names) // 40, 16)
        with open_text(self.path, self.encoding) as file, ThreadPoolExecutor(THREADS) as pool:
            lines, ahead = lines_of(file, self.path), deque[tuple[str, Future[list[pa.Array]]]]()
            next(islice(_rows(lines, self.separator, self.path), self.header_row - 1, None))
            while (block := file.read(size) + next(lines, "")) or ahead:
                if block:
                    types = {str(at): column.type for at, column in columns.items()}
                    ahead.append((block, pool.submit(self._rectangle, block, types)))
                if len(ahead) > THREADS or not block:
                    yield ahead[0][0], ahead.popleft()[1].result()

    def _rectangle(self, block: str, types: dict[str, pa.DataType]) -> list[pa.Array]:
        """Each column's cells; no columns unless each line is one row, with a cell for each name."""
        quoted = '"' in block
        if self.separator == " " or any(sign in block for sign in STRAY + "\0") or (quoted and ' "' in block):
            return []
        data = block.encode()
        table = None if _has_padded_number(data, self.separator) else self._parsed(data, types)
        if not (table := table or self._parsed(data, {})):
            return []
        columns, blank = [cells.combine_chunks() for cells in table.columns], np.ones(len(table), bool)
        for cells in columns:
            blank = blank & ~filled(cells) if blank.any() else blank
        runs_on = quoted and (block.count('"') % 2 or len(data.splitlines()) > len(table))
        return [] if blank.any() or runs_on else columns

    def _parsed(self, data: bytes, types: dict[str, pa.DataType]) -> pa.Table | None:
        """Columns with no type are text. None if the lines do not fit."""
        types = {str(at): pa.string() for at in range(len(self.names))} | types
        with suppress(ValueError):
            return arrow_csv.read_csv(
                pa.BufferReader(data),
                arrow_csv.ReadOptions(column_names=list(types), use_threads=False, block_size=len(data)),
                arrow_csv.ParseOptions(delimiter=self.separator, ignore_empty_lines=False),
                arrow_csv.ConvertOptions(check_utf8=False, column_types=types, null_values=BLANKS),
            )
        return None

    def _row_by_row(self, block: str, later: Iterator[str], row: int, empty: list[int]) -> tuple[*Batch, int]:
        """A block's batch and its last row. If a quoted cell runs on into `later` blocks, they are in it."""
        unread = deque[str]()

        def lines() -> Iterator[str]:
            for text in chain([block], later):
                unread.extend(lines_of(io.StringIO(text, newline=""), self.path))
                while unread:
                    yield unread.popleft()

        width, before = len(self.names), row
        rows, flat = [], []  # A list kept for each row would busy the garbage collector.
        for row, cells in _rows(lines(), self.separator, self.path, before):
            # A lone "" is how a table of one column writes a missing value.
            if any(map(str.strip, cells)) or (width == 1 and cells == [""]):
                if len(cells) != width:  # Its values may have slid into the wrong columns.
                    raise InputError(
                        f"Row {row:,} of {self.path} has {counted(len(cells), 'cell')}, and the header in "
                        f"row {self.header_row} has {width:,}, split at {self.separator!r}. Remove the row "
                        "if it is a note, or put quotes around a cell that holds the separator. Or name the "
                        f"separator or the header's row, as in {option('header_row', row)}."
                    )
                rows.append(row)
                flat += cells
            elif len(cells) >= width or width == 1:
                empty.append(row)
            if not unread:
                break
        return np.array(rows, int), [pa.array(flat[at::width], pa.string()) for at in range(width)], row


def _rows(lines: Iterable[str], separator: str, path: Path, row: int = 0) -> Iterator[Line]:
    """The rows in some lines, numbered on from `row`."""
    lines = (line.strip() + "\n" for line in lines) if separator == " " else lines
    reader, line = csv.reader(lines, delimiter=separator, skipinitialspace=True), 0
    try:
        for cells in reader:
            if reader.line_num > line + 1 and any(
                own.count(separator) >= max(2, len(cells) - 1) and re.search("[\r\n]", own) for own in cells
            ):
                raise csv.Error("it runs on over the next rows")
            row, line = row + 1, reader.line_num
            yield row, [] if row == 1 and DECLARED.fullmatch(separator.join(cells)) else cells
    except csv.Error as error:
        raise InputError(
            f"Row {row + 1:,} of {path} has a quote that is not closed, or a huge cell ({error}). Correct it."
        ) from None


def _has_row_names(body: list[list[str]], separator: str, head: list[str]) -> bool:
    """Whether R wrote the file. Unquoted commas also give rows a cell too many, but R would have quoted."""
    first = {cells[0] for cells in body}
    return len(first) == len(body) and (separator != "," or all(line.startswith('"') for line in head))


def _has_padded_number(data: bytes, separator: str) -> bool:
    """Whether some cell may begin as 007 does. Arrow would read that as 7."""
    codes = np.frombuffer(data, np.uint8)
    before = (codes[:-2] <= ord('"')) | (codes[:-2] == separator.encode()[-1])
    return bool(
        re.match(rb"0\d", data) or (before & (codes[1:-1] == ord("0")) & (codes[2:] - ord("0") < 10)).any()
    )
