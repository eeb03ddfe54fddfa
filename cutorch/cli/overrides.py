"""Quoting on the user's behalf.

Hydra's grammar trips on `âge`, `dose (mg)` and `José/x.csv`, and reads `007` as the number 7. Where
the schema wants text, the value that the shell hands over is taken as it stands.
"""

import re
from collections.abc import Sequence
from dataclasses import is_dataclass
from types import UnionType
from typing import get_args, get_origin, get_type_hints

from hydra.core.override_parser.types import Quote, QuotedString

AS_SWEEP = "hydra.mode=MULTIRUN"
OVERRIDE = re.compile(r"(\+{0,2})([\w./@]+)=(.*)", re.DOTALL)
SWEEP_FUNCTION = re.compile(r"(choice|range|glob|sort|shuffle)\(.*\)")
QUOTED = re.compile(r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\"""")


def for_hydra(arguments: Sequence[str], schema: type) -> list[str]:
    """The arguments with their text quoted, and the flags last: Hydra takes none among the overrides."""
    kinds, sweep = keys_of(schema), not {"-m", "--multirun", AS_SWEEP}.isdisjoint(arguments)
    overrides, flags = [], []
    for argument in arguments:
        if not (match := OVERRIDE.fullmatch(argument)):
            flags.append(argument)
            continue
        plus, key, value = match.groups()
        if (kind := kinds.get(key)) in (str, list) and not (sweep and SWEEP_FUNCTION.fullmatch(value)):
            choices = _split(value) if sweep and key != "output_dir" else [value]
            value = ",".join(map(_text if kind is str else _list, choices))
        overrides.append(f"{plus}{key}={value}")
    return overrides + flags


def keys_of(schema: type, prefix: str = "") -> dict[str, object]:
    """Each dotted key with its type, less any `| None` and any type of element."""
    keys: dict[str, object] = {}
    for name, hint in get_type_hints(schema).items():
        kind = get_args(hint)[0] if isinstance(hint, UnionType) else hint
        if isinstance(kind, type) and is_dataclass(kind):
            keys |= keys_of(kind, f"{prefix}{name}.")
        else:
            keys[prefix + name] = get_origin(kind) or kind
    return keys


def _text(value: str) -> str:
    return (
        value
        if value == "null" or QUOTED.fullmatch(value)
        else QuotedString(value, Quote.single).with_quotes()
    )


def _list(value: str) -> str:
    if value == "null":
        return value
    items = _split(value[1:-1]) if value.startswith("[") and value.endswith("]") else [value]
    return f"[{','.join(_text(item) for item in items if item)}]"


def _split(value: str) -> list[str]:
    """At the commas outside brackets and quotes. An apostrophe within a word opens no quote."""
    items, start, depth, place = [], 0, 0, 0
    while place < len(value):
        opens_item = not value[start:place].strip() or value[place - 1] in "[,"
        if opens_item and (quoted := QUOTED.match(value, place)):
            place = quoted.end()
            continue
        depth = max(0, depth + (value[place] in "([{") - (value[place] in ")]}"))
        if value[place] == "," and depth == 0:
            items.append(value[start:place])
            start = place + 1
        place += 1
    return [item.strip() for item in (*items, value[start:])]
