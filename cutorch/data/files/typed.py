"""Files that state their columns' types: Parquet, SAS, SPSS and Stata. Their rows are counted from 1."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from cutorch.core.errors import InputError, require
from cutorch.data import limits
from cutorch.data.cells import MISSING, ZERO_LABELS, folded, label_of, tidy
from cutorch.data.columns import find_columns
from cutorch.data.files.format import FileFormat, option

BATCH = 5_000_000  # Cells read at once.

_UNKNOWN = re.compile(r"missing|unknown|refused|don.?t know|not (done|known|available|recorded|measured)")


def read_parquet(
    path: Path, format: FileFormat, text_columns: Sequence[str], rows: int
) -> Iterator[pd.DataFrame]:
    from pyarrow import parquet

    try:
        with open(path, "rb") as source:
            file, done = parquet.ParquetFile(source), 0
            about = file.metadata
            limits.check_size(about.num_rows, about.num_columns, str(path))
            size = sum(about.row_group(each).total_byte_size for each in range(about.num_row_groups))
            limits.check_unpacked(size, limits.UNPACKED_BYTES, path)
            names = [name for name in file.schema_arrow.names if not name.startswith("__index_level_")]
            verbatim = find_columns(names, text_columns)
            batches = file.iter_batches(rows) if about.num_rows else [file.schema_arrow.empty_table()]
            for batch in batches:
                frame = batch.to_pandas(ignore_metadata=True).loc[:, lambda each: each.columns.isin(names)]
                # Not from the frame, in which whole numbers with a gap have become floats.
                frame = frame.assign(
                    **{name: _as_text(batch[name].to_pylist(), frame.index) for name in verbatim}
                )
                yield _numbered(frame, done)
                done += len(frame)
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{path} cannot be read as Parquet ({error}). Copy or export it again.") from None


def read_labelled(
    kind: str, path: Path, format: FileFormat, text_columns: Sequence[str], rows: int
) -> Iterator[pd.DataFrame]:
    """`kind` is one of pyreadstat's: "sas7bdat", "xport", "sav" or "dta"."""
    readstat = require("pyreadstat", "formats", "Reading SAS, SPSS and Stata files")
    read = getattr(readstat, f"read_{kind}")
    try:
        _, about = read(str(path), metadataonly=True, encoding=format.encoding)
        limits.check_size(about.number_rows or 0, about.number_columns, str(path))
        verbatim = find_columns(about.column_names, text_columns)
        tables = {} if format.value_labels is False else _value_labels(readstat, about, path, format)
        tables = {name: table for name, table in tables.items() if name not in verbatim}
        # Each read skips the rows before it anew, so small reads would take quadratic time.
        size, done = max(BATCH // max(about.number_columns, 1), 1), 0
        while True:
            frame, _ = read(str(path), row_offset=done, row_limit=size, encoding=format.encoding)
            limits.check_size(done + len(frame), frame.shape[1], str(path))
            frame = frame.assign(
                **{name: _as_text(frame[name].tolist(), frame.index) for name in verbatim},
                **{name: _with_labels(frame[name], table) for name, table in tables.items()},
            )
            frame = _numbered(frame, done)
            frame.attrs[ZERO_LABELS] = {name: tidy(table[0]) for name, table in tables.items() if 0 in table}
            for first in range(0, max(len(frame), not done), rows):
                yield frame.iloc[first : first + rows]
            done += len(frame)
            if len(frame) < size or done == about.number_rows:
                return
    except (readstat.ReadstatError, readstat.PyreadstatError, UnicodeError) as error:
        raise InputError(
            f"{path} cannot be read ({error}). Copy or export it again; or, if its text is at fault, name "
            f"the encoding, as in {option('encoding', 'latin1')}."
        ) from None


def _value_labels(readstat: Any, about: Any, path: Path, format: FileFormat) -> dict[str, dict[Any, str]]:
    """For each column that has them. SAS keeps them in a catalog, which we look for beside the data."""
    if path.suffix.lower() == ".sas7bdat":
        for catalog in (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")):
            if catalog.is_file():
                tables = readstat.read_sas7bcat(str(catalog), encoding=format.encoding)[1].value_labels
                return {
                    name: tables[each] for name, each in about.variable_to_label.items() if each in tables
                }
    return about.variable_value_labels


def _with_labels(column: pd.Series, table: dict[Any, str]) -> pd.Series:
    """Labels for codes; but a measurement stays one if only its ends or its "unknown" are labelled.

    The table alone decides, not the rows, so that every chunk and every file of a study is read alike.
    """
    unknown = [
        code for code, label in table.items() if _UNKNOWN.match(folded(label)) or folded(label) in MISSING
    ]
    if column.dtype.kind in "iuf" or all(isinstance(each, int | float) for each in column.dropna().unique()):
        codes = [code for code in table if code not in unknown and not isinstance(code, str)]
        if len(codes) < 2 or (len(codes) == 2 and abs(codes[0] - codes[1]) > 2):
            return column.mask(column.isin(unknown)).astype(float)
    position, values = pd.factorize(column)
    labels = np.array([*(table.get(value, label_of(value)) for value in values), None], object)
    return pd.Series(labels[position], column.index, object)


def _as_text(cells: list[Any], index: pd.Index) -> pd.Series:
    return pd.Series([None if pd.isna(cell) else label_of(cell) or None for cell in cells], index, object)


def _numbered(frame: pd.DataFrame, done: int) -> pd.DataFrame:
    return frame.set_axis(pd.RangeIndex(done + 1, done + len(frame) + 1))
