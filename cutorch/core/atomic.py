"""Writing a file whole or not at all."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from cutorch.core.errors import InputError


@contextmanager
def atomic(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A temporary path, which takes the place of `path` once the block has finished without an error."""
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        raise InputError(f"{path} is a folder or a device. Give the name of a file to write.")
    temporary = target.with_name(f".partial-{uuid.uuid4().hex[:12]}{target.suffix}")
    with writing_to(target.parent):
        temporary.touch()
    try:
        yield temporary
        flush(temporary)
        if target.exists():  # Results that were made private stay so.
            shutil.copymode(target, temporary)
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


@contextmanager
def writing_to(folder: Path) -> Iterator[None]:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        yield
    except OSError as error:
        raise InputError(f"Cannot write to the folder {folder}: {error.strerror}. Choose another.") from error


def flush(path: Path) -> None:
    with open(path, "rb+") as file:
        os.fsync(file.fileno())
