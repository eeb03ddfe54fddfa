"""The settings that settle what a file leaves open."""

from dataclasses import dataclass

from cutorch.core.errors import InputError

_MARKS = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": " ", "point": ".", "dot": "."}
_TRUTH = {"true": True, "false": False}


@dataclass(frozen=True)
class FileFormat:
    """How to read a file. Whatever is None is detected.

    Args:
        encoding: Of the text, such as "cp1250".
        separator: Between cells: one character, or "tab", "comma", "semicolon" or "space".
        decimal: The decimal mark: "." or ",", or "point" or "comma".
        sheet: A workbook's sheet: its name, or its number from 1.
        header_row: The row that names the columns, counted from 1.
        value_labels: False reads the codes of a SAS, SPSS or Stata file, and not their labels.
    """

    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    sheet: str | int | None = None
    header_row: int | None = None
    value_labels: bool | None = None

    def __post_init__(self) -> None:
        # The command line gives each of them as text.
        for name, meanings in (("separator", _MARKS), ("decimal", _MARKS), ("value_labels", _TRUTH)):
            value = getattr(self, name)
            object.__setattr__(self, name, meanings.get(str(value).lower(), value))
        separator, row = self.separator, str(self.header_row)
        for name, valid, wanted in (
            ("encoding", _is_encoding(self.encoding), "the name of a text encoding, such as utf-8 or cp1252"),
            ("separator", isinstance(separator, str) and len(separator) == 1 and separator not in '"\r\n',
             "one character, or tab, comma, semicolon or space"),
            ("decimal", self.decimal in (".", ","), "point or comma"),
            ("header_row", row.isdecimal() and int(row) > 0, "a row's number, counted from 1"),
            ("value_labels", isinstance(self.value_labels, bool), "true or false"),
        ):  # fmt: skip
            if getattr(self, name) is not None and not valid:
                raise InputError(f"{name} is {getattr(self, name)!r}. Give {wanted}.")
        object.__setattr__(self, "header_row", self.header_row and int(row))


def option(name: str, value: object) -> str:
    """One of these settings, as training, prediction and Python spell it."""
    typed = str(value).lower() if isinstance(value, bool) else value if str(value).isalnum() else repr(value)
    return (
        f"data.{name}={typed} (to predict: --{name.replace('_', '-')} {typed}; "
        f"in Python: FileFormat({name}={value!r}))"
    )


def _is_encoding(name: str | None) -> bool:
    try:
        return isinstance(name, str) and bool("a".encode(name))
    except (LookupError, ValueError):
        return False
