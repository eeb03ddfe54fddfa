"""Every table and figure of a page as a file, for a manuscript."""

from pathlib import Path

import pandas as pd

from cutorch.core.atomic import FileKind, require_replaceable
from cutorch.core.findings import warn
from cutorch.report import canvas
from cutorch.report.document import Document, Plot, Table, Text
from cutorch.storage.results import run_folder, write_csv

CONTENTS, COLUMNS = "contents.csv", ["file", "title", "caption", "plan"]
ENCODING = "utf-8-sig"
"""Without a byte-order mark, Excel on Windows garbles −, ≤ and δ."""
TEXTS = ("warnings", "methods")
"""The sections whose paragraphs are written out too: a warning must travel with the numbers."""


def export(document: Document, folder: Path) -> None:
    """Write all the files or none. Only what an earlier export listed is replaced, or removed as outdated."""
    earlier, contents, illegible = listed_in(folder), [], []
    accepted = document.header.accepted
    marks = {"accepted": accepted} if accepted else {}
    caution = f" Serious findings that the analyst accepted: {accepted}." * bool(accepted)
    with run_folder(folder, overwrite=True) as staging:
        for section in document.sections:
            for each in section.blocks:
                if isinstance(each, Table):
                    table = each.frame().assign(population=each.population, **marks)
                    write_csv(table, staging / f"{each.name}.csv", encoding=ENCODING)
                    contents.append(
                        (f"{each.name}.csv", each.title, each.caption, section.mark, each.population)
                    )
                elif isinstance(each, Plot):
                    footer = f"Population: {each.population}.{caution}"
                    if not canvas.save(each.draw, each.size, staging / each.name, footer):
                        illegible.append(f"{each.name}.pdf")
                    for kind in ("pdf", "svg"):
                        contents.append(
                            (f"{each.name}.{kind}", each.title, each.note, section.mark, each.population)
                        )
            if section.id in TEXTS:
                texts = [
                    f"{each.strong} {each.text}".strip() for each in section.blocks if isinstance(each, Text)
                ]
                text = "\n\n".join([*texts, f"Population: {section.population}.{caution}"])
                (staging / f"{section.id}.txt").write_text(text + "\n", "utf-8", "replace")
                contents.append((f"{section.id}.txt", section.title, "", "", section.population))
        table = pd.DataFrame(contents, columns=[*COLUMNS, "population"]).assign(**marks)
        write_csv(table, staging / CONTENTS, encoding=ENCODING)
        exported = FileKind(
            "part of an earlier export", lambda path: bool(earlier) and path.name in {CONTENTS, *earlier}
        )
        for file in staging.iterdir():
            require_replaceable(folder / file.name, exported)
    for file in folder.iterdir():
        if file.name in earlier - set(table["file"]) and file.is_file():
            file.unlink()
    if illegible:
        warn(
            "fonts",
            f"No installed font has all the letters in {', '.join(illegible)}, so some are shown as boxes. "
            "Use the SVG files, whose text is drawn by the program that opens them.",
        )


def listed_in(folder: Path) -> set[str]:
    """The files of an earlier export, by its own account. A table of contents of another form lists none."""
    try:
        return set(pd.read_csv(folder / CONTENTS, usecols=COLUMNS)["file"])
    except (OSError, ValueError):
        return set()
