"""Reading the files that a command names. The `options` are a config's `data`, or those of `predict`."""

import os
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from cutorch.core.errors import InputError
from cutorch.core.findings import warn
from cutorch.core.wording import counted, listed
from cutorch.data import find_column
from cutorch.data.records import read_records, with_records
from cutorch.io import FileFormat, Request, idle_settings, read_pieces


def _format_of(options: Any) -> FileFormat:
    return FileFormat(**{field.name: getattr(options, field.name) for field in fields(FileFormat)})


def pieces(path: str, options: Any, request: Request) -> Iterator[pd.DataFrame]:
    if idle := idle_settings(path, _format_of(options)):
        warn("file", f"The setting of {' and '.join(idle)} is ignored: this kind of file needs none.")
    return read_pieces(path, _format_of(options), request)


def long_table(
    path: str, cohort: str | None, options: Any, key: str, read: Callable[..., pd.DataFrame]
) -> pd.DataFrame:
    """The file that `key` names. It is written as the `cohort`'s file is, but with no title or sheets."""
    format = replace(_format_of(options), sheet=None, header_row=None)
    if Path(path).suffixes != Path(cohort or path).suffixes:
        format = replace(format, separator=None)
    try:
        return read(path, format=format)
    except InputError as error:
        note = " That setting is for the cohort's file, though: save this table on its own, with no title."
        placed = "data.sheet" in str(error) or "data.header_row" in str(error)
        raise InputError(f"In {key}: {error}{note * placed}") from None


def joined(table: pd.DataFrame, path: str | None, options: Any, key: str) -> pd.DataFrame:
    """The table from the file `path`, with its patients' records."""
    records = long_table(options.records, path, options, key, partial(read_records, id=options.id))
    return with_records(table, records, id=options.id, start=options.start, dayfirst=options.dayfirst)


def with_paths(
    table: pd.DataFrame, columns: Iterable[str], file: str, or_text: Collection[str]
) -> pd.DataFrame:
    """Relative paths count from the folder of the table's file. In `or_text`, only what exists is a path."""
    folder, table = os.path.dirname(file), table.copy(deep=False)

    def placed(cell: object, surely: bool) -> object:
        if not isinstance(cell, str) or not cell.strip():
            return cell
        path = os.path.join(folder, cell.strip())
        return path if surely or os.path.exists(path) else cell

    for name in columns:
        label = find_column(table, name)
        table[label] = table[label].map(partial(placed, surely=name not in or_text))
    return table


def check_files(table: pd.DataFrame, columns: Iterable[str]) -> None:
    for column in (table[find_column(table, name)] for name in columns):
        lost = column[
            [isinstance(each, str) and each.strip() != "" and not os.path.isfile(each) for each in column]
        ]
        if len(lost):
            raise InputError(
                f"Column {column.name!r} names no file in {counted(len(lost), 'row')}: "
                f"{listed(lost.index.tolist())}. The first is {lost.iloc[0]}. A relative path counts from "
                "the table's folder. Correct or empty those cells."
            )
