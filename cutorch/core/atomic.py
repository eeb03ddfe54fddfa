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
FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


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
    with staging_folder(target.parent) as staging:
        (temporary := staging / target.name).touch()
        yield temporary
        finish(temporary, target)
        try:
            temporary.replace(target)
        except PermissionError as error:
            raise OSError(error.errno, f"{error.strerror}. {IN_USE}", str(path)) from error


@contextmanager
def staging_folder(parent: Path) -> Iterator[Path]:
    """A hidden folder in `parent`. It is removed with all that the block leaves in it, even on a SIGTERM."""
    staging = new_folder(parent, ".partial-")
    default = signal.getsignal(signal.SIGTERM) == signal.SIG_DFL  # Which runs no `finally` block.
    if ours := default and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield staging
    except (OSError, RuntimeError) as error:
        cause = error.__context__ if isinstance(error, RuntimeError) else error  # torch hides it so.
        if isinstance(cause, OSError) and cause.errno in FULL:
            full = f"The disk is full ({cause.strerror}). Free some space, or write elsewhere"
            raise OSError(cause.errno, full, str(parent)) from error
        raise
    finally:
        shutil.rmtree(staging, ignore_errors=True)
        if ours:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)


def new_folder(parent: Path, prefix: str) -> Path:
    """Not `mkdtemp`: on Windows, files that are moved out of its folders stay closed to other users."""
    folder = parent / f"{prefix}{uuid.uuid4().hex[:12]}"
    try:
        folder.mkdir(parents=True)
    except OSError as error:
        raise InputError(f"Cannot write to the folder {parent}: {error.strerror}. Choose another.") from error
    return folder


def finish(new: Path, earlier: Path) -> None:
    """Flush a file to the disk, and give it the mode of the one that it replaces, which may be private."""
    with open(new, "rb+") as file:
        os.fsync(file.fileno())
    if earlier.is_file():
        shutil.copymode(earlier, new)
