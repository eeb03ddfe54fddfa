"""Reading a file that the command line names."""

from collections.abc import Iterator
from dataclasses import fields

import pandas as pd

from cutorch.core.findings import warn
from cutorch.io import FileFormat, Request, idle_settings, read_pieces


def format_of(options: object) -> FileFormat:
    return FileFormat(**{field.name: getattr(options, field.name) for field in fields(FileFormat)})


def pieces(path: str, format: FileFormat, request: Request) -> Iterator[pd.DataFrame]:
    if idle := idle_settings(path, format):
        warn(
            "file",
            f"The setting of {' and '.join(idle)} is ignored: this kind of file needs none.",
        )
    return read_pieces(path, format, request)
