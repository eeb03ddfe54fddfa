"""Choosing a file's reader, by its content where that shows."""

import os
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from cutorch.core import limits
from cutorch.core.errors import InputError
from cutorch.io.columns import as_list
from cutorch.io.delimited import read_delimited
from cutorch.io.format import FileFormat
from cutorch.io.request import Request
from cutorch.io.typed import read_labelled, read_parquet
from cutorch.io.workbook import read_workbook

Reader = Callable[[Path, FileFormat, Request], Iterator[pd.DataFrame]]

DETECT = FileFormat()

_BY_START: dict[bytes | tuple[bytes, ...], Reader] = {
    b"PAR1\x15": read_parquet,
    (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"): read_workbook,
    (b"$FL2", b"$FL3"): partial(read_labelled, "sav"),
    b"<stata_dta>": partial(read_labelled, "dta"),
    b"HEADER RECORD*": partial(read_labelled, "xport"),
}
_BY_SUFFIX: dict[str, Reader] = {
    ".parquet": read_parquet,
    ".dta": partial(read_labelled, "dta"),
    ".sas7bdat": partial(read_labelled, "sas7bdat"),
}
_HEEDED: dict[Reader, tuple[str, ...]] = {
    read_delimited: ("encoding", "separator", "decimal", "header_row"),
    read_workbook: ("decimal", "sheet", "header_row"),
    read_parquet: (),
}


def read_table(
    path: str | os.PathLike[str], format: FileFormat = DETECT, text_columns: Sequence[str] = ()
) -> pd.DataFrame:
    """A CSV, TSV, Parquet, Excel, SAS, SPSS or Stata file, indexed by the row numbers that its program shows.

    Args:
        text_columns: Columns to keep as they are written, such as a code of 1.10.
    """
    return pd.concat(read_pieces(path, format, Request(as_list(text_columns))))


def read_pieces(path: str | os.PathLike[str], format: FileFormat, request: Request) -> Iterator[pd.DataFrame]:
    """The table in pieces of at most `request.rows` rows. Text and Parquet are then never held whole."""
    file = Path(os.path.expanduser(path))
    size = request.rows or limits.ROWS
    for table in _reader(file)(file, format, request):
        _check_no_totals(table, file)
        yield from (table.iloc[first : first + size] for first in range(0, max(len(table), 1), size))


def idle_settings(path: str | os.PathLike[str], format: FileFormat) -> list[str]:
    """Those that are given, and mean nothing for this kind of file."""
    heeded = _HEEDED.get(_reader(Path(os.path.expanduser(path))), ("encoding", "value_labels"))
    return [name for name, value in vars(format).items() if value is not None and name not in heeded]


def _check_no_totals(table: pd.DataFrame, path: Path) -> None:
    """Refuse a last row that is headed "Total" and holds the sum of a column: it would pass for a patient."""
    if len(table) > 2 and table.shape[1] and "total" in str(table.iat[-1, 0]).casefold():
        above, last = table.select_dtypes("number").iloc[:-1], table.select_dtypes("number").iloc[-1]
        if (np.isclose(above.sum(), last) & (last > above.max())).any():
            raise InputError(f"Row {table.index[-1]:,} of {path} holds totals, and is no patient. Remove it.")


def _reader(path: Path) -> Reader:
    try:
        if not path.is_file():
            what = "is a folder or a stream, not a file" if path.exists() else "does not exist"
            raise InputError(f"{path} {what}. Give the path of a table; the working folder is {Path.cwd()}.")
        with open(path, "rb") as file:
            start = file.read(16)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check its permissions.") from None
    by_start = (reader for mark, reader in _BY_START.items() if start.startswith(mark))
    return next(by_start, _BY_SUFFIX.get(path.suffix.lower(), read_delimited))
