"""Every table and figure of a page as a file, for a manuscript."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from cutorch.core.findings import warn
from cutorch.report import canvas
from cutorch.report.document import Plot, Section, Table, Text
from cutorch.storage.results import run_folder, write_csv

CONTENTS = "contents.csv"
ENCODING = "utf-8-sig"
"""Without a byte-order mark, Excel on Windows garbles −, ≤ and δ."""
TEXTS = ("serious", "warnings", "methods")
"""The sections whose paragraphs are written out too: a warning must travel with the numbers."""


def export(sections: Sequence[Section], folder: Path) -> None:
    """All or none. What an earlier export listed and this one lacks is removed, and nothing else."""
    earlier, contents, illegible = listed_in(folder), [], []
    with run_folder(folder, overwrite=True) as staging:
        for section in sections:
            for each in section.blocks:
                if isinstance(each, Table):
                    write_csv(each.frame(), staging / f"{each.name}.csv", encoding=ENCODING)
                    contents.append((f"{each.name}.csv", each.title, each.note, section.mark))
                elif isinstance(each, Plot):
                    if not canvas.save(each.draw, each.size, staging / each.name):
                        illegible.append(f"{each.name}.pdf")
                    for kind in ("pdf", "svg"):
                        contents.append((f"{each.name}.{kind}", each.title, each.note, section.mark))
            if section.id in TEXTS:
                texts = (each for each in section.blocks if isinstance(each, Text))
                text = "\n\n".join(f"{each.strong} {each.text}".strip() for each in texts)
                (staging / f"{section.id}.txt").write_text(text + "\n", "utf-8", "replace")
                contents.append((f"{section.id}.txt", section.title, "", ""))
        table = pd.DataFrame(contents, columns=["file", "title", "caption", "plan"])
        write_csv(table, staging / CONTENTS, encoding=ENCODING)
    for file in folder.iterdir():
        if file.name in earlier - {name for name, *_ in contents} and file.is_file():
            file.unlink()
    if illegible:
        warn(
            "fonts",
            f"No installed font has all the letters in {', '.join(illegible)}, so some are shown as boxes. "
            "Use the SVG files, whose text is drawn by the program that opens them.",
        )


def listed_in(folder: Path) -> set[str]:
    """The files of an earlier export, by its own account."""
    try:
        return set(pd.read_csv(folder / CONTENTS, usecols=["file"])["file"])
    except (OSError, ValueError):
        return set()
