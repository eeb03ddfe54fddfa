"""From a file's bytes to its text."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

import numpy as np

from cutorch.core import limits
from cutorch.core.errors import InputError
from cutorch.core.findings import refusal
from cutorch.io.format import option

BLOCK = 2**21  # Bytes or characters read at once.
STRAY = "\ufeff\x1a"  # Joined files carry a byte-order mark each, and DOS ends a file with Ctrl-Z.
_MARKS = codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE
# A UTF-8 letter, a run of accents as other alphabets give, or a Mac's or DOS's letter inside a word.
_NOT_WESTERN = re.compile(
    rb"\xc3[\x80-\xbf]|[\xc0-\xff]{4}|[a-z][\x80-\x84\x86-\x8f\x9f\xa3\xa5\xb3\xb9][a-z]"
)


def survey(path: Path, encoding: str | None) -> tuple[str, int]:
    """The file's encoding, unless it is given, and at least as many lines as it has rows."""
    sample, size, lines = b"", 0, 1
    with _opened(path) as file:
        while block := file.read(BLOCK):
            limits.check_unpacked(size := size + len(block), limits.UNPACKED_BYTES, path)
            lines += int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n"))) or block.count(b"\r")
            if not sample and (b"\0" in block or not block.isascii()):
                sample = block + file.readline(BLOCK)
    is_marked = sample.startswith(_MARKS)  # That outranks a setting, which may be meant for another file.
    return encoding if encoding and not is_marked else _encoding_of(sample, path), lines


def _encoding_of(sample: bytes, path: Path) -> str:
    if sample.startswith(_MARKS[1:]):
        return "utf-16"
    if sample.count(0) > len(sample) / 4:
        return "utf-16-be" if sample[::2].count(0) > sample[1::2].count(0) else "utf-16-le"
    if b"\0" in sample:
        raise _no_table(path)
    if sample.decode(errors="ignore").encode() == sample:
        return "utf-8"
    if _NOT_WESTERN.search(sample):
        raise _undecodable(path, "UTF-8 or cp1252")
    return "cp1252"


@contextmanager
def open_text(path: Path, encoding: str) -> Iterator[TextIO]:
    try:
        with _opened(path) as file:
            yield io.TextIOWrapper(file, encoding, newline="")
    except UnicodeError:
        raise _undecodable(path, encoding) from None


def lines_of(file: TextIO, path: Path) -> Iterator[str]:
    while line := file.readline(limits.LINE_LENGTH):
        if len(line) == limits.LINE_LENGTH or "\0" in line:
            raise _no_table(path)
        yield line.strip(STRAY)


@contextmanager
def _opened(path: Path) -> Iterator[gzip.GzipFile | io.BufferedReader]:
    try:
        with open(path, "rb") as file:
            yield gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise InputError(f"{path} is cut short or damaged ({error}). Copy or compress it again.") from None


def _undecodable(path: Path, encoding: str) -> InputError:
    return refusal(
        f"{path} is not text in {encoding} throughout. Save it as CSV in UTF-8, or name its encoding, as in "
        f"{option('encoding', 'cp1250')}.",
        ask={"encoding": "cp1250"},
    )


def _no_table(path: Path) -> InputError:
    return InputError(
        f"{path} has NUL bytes, or a line of over {limits.LINE_LENGTH:,} characters: it is damaged, packed "
        "other than with gzip, or in a format such as R's. Save the table as CSV, Parquet or Excel."
    )
