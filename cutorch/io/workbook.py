"""Excel and OpenDocument workbooks."""

import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from cutorch.core import limits
from cutorch.core.errors import InputError, require
from cutorch.core.findings import refusal
from cutorch.core.wording import listed
from cutorch.io.cells import folded, label_of
from cutorch.io.format import FileFormat, option
from cutorch.io.head import SAMPLE, from_header
from cutorch.io.numbers import as_table, is_number, settle_decimal
from cutorch.io.request import Request

_EXTENT = re.compile(rb'dimension ref="[A-Z]+\d+:([A-Z]+)(\d+)"')


def read_workbook(path: Path, format: FileFormat, request: Request) -> Iterator[pd.DataFrame]:
    grid = _sheet(path, format.sheet).to_python(skip_empty_area=False)
    lines = ((row, [label_of(cell) for cell in cells]) for row, cells in enumerate(grid, 1))
    (header, names), *_ = from_header(lines, format.header_row, str(path))
    rows = np.array([row for row, own in enumerate(grid, 1) if row > header and any(map(label_of, own))], int)
    request.empty_rows.extend(np.setdiff1d(np.arange(header, rows.max(initial=0)) + 1, rows))
    chosen = request.columns(names, 0)
    columns, texts = list(chosen.values()), []
    for at, column in chosen.items():  # Only numbers stored as text show a decimal mark.
        stored = (cell if isinstance(cell := grid[row - 1][at], str) else "" for row in rows)
        column.see(pa.array(stored, pa.string()), rows)
    decimal = settle_decimal(columns, format.decimal, None, str(path))
    for at, column in chosen.items():
        texts.append(_as_text([grid[row - 1][at] for row in rows], "." if column.verbatim else decimal))
        column.gaps = False
        column.see(texts[-1], rows)
    yield as_table(columns, [(rows, texts)], decimal)


def _as_text(cells: list[Any], decimal: str) -> pa.Array:
    texts = (label_of(cell).replace(".", decimal) if isinstance(cell, float) else str(cell) for cell in cells)
    return pa.array(texts, pa.string())


def _sheet(path: Path, chosen: str | int | None) -> Any:
    calamine = require("python_calamine", "formats", "Reading a workbook")
    try:
        _check_size(path)
        with open(path, "rb") as file:  # By its content, whatever its suffix says.
            book = calamine.CalamineWorkbook.from_filelike(file)
        if chosen is not None:
            names = book.sheet_names
            known = {str(at): name for at, name in enumerate(names, 1)} | {folded(own): own for own in names}
            if folded(str(chosen)) not in known:
                raise InputError(f"{path} has no sheet {chosen!r}. Name one of {listed(names, 20)}.")
            return book.get_sheet_by_name(known[folded(str(chosen))])
        visible = [own.name for own in book.sheets_metadata if own.visible == own.visible.Visible]
        filled = {name: sheet for name in visible if (sheet := book.get_sheet_by_name(name)).height}
    except (calamine.CalamineError, zipfile.BadZipFile, zlib.error, RuntimeError, OSError) as error:
        raise InputError(
            f"{path} cannot be read as a workbook ({error}). If it is a zip archive, unpack it; if it has a "
            "password or is damaged, save it again."
        ) from None
    filled = {name: sheet for name, sheet in filled.items() if not _is_notes(sheet)} or filled
    if len(filled) > 1:
        raise refusal(
            f"{path} has the sheets {listed(filled, 20)}. Say which holds the patients: "
            f"{option('sheet', 'NAME')}.",
            ask={"sheet": next(iter(filled))},
        )
    return filled.popitem()[1] if filled else book.get_sheet_by_index(0)


def _is_notes(sheet: Any) -> bool:
    """Words alone, as in a cover sheet or a list of variables."""
    rows = sheet.to_python(nrows=SAMPLE)
    return len(rows) < SAMPLE and not any(is_number(label_of(cell)) for cells in rows for cell in cells)


def _check_size(path: Path) -> None:
    """Before it is opened: a sheet is held as a full rectangle, even for one stray cell in a far corner."""
    if not zipfile.is_zipfile(path):
        return limits.check_unpacked(path.stat().st_size, limits.WORKBOOK_BYTES, path)
    with zipfile.ZipFile(path) as archive:
        limits.check_unpacked(sum(each.file_size for each in archive.infolist()), limits.WORKBOOK_BYTES, path)
        for name in archive.namelist():
            with archive.open(name) as part:
                extent = _EXTENT.search(part.read(4096)) if name.startswith("xl/worksheets/") else None
            if extent and _column_number(extent[1]) * int(extent[2]) > limits.WORKBOOK_CELLS:
                raise InputError(
                    f"A sheet of {path} reaches to cell {(extent[1] + extent[2]).decode()}, and the limit is "
                    f"{limits.WORKBOOK_CELLS:,} cells. Copy the table to a new workbook, or save it as CSV."
                )


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("@")) * 26**place for place, letter in enumerate(reversed(letters)))
