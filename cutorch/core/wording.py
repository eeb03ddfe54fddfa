"""The pieces that messages about data share."""

import re
import shlex
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

SHOWN = 5
NUMBER = r"-?(0|[1-9][0-9]*)(\.[0-9]*[1-9])?"
PLAIN_WORD = r"(?ai:(?!(null|true|false|inf|nan)\Z)[a-z_]\w*)"  # Hydra reads it as text without quotes.
LEAVE_OUT = "leave the column out with exclude (command line: data.exclude)"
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
    return f"{name}={_in_python(value)} {_command_line({f'data.{name}': value})}"


def encoder_setting(choices: dict[str, Any]) -> str:
    """Encoders by column, each a word or a block of columns, as Python and the command line spell them."""
    python = (
        f"{name!r}: {repr(each) if isinstance(each, str) else 'Vector({!r})'.format(each['columns'])}"
        for name, each in choices.items()
    )
    typed = _command_line({f"encoders.{name}": each for name, each in choices.items()})
    return f"encoders={{{', '.join(python)}}} {typed}"


def as_category(*names: str) -> str:
    return f"table.astype({dict.fromkeys(names, 'category')}) {_command_line({'data.categorical': names})}"


def as_typed(value: object) -> str:
    """A value as the command reads it, before any quoting for a shell."""
    if isinstance(value, Mapping):
        return "{" + ",".join(f"{as_typed(key)}:{as_typed(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ",".join(map(as_typed, value)) + "]"
    if isinstance(value, bool):
        return str(value).lower()
    return str(value) if re.fullmatch(f"{NUMBER}|{PLAIN_WORD}", str(value)) else in_quotes(str(value))


def in_quotes(text: str) -> str:
    """Hydra's quoting: only a quote, and backslashes just before one, are escaped."""
    return "'" + re.sub(r"(\\*)('|\Z)", lambda found: found[1] * 2 + (found[2] and "\\'"), text) + "'"


def _command_line(settings: Mapping[str, object]) -> str:
    words = (_for_shell(f"{key}={as_typed(value)}") for key, value in settings.items())
    return f"(command line: {' '.join(words)})"


def _for_shell(word: str) -> str:
    """A shell would take quotes off, expand brackets, or split at a space."""
    if re.fullmatch(r"[\w.=-]+", word):
        return word
    return shlex.quote(word) if re.search(r'["$`!\\]', word) else f'"{word}"'


def _in_python(value: object) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key!r}: {_in_python(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_in_python, value)) + "]"
    return str(value) if isinstance(value, bool) or re.fullmatch(NUMBER, str(value)) else repr(str(value))


def _and_more(count: int) -> str:
    return f" and {count:,} more" if count > 0 else ""
