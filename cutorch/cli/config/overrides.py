"""Quoting on the user's behalf.

Hydra's grammar trips on `âge`, `dose (mg)` and `José/x.csv`, and reads `007` as the number 7. Where
the schema wants text, the value that the shell hands over is taken as it stands.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import fields, is_dataclass
from types import UnionType
from typing import Any, get_args, get_origin, get_type_hints

from hydra.core.override_parser.types import Quote, QuotedString

from cutorch.cli.config.schema import MAPPING_OR
from cutorch.core.errors import InputError

AS_SWEEP = "hydra.mode=MULTIRUN"
NAMED = ("hazards", "head")
"""The keys that hold a name, or a mapping of `name` and that model's settings."""
ASIDE = "settings_of"
"""Where `hazards.width=8` waits until the config is composed: in place, it would replace the name."""
ENCODER = re.compile(r"\+{0,2}encoders\.([^=]+)=(.*)", re.DOTALL)
WHOLE = re.compile(r"text|image|vector|records|\{.*\b(name|_target_)\s*:.*", re.DOTALL)
OVERRIDE = re.compile(r"(\+{0,2})([\w./@]+)=(.*)", re.DOTALL)
SWEEP_FUNCTION = re.compile(r"(choice|range|glob|sort|shuffle)\(.*\)")
QUOTED = re.compile(r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\"""")


def for_hydra(arguments: Sequence[str], schema: type, adding: bool = False) -> list[str]:
    """The arguments with their text quoted, and the flags last: Hydra takes none among the overrides.

    Args:
        adding: Whether to add keys that the config lacks, as one from an earlier release does.
    """
    kinds, sweep = keys_of(schema), is_sweep(arguments)
    overrides, flags = [], []
    for argument in arguments:
        if match := ENCODER.fullmatch(argument):
            overrides.append(_encoder(*match.groups()))
            continue
        if not (match := OVERRIDE.fullmatch(argument)):
            flags.append(argument)
            continue
        plus, key, value = match.groups()
        if "." in key and key.partition(".")[0] in NAMED:
            plus, key = "++", f"{ASIDE}.{key}"
        plus = "++" if key == "encoders" else plus
        if (kind := kinds.get(key)) in (str, list) and not (sweep and SWEEP_FUNCTION.fullmatch(value)):
            choices = _split(value) if sweep and key != "output_dir" else [value]
            # Hydra's mappings take no quoted keys, so one travels as text, and `value_of` reads it.
            mapped = key in keys_of(schema, mapped=True)
            value = ",".join(
                _text(each) if kind is str or (mapped and is_mapping(each)) else _list(each)
                for each in choices
            )
        overrides.append(f"{'++' if adding and key in kinds else plus}{key}={value}")
    return overrides + flags


def _encoder(key: str, value: str) -> str:
    """Set aside, as `hazards.width` is. A column's name may hold dots, and what Hydra takes in no key."""
    column, dot, setting = key.rpartition(".")
    if not dot or (setting != "name" and WHOLE.fullmatch(value)):
        return f"++{ASIDE}.encoders.choices.c{key.encode().hex()}={value}"
    value = _text(value) if setting in ("model", "columns") and not re.search("[,[]", value) else value
    return f"++{ASIDE}.encoders.settings.c{column.encode().hex()}.{setting}={value}"


def with_encoders(configured: Any, aside: Mapping[str, Any]) -> Any:
    """The config's `encoders`, with those of the command line."""
    if not aside or not isinstance(configured, Mapping | None):
        return configured
    choices, settings = (
        {bytes.fromhex(key[1:]).decode(): each for key, each in aside.get(part, {}).items()}
        for part in ("choices", "settings")
    )
    encoders = {**(configured or {}), **choices}
    for column, own in settings.items():
        given = encoders.get(column) or {}
        encoders[column] = {**(given if isinstance(given, Mapping) else {"name": given}), **own}
    return encoders


def is_sweep(arguments: Sequence[str]) -> bool:
    return not {"-m", "--multirun", AS_SWEEP}.isdisjoint(arguments)


def keys_of(schema: type, prefix: str = "", mapped: bool = False) -> dict[str, object]:
    """Each dotted key with its type, less any `| None` and any type of element.

    Args:
        mapped: Only the keys that take a mapping too.
    """
    keys: dict[str, object] = {}
    hints = get_type_hints(schema)
    for field in fields(schema):
        hint = field.metadata.get(MAPPING_OR, hints[field.name])
        kind = get_args(hint)[0] if isinstance(hint, UnionType) else hint
        if isinstance(kind, type) and is_dataclass(kind):
            keys |= keys_of(kind, f"{prefix}{field.name}.", mapped)
        elif field.metadata or not mapped:
            keys[prefix + field.name] = get_origin(kind) or kind
    return keys


def is_mapping(value: object) -> bool:
    return isinstance(value, str) and bool(re.fullmatch(r"\{(.*:.*|\s*)\}", value, re.DOTALL))


def value_of(typed: str) -> Any:
    """Text, a list or a mapping, from the way in which it is typed. Numbers stay text."""
    if typed.startswith("[") and typed.endswith("]"):
        return [value_of(item) for item in _split(typed[1:-1]) if item]
    if QUOTED.fullmatch(typed):  # Hydra doubles a backslash only before a quote.
        return re.sub(rf"(\\+)(?={typed[0]})", lambda run: run[1][: len(run[1]) // 2], typed)[1:-1]
    if not is_mapping(typed):
        return typed
    pairs = [_split(item, ":") for item in _split(typed[1:-1]) if item]
    if any(len(pair) != 2 for pair in pairs) or len({value_of(pair[0]) for pair in pairs}) < len(pairs):
        raise InputError(
            f"Cannot read {typed!r}. Write a mapping as {{a:1,b:[2,3]}}, with each name once, and with "
            "quotes around one that has a colon or a comma."
        )
    return {value_of(name): value_of(value) for name, value in pairs}


def as_typed(value: object, inner: bool = False) -> str:
    """The reverse of `value_of`."""
    if isinstance(value, Mapping):
        return "{" + ",".join(f"{as_typed(key, True)}:{as_typed(value[key], True)}" for key in value) + "}"
    if isinstance(value, list):
        return "[" + ",".join(as_typed(each, True) for each in value) + "]"
    text = str(value)
    special = r"""[,:()\[\]{}]|^['"\s]|\s$|^(null)?$""" if inner else r"""^['"{]|^null$"""
    return QuotedString(text, Quote.single).with_quotes() if re.search(special, text) else text


def _text(value: str) -> str:
    as_given = value == "null" or QUOTED.fullmatch(value)
    return value if as_given else QuotedString(value, Quote.single).with_quotes()


def _list(value: str) -> str:
    if value == "null":
        return value
    items = _split(value[1:-1]) if value.startswith("[") and value.endswith("]") else [value]
    return f"[{','.join(_text(item) for item in items if item)}]"


def _split(value: str, mark: str = ",") -> list[str]:
    """At the marks outside brackets and quotes. An apostrophe within a word opens no quote."""
    items, start, depth, place = [], 0, 0, 0
    while place < len(value):
        opens_item = not value[start:place].strip() or value[:place].rstrip()[-1] in "[{:,"
        if opens_item and (quoted := QUOTED.match(value, place)):
            place = quoted.end()
            continue
        depth = max(0, depth + (value[place] in "([{") - (value[place] in ")]}"))
        if value[place] == mark and depth == 0:
            items.append(value[start:place])
            start = place + 1
        place += 1
    return [item.strip() for item in (*items, value[start:])]
