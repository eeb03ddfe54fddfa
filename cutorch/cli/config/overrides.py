"""Quoting on the user's behalf, so that names reach the config through Hydra's grammar as they were typed.

That grammar trips on `âge`, `dose (mg)` and `José/x.csv`, and reads `007` as the number 7. It takes no quotes
around a key, so an odd key travels in hexadecimal.
"""

import re
from collections.abc import Collection, Sequence
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser

from cutorch.cli.config.inputs import OWN, SETTINGS
from cutorch.cli.config.schema import keys_of
from cutorch.core.errors import InputError
from cutorch.core.wording import PLAIN_WORD, in_quotes
from cutorch.data.roles.table import ROLES
from cutorch.storage.runs import literal

AS_SWEEP = "hydra.mode=MULTIRUN"
ASIDE = "settings_of"
"""Where `hazards.width=8` waits until the config is composed: in place, it would replace the model's name."""
HEX = "_hex_"
QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
SCALAR = r"(?i)null|true|false|-?(0|[1-9][0-9]*)(\.[0-9]*)?(e-?[0-9]+)?"
SWEEP_FUNCTION = r"(choice|range|glob|sort|shuffle)\(.*\)"


def for_hydra(arguments: Sequence[str], schema: type, adding: bool = False) -> list[str]:
    """The arguments with their text quoted, and the flags last: Hydra takes none among the overrides.

    Args:
        adding: Whether to add keys that the config lacks, as one from an earlier release does.
    """
    keys, sweep = keys_of(schema), is_sweep(arguments)
    overrides, flags = [], []
    for argument in arguments:
        if not (match := re.fullmatch(r"(?s)(\+{0,2})([^-~=][^=]*)=(.*)", argument)):
            flags.append(argument)
            continue
        plus, key, value = match.groups()
        kinds = keys.get(key, ())
        if key.partition(".")[0] == "encoders" or OWN in value:
            plus, value = "++", _quoted(value, (list, dict), sweep, SCALAR)
        elif {str, list}.intersection(kinds):
            value = _quoted(value, kinds, sweep and key != "output_dir")
        if key in ("output_dir", "data.path"):  # These alone may hold another key's value.
            known = "[^}]*" if key == "output_dir" else "|".join(keys)
            value = re.sub(rf"(\\*)\1\\(\$\{{(?:{known})\}})", r"\1\2", value)
        if key.startswith(("hazards.", "head.", "encoders.", "logger.", "propensity.")):
            plus, key = "++", f"{ASIDE}.{_as_key(key)}"
        elif kinds and (adding or key.removeprefix("data.") in ROLES or dict in kinds):
            plus = "++"
        overrides.append(f"{plus}{key}={value}")
    return overrides + flags


def is_sweep(arguments: Sequence[str]) -> bool:
    return not {"-m", "--multirun", AS_SWEEP}.isdisjoint(arguments)


def _quoted(value: str, kinds: Collection[type], sweep: bool, bare: str = "null") -> str:
    """The value with quotes around each word but the `bare` ones. Brackets count if `kinds` allows them."""

    def as_value(word: str) -> str:
        return word if re.fullmatch(bare, word) else in_quotes(literal(_unquoted(word)))

    def as_part(found: re.Match[str]) -> str:
        word = found[1].strip()
        return f"{_as_key(_unquoted(word))}:" if found[2] else as_value(word)

    if sweep and re.fullmatch(SWEEP_FUNCTION, value):
        return value
    before = "(.*,)?" if sweep else ""
    if dict in kinds and re.fullmatch(rf"(?s){before}\{{(.*:.*|\s*)\}}.*", value):
        marks = r",\[\]{}:"
    elif list in kinds and re.fullmatch(rf"(?s){before}\[.*\]{'.*' * sweep}", value):
        marks = r",\[\]"
    elif sweep:
        marks = ","
    else:
        return as_value(value)
    start, inside = rf"(?:\([^()]*\)|[^\s{marks}])", rf"(?:\([^()]*\)|\[[^\[\]]*\]|[^{marks}])"
    quoted = re.sub(rf"((?:{QUOTED})(?=\s*(?:[{marks}]|$))|{start}{inside}*)(\s*:)?", as_part, value)
    quoted = re.sub(rf"({QUOTED})|,\s*(?=[,\]}}])", r"\1", quoted)  # A comma too many is no item.
    names = re.findall(r"(\w+):", re.sub(rf"{QUOTED}|(?<=.)\{{[^{{}}]*\}}", "", quoted))
    if len(set(names)) < len(names) and not sweep:  # Hydra would keep the last in silence.
        raise InputError(f"Cannot read {value!r}. Write a mapping as {{a:1,b:[2,3]}}, with each name once.")
    return quoted


def _unquoted(word: str) -> str:
    return OverridesParser.create().parse_rule(word, "primitive").text if re.fullmatch(QUOTED, word) else word


def _as_key(name: str) -> str:
    plain = re.fullmatch(f"(?!{HEX}){PLAIN_WORD}", name)
    return name if plain else HEX + name.encode(errors="surrogateescape").hex()


def from_hydra(config: Any) -> Any:
    """The composed config with its odd keys as they were typed, and what was set aside in its place."""
    if isinstance(config, list):
        return [from_hydra(part) for part in config]
    if not isinstance(config, dict):
        return config
    config = {_as_name(key): from_hydra(part) for key, part in config.items()}
    aside = config.pop(ASIDE, {})
    for key, value in sorted(aside.items(), key=lambda item: len(item[0].removesuffix(OWN))):
        name, _, setting = key.partition(".")
        if name != "encoders":
            config[name] = _with_setting(config.get(name), setting, value)
        elif isinstance(encoders := config.get(name) or {}, dict):
            config[name] = encoders | _encoder(setting, value, encoders)
    return config


def _with_setting(choice: Any, key: str, value: Any) -> dict[str, Any]:
    """A `_target_` takes the place of a name. A backbone's settings stand within it."""
    mapping, (name, _, inner) = _as_mapping(choice), key.partition(".")
    if name == "backbone" and inner:
        return mapping | {name: _with_setting(mapping.get(name), inner, value)}
    return {own: each for own, each in (mapping | {key: value}).items() if (key, own) != (OWN, "name")}


def _encoder(key: str, value: Any, encoders: dict[str, Any]) -> dict[str, Any]:
    """A column's encoder, whole or with one more setting. A column's name may hold dots."""
    column, dot, setting = key.rpartition(".")
    is_whole = {"name", OWN} & {*value} if isinstance(value, dict) else value in [*SETTINGS]
    if not dot or key in encoders or (is_whole and setting != "name"):
        return {key: value}
    return {column: _as_mapping(encoders.get(column)) | {setting: value}}


def _as_name(key: Any) -> Any:
    is_hex = isinstance(key, str) and key.startswith(HEX)
    return bytes.fromhex(key.removeprefix(HEX)).decode(errors="surrogateescape") if is_hex else key


def _as_mapping(choice: Any) -> dict[str, Any]:
    """A list of heads is a stack."""
    if isinstance(choice, list):
        return {"name": "stack", "heads": choice}
    return {"name": choice} if isinstance(choice, str) else choice or {}
