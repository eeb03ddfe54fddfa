"""The pieces that messages about data share."""

import re
import shlex
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

SHOWN = 5
LATER_START = (
    "To compare starting within a grace period with never starting, give treatment_time and grace in place "
    "of treatment (command line: data.treatment_time, data.grace)."
)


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
    """One setting, as Python and the command line spell it. Lists and dicts may hold labels or numbers."""
    shell = _for_shell(f"data.{name}={_spelled(value, shell=True)}")
    return f"{name}={_spelled(value, shell=False)} (command line: {shell})"


def encoder_setting(choices: dict[str, Any]) -> str:
    """Encoders by column, each a word or a block of columns, as Python and the command line spell them."""
    python = (
        f"{name!r}: {repr(each) if isinstance(each, str) else 'Vector({!r})'.format(each['columns'])}"
        for name, each in choices.items()
    )
    shell = (_for_shell(f"encoders.{name}={_spelled(each, shell=True)}") for name, each in choices.items())
    return f"encoders={{{', '.join(python)}}} (command line: {' '.join(shell)})"


def as_category(*names: str) -> str:
    _, _, shell = setting("categorical", names).partition(" (command line")
    return f"table.astype({dict.fromkeys(names, 'category')}) (command line{shell}"


def _for_shell(word: str) -> str:
    """A shell would take quotes off, expand brackets, or split at a space."""
    if re.fullmatch(r"[\w.=-]+", word):
        return word
    return shlex.quote(word) if re.search(r'["$`!\\]', word) else f'"{word}"'


def _spelled(value: object, shell: bool) -> str:
    comma, colon = (",", ":") if shell else (", ", ": ")
    if isinstance(value, dict):
        items = (
            f"{key if shell else repr(key)}{colon}{_spelled(each, shell)}" for key, each in value.items()
        )
        return "{" + comma.join(items) + "}"
    if isinstance(value, list | tuple):
        return "[" + comma.join(_spelled(each, shell) for each in value) + "]"
    text = str(value)
    if isinstance(value, bool):
        return text.lower() if shell else text
    if re.fullmatch(r"-?(0|[1-9][0-9]*)(\.[0-9]*[1-9])?", text):
        return text
    if not shell:
        return repr(text)
    if re.fullmatch(r"[A-Za-z_]\w*", text, re.ASCII) and text.lower() not in (
        "true",
        "false",
        "null",
        "inf",
        "nan",
    ):
        return text
    # Hydra's quoting: only a quote, and backslashes just before one, are escaped.
    escaped = re.sub(r"(\\*)('|$)", lambda found: found[1] * 2 + (found[2] and "\\'"), text)
    return f"'{escaped}'"


def _and_more(count: int) -> str:
    return f" and {count:,} more" if count > 0 else ""


LEAVE_OUT = "leave the column out with exclude (command line: data.exclude)"
