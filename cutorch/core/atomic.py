"""Writing a file whole or not at all."""

import errno
import os
import shutil
import signal
import sys
import threading
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from cutorch.core.errors import InputError

IN_USE = "If another program has the file open, close it"
FULL: dict[int | None, str] = {
    errno.ENOSPC: "The disk is full",
    errno.EDQUOT: "Your quota on this disk is full",
    errno.EFBIG: "The disk takes no file of this size",
}


class FileKind(NamedTuple):
    """A kind of file that this package writes: its name in a message, and a test of an existing file."""

    name: str
    recognises: Callable[[Path], bool]


def require_replaceable(path: str | os.PathLike[str], kind: FileKind | None = None) -> None:
    """Refuses a path that holds anything but an empty file or, if `kind` is given, a file of that kind."""
    target = Path(path)
    if target.exists() and not target.is_file():
        raise InputError(f"{path} is a folder or a device. Give the name of a file to write.")
    if kind and target.exists() and target.stat().st_size and not kind.recognises(target):
        raise InputError(
            f"{path} exists and is not {kind.name}, so it is not replaced. Choose another name, or remove it."
        )


@contextmanager
def atomic(path: str | os.PathLike[str], kind: FileKind | None = None) -> Iterator[Path]:
    """A temporary path, which takes the place of `path` once the block has finished without an error.

    With `kind`, only a file of that kind is replaced.
    """
    require_replaceable(path, kind)
    target = Path(os.path.realpath(path))
    temporary = target.with_name(f".partial-{uuid.uuid4().hex[:12]}{target.suffix}")
    with _unwinding_on_sigterm():
        with writing_to(target.parent):
            temporary.touch()
        try:
            with naming_a_full_disk(target.parent):
                yield temporary
                flush(temporary)
                keep_mode(target, temporary)
                try:
                    temporary.replace(target)
                except PermissionError as error:
                    raise OSError(error.errno, f"{error.strerror}. {IN_USE}", str(path)) from error
        finally:
            temporary.unlink(missing_ok=True)


@contextmanager
def staging_folder(parent: Path) -> Iterator[Path]:
    """A hidden folder in `parent`, which is removed with all that the block leaves in it."""
    with _unwinding_on_sigterm():
        with writing_to(parent):
            staging = new_folder(parent, ".partial-")
        try:
            yield staging
        finally:
            shutil.rmtree(staging, ignore_errors=True)


def new_folder(parent: Path, prefix: str) -> Path:
    """Not `mkdtemp`: on Windows, files that are moved out of its folders stay closed to other users."""
    folder = parent / f"{prefix}{uuid.uuid4().hex[:12]}"
    folder.mkdir()
    return folder


@contextmanager
def _unwinding_on_sigterm() -> Iterator[None]:
    """By default a SIGTERM ends Python without running `finally` blocks. A program's own handler stays."""
    default = signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
    if ours := default and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        if ours:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)


@contextmanager
def writing_to(folder: Path) -> Iterator[None]:
    try:
        with naming_a_full_disk(folder):
            folder.mkdir(parents=True, exist_ok=True)
            yield
    except OSError as error:
        way_out = "" if error.errno in FULL else " Choose another."
        raise InputError(f"Cannot write to the folder {folder}: {error.strerror}.{way_out}") from error


@contextmanager
def naming_a_full_disk(folder: Path) -> Iterator[None]:
    """Libraries hide it: torch raises a RuntimeError about a position in its archive."""
    try:
        yield
    except (OSError, RuntimeError) as error:
        cause: BaseException | None = error
        while cause is not None and not (isinstance(cause, OSError) and cause.errno):
            cause = cause.__context__
        if not isinstance(cause, OSError) or cause.errno not in FULL:
            raise
        full = f"{FULL[cause.errno]} ({os.strerror(cause.errno or 0)}). Free some space, or write elsewhere"
        raise OSError(cause.errno, full, str(folder)) from error


def keep_mode(earlier: Path, new: Path) -> None:
    """Results that were made private stay so."""
    if earlier.is_file():
        shutil.copymode(earlier, new)


def flush(path: Path) -> None:
    with open(path, "rb+") as file:
        os.fsync(file.fileno())
