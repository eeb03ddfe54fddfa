"""Writing results so that no failure damages earlier ones, and no text in them becomes a formula."""

import os
import re
import shutil
import time
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import pandas as pd

from cutorch.core.atomic import IN_USE, FileKind, atomic, finish, new_folder, staging_folder
from cutorch.core.errors import InputError

RECORD = "config.yaml"  # The first file to go and the last to come: a folder that has it holds one whole run.

# A spreadsheet that splits on semicolons or tabs starts a new cell there, whatever our quotes say.
_FORMULA = re.compile(r"""(^|[;\t\r\n])(?=[\s"]*[=+\-@＝＋－＠])|^(?=[\t\r])""")
_NUMBER = re.compile(r"[+-]?[0-9]+(\.[0-9]+)?")


def write_csv(
    frames: pd.DataFrame | Iterable[pd.DataFrame],
    path: str | os.PathLike[str],
    index: bool = False,
    kind: FileKind | None = None,
) -> None:
    """Write a table, or its chunks, whole or not at all. Text that looks like a formula gets a leading '.

    The file has a byte-order mark, without which Excel on Windows garbles all but ASCII.
    """
    with atomic(path, kind) as temporary, open(temporary, "w", encoding="utf-8-sig", newline="") as file:
        for number, frame in enumerate([frames] if isinstance(frames, pd.DataFrame) else frames):
            table = frame.reset_index(allow_duplicates=True) if index else frame.copy(deep=False)
            for position, dtype in enumerate(table.dtypes):
                if dtype.kind not in "biufmM":
                    cells = [_inert(cell) for cell in table.iloc[:, position].tolist()]
                    table.isetitem(position, pd.array(cells, object))
            header = [_inert(str(name)) for name in table.columns]
            table.to_csv(file, index=False, header=header if number == 0 else False, lineterminator="\n")


def _inert(cell: Any) -> Any:
    if not isinstance(cell, str) or _NUMBER.fullmatch(cell):
        return cell
    # The csv module quotes a line feed, but not always a lone carriage return.
    return _FORMULA.sub(r"\1'", cell).replace("\r\n", "\n").replace("\r", "\n")


@contextmanager
def replacing(folder: Path, own: Callable[[], Iterable[str | Path]]) -> Iterator[Path]:
    """A staging folder, whose files all move into `folder` once the block has finished without an error.

    The folder itself is not renamed: it may be the working folder or a mount, and hold the user's files.

    Args:
        own: Lists the earlier output's files, relative to `folder`. They all go, and no other is replaced.
    """
    with staging_folder(folder) as staging:
        yield staging
        files = [path.relative_to(staging) for path in staging.rglob("*") if path.is_file()]
        present = [path for path in [*folder.glob("*"), *folder.glob("*/*")] if path.is_file()]
        earlier = set(map(Path, own())).intersection(path.relative_to(folder) for path in present)
        refuse_foreign(folder, files, earlier)
        for name in files:
            finish(staging / name, folder / name)
        try:
            shutil.rmtree(set_aside(folder, earlier, staging, files), ignore_errors=True)
        except OSError as error:
            kept = staging.replace(folder / staging.name.replace(".partial", "new"))
            raise InputError(
                f"{error.filename or folder} cannot be replaced: {error.strerror}. {IN_USE}. The earlier "
                f"results are untouched, and the new ones are in {kept}."
            ) from error


def refuse_foreign(folder: Path, names: Iterable[Path], own: Collection[Path]) -> None:
    """Refuse to write a name that is taken by anything but one of the `own` files."""
    if foreign := [str(name) for name in names if name not in own and os.path.lexists(folder / name)]:
        raise InputError(
            f"{folder} holds {', '.join(foreign)}, which cutorch does not know as its own and so does not "
            "replace. Choose another folder, or remove those files."
        )


def set_aside(
    folder: Path, earlier: Collection[Path], staging: Path = Path(), files: Iterable[Path] = ()
) -> Path:
    """A new subfolder with the `earlier` files, whose place any `files` of `staging` take. All move, or none.

    The earlier files leave before any new one comes, so not even a kill can mix two runs.
    """
    aside, begun = new_folder(folder, time.strftime("earlier-%Y-%m-%d_%H-%M-%S-")), []
    moves = [(folder / name, aside / name) for name in sorted(earlier, key=Path(RECORD).__ne__)]
    moves += [(staging / name, folder / name) for name in sorted(files, key=Path(RECORD).__eq__)]
    try:
        for source, target in moves:
            target.parent.mkdir(exist_ok=True)
            begun.append((source, target))
            source.replace(target)
    except BaseException:
        for source, target in reversed(begun):
            if not source.exists():
                target.replace(source)
        shutil.rmtree(aside, ignore_errors=True)
        raise
    for emptied in {(folder / name).parent for name in earlier} - {folder}:
        with suppress(OSError):
            emptied.rmdir()
    return aside
