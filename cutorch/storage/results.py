"""Writing results so that no failure damages earlier ones, and no text in them becomes a formula."""

import os
import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cutorch.core.atomic import atomic, flush, writing_to
from cutorch.core.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

RESULTS = ("effects.csv", "average_effects.csv", "report.html", "config.yaml", "model.ckpt")

# A spreadsheet that splits on semicolons or tabs starts a new cell there, whatever our quotes say.
_FORMULA = re.compile(r"""(^|[;\t\r\n])(?=[\s"]*[=+\-@＝＋－＠])|^(?=[\t\r])""")
_NUMBER = re.compile(r"[+-]?[0-9]+(\.[0-9]+)?")


def write_csv(
    frames: "pd.DataFrame | Iterable[pd.DataFrame]", path: str | os.PathLike[str], index: bool = False
) -> None:
    """Write a table, or its chunks, whole or not at all. Text that looks like a formula gets a leading '."""
    import pandas as pd

    with atomic(path) as temporary, open(temporary, "w", encoding="utf-8", newline="") as file:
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
def run_folder(path: str | os.PathLike[str], overwrite: bool) -> Iterator[Path]:
    """A staging folder, whose files move into `path` once the block has finished without an error."""
    folder = Path(path)
    _refuse_earlier(folder, RESULTS, overwrite)
    with writing_to(folder):
        staging = Path(tempfile.mkdtemp(prefix=".partial-", dir=folder))
    try:
        yield staging
        files = sorted(each.relative_to(staging) for each in staging.rglob("*") if each.is_file())
        _refuse_earlier(folder, files, overwrite)  # Another run may have finished meanwhile.
        # All that needs space comes first, so that a full disk cannot leave parts of two runs.
        for file in files:
            flush(staging / file)
            (folder / file).parent.mkdir(parents=True, exist_ok=True)
        for file in files:
            (staging / file).replace(folder / file)
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def _refuse_earlier(folder: Path, names: Iterable[str | Path], overwrite: bool) -> None:
    if not overwrite and (found := [str(name) for name in names if os.path.exists(folder / name)]):
        raise InputError(
            f"{folder} holds the results of an earlier run ({', '.join(found)}). Choose another output_dir, "
            "or replace them with overwrite=true."
        )
