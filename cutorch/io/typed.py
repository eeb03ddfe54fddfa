"""Files that state their columns' types: Parquet, SAS, SPSS and Stata. Their rows are counted from 1."""

import codecs
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from cutorch.core import limits
from cutorch.core.errors import InputError, require
from cutorch.io.cells import label_of
from cutorch.io.format import FileFormat, option
from cutorch.io.request import Request
from cutorch.io.vocabulary import means_missing

ANSWERS = {0, 1, 2}  # The codes of a yes and a no.


def read_parquet(path: Path, format: FileFormat, request: Request) -> Iterator[pd.DataFrame]:
    from pyarrow import parquet

    try:
        with open(path, "rb") as source:
            file, done = parquet.ParquetFile(source), 0
            rows, ranges = file.metadata.num_rows, _named_ranges(file)
            stored = [name for name in file.schema_arrow.names if not name.startswith("__index_level_")]
            columns = request.columns([*stored, *ranges], rows).values()
            limits.check_size(rows, len(columns), str(path))
            names = [column.name for column in columns if column.name not in ranges]
            verbatim = [column.name for column in columns if column.verbatim]
            size = sum(file.metadata.row_group(at).total_byte_size for at in range(file.num_row_groups))
            limits.check_unpacked(size * len(names) // max(len(stored), 1), limits.UNPACKED_BYTES, path)
            size = request.rows or rows
            for part in file.iter_batches(size, columns=names) if rows > size else [file.read(names)]:
                for name, ids in ranges.items():
                    part = part.append_column(name, pa.array(ids[done : done + len(part)], pa.int64()))
                index = pd.RangeIndex(done + 1, (done := done + len(part)) + 1)
                # Not from the frame, in which whole numbers with a gap have become floats.
                texts = {name: _as_text(part[name].to_pylist(), index) for name in verbatim}
                yield part.to_pandas(ignore_metadata=True).set_axis(index).assign(**texts)
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{path} cannot be read as Parquet ({error}). Copy or export it again.") from None


def _named_ranges(file: Any) -> dict[str, range]:
    """The ids that pandas stored as an index such as 1, 2, 3, of which the file holds only the ends."""
    ranges = {
        str(index["name"]): range(index["start"], index["stop"], index["step"])
        for index in (file.schema_arrow.pandas_metadata or {}).get("index_columns", [])
        if isinstance(index, dict) and index["name"] not in (None, *file.schema_arrow.names)
    }
    return {name: ids for name, ids in ranges.items() if len(ids) == file.metadata.num_rows}


def read_labelled(kind: str, path: Path, format: FileFormat, request: Request) -> Iterator[pd.DataFrame]:
    """The table in a file of one of pyreadstat's kinds: "sas7bdat", "xport", "sav" or "dta"."""
    readstat = require("pyreadstat", "formats", "Reading SAS, SPSS and Stata files")
    encoding = format.encoding and codecs.lookup(format.encoding).name.replace("mac-roman", "macintosh")
    read = partial(getattr(readstat, f"read_{kind}"), str(path), encoding=encoding)
    try:
        _, about = read(metadataonly=True)
        columns = request.columns(about.column_names, about.number_rows or 0).values()
        limits.check_size(about.number_rows or 0, len(columns), str(path))
        tables = {} if format.value_labels is False else _value_labels(readstat, about, path, encoding)
        frame, _ = read(usecols=[column.name for column in columns], dates_as_pandas_datetime=True)
    except (readstat.ReadstatError, readstat.PyreadstatError, ValueError, OverflowError) as error:
        raise InputError(
            f"{path} cannot be read ({error}). Copy or export it again, with nothing but dates in a column "
            f"of dates; or, if its text is at fault, name the encoding, as in {option('encoding', 'latin1')}."
        ) from None
    frame.index = pd.RangeIndex(1, len(frame) + 1)
    for column in columns:
        if column.verbatim:
            frame[column.name] = _as_text(frame[column.name].tolist(), frame.index)
        elif table := tables.get(column.name):
            frame[column.name] = _with_labels(frame[column.name], table)
    yield frame


def _value_labels(readstat: Any, about: Any, path: Path, encoding: str | None) -> dict[str, dict[Any, str]]:
    """The labels of each column that has them. SAS keeps them in a catalog beside the data."""
    beside = {file.name.lower(): file for file in sorted(path.parent.glob("*.*"))}
    catalog = beside.get(f"{path.stem.lower()}.sas7bcat") or beside.get("formats.sas7bcat")
    if path.suffix.lower() != ".sas7bdat" or catalog is None:
        return about.variable_value_labels
    try:
        tables = readstat.read_sas7bcat(str(catalog), encoding=encoding)[1].value_labels
    except (readstat.ReadstatError, readstat.PyreadstatError, UnicodeError) as error:
        raise InputError(
            f"The catalog of value labels {catalog} cannot be read ({error}). Export it again, or read the "
            f"codes of {path.name} without it: {option('value_labels', False)}."
        ) from None
    return {name: tables[table] for name, table in about.variable_to_label.items() if table in tables}


def _with_labels(column: pd.Series, table: dict[Any, str]) -> pd.Series:
    """Labels for codes; but a measurement stays one if only its ends or its "unknown" are labelled.

    The table alone decides, not the rows, so that every chunk and every file of a study is read alike.
    """
    unknown = [code for code, label in table.items() if means_missing(label)]
    if column.dtype.kind in "iuf" or all(isinstance(each, int | float) for each in column.dropna().unique()):
        codes = [code for code in table if code not in unknown and not isinstance(code, str)]
        if set(codes) <= ANSWERS and codes:  # Beside 1 for "Given", 0 for "Not given" is an answer.
            codes += [code for code in unknown if code in ANSWERS]
        if len(codes) < 2 or (len(codes) == 2 and abs(codes[0] - codes[1]) > 2):
            return column.mask(column.isin(unknown)).astype(float)
    position, values = pd.factorize(column)
    labels = np.array([*(table.get(value, label_of(value)) for value in values), None], object)
    return pd.Series(labels[position], column.index, object)


def _as_text(cells: list[Any], index: pd.Index) -> pd.Series:
    return pd.Series([None if pd.isna(cell) else label_of(cell) or None for cell in cells], index, object)
