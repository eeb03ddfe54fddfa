"""The pieces that messages about data share."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

SHOWN = 5


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def quoted(value: object) -> str:
    """A cell or a name, short and with no control character."""
    if isinstance(value, float | np.floating):
        return "empty" if np.isnan(value) else f"{value:.10g}"
    if isinstance(value, str):
        return repr(str(value) if len(value) <= 60 else value[:57] + "...")
    return "empty" if value is None or value is pd.NA or value is pd.NaT else str(value)


def listed(values: Iterable[object], shown: int = SHOWN) -> str:
    values = list(values)
    return ", ".join(map(quoted, values[:shown])) + _and_more(len(values) - shown)


def cells_at(column: pd.Series, where: np.ndarray) -> str:
    """The first offending cells, by the index that the user knows: "row 3 (-1), row 8 (empty)"."""
    found = np.flatnonzero(where)
    first = column.iloc[found[:SHOWN]]
    cells = ", ".join(f"row {quoted(row)} ({quoted(value)})" for row, value in first.items())
    return cells + _and_more(len(found) - SHOWN)


def setting(name: str, value: object) -> str:
    """One setting, as Python and the command line spell it."""
    if isinstance(value, bool):
        python, shell = str(value), str(value).lower()
    else:
        python = str(value) if str(value).lstrip("-").isdecimal() else repr(value)
        shell = str(value) if str(value).isalnum() else python
    return f"{name}={python} (command line: data.{name}={shell})"


def _and_more(count: int) -> str:
    return f" and {count:,} more" if count > 0 else ""


LEAVE_OUT = "leave the column out (command line: list the others in data.covariates)"
