"""A report's numbers for other programs: as pandas tables, and as a folder of files for a manuscript."""

from pathlib import Path

import numpy as np
import pandas as pd

from cutorch.report import canvas
from cutorch.report.document import Document, Table, Text
from cutorch.storage.results import replacing, write_csv

CONTENTS, COLUMNS = "contents.csv", ["file", "title", "caption", "plan"]
TEXTS = ("warnings", "methods")
"""The sections whose paragraphs are written out too: a warning must travel with the numbers."""


def tables(document: Document) -> dict[str, pd.DataFrame]:
    """Each table under the name of its file; what each figure draws; and the numbers in the sentences."""
    found: dict[str, tuple[pd.DataFrame, str]] = {}
    for _, exhibit in document.exhibits():
        if isinstance(exhibit, Table):
            frame = exhibit.frame()
            cells = frame.iloc[:, 1:].replace("", np.nan).infer_objects()
            found[exhibit.name] = cells.set_axis(pd.Index(frame.iloc[:, 0])), exhibit.population
        elif exhibit.numbers is not None:
            found[f"{exhibit.name}_figure"] = exhibit.numbers.copy(), exhibit.population
    spoken = [(section.id, *pair) for section in document.sections for pair in section.numbers.items()]
    in_text = pd.DataFrame(spoken, columns=["section", "quantity", "value"]).astype({"value": float})
    found["in_text"] = in_text.set_index(["section", "quantity"]), document.sections[0].population
    for table, population in found.values():
        table.attrs |= {"population": population, "accepted": document.accepted}
    return {name: table for name, (table, _) in found.items()}


def export(document: Document, folder: Path) -> None:
    """Write all the files or none. Only what an earlier export listed is replaced, or removed as outdated."""
    marks, contents = {"accepted": document.accepted} if document.accepted else {}, []
    with replacing(folder, lambda: _earlier(folder)) as staging:
        for section, exhibit in document.exhibits():
            whom, stem = exhibit.population, staging / exhibit.name
            if isinstance(exhibit, Table):
                table = exhibit.frame().convert_dtypes().assign(population=whom, **marks)
                write_csv(table, stem.with_suffix(".csv"))
                caption, kinds = exhibit.grid().note, ["csv"]
            else:
                caption, kinds = exhibit.note, ["pdf", "svg"]
                files = {kind: stem.with_suffix(f".{kind}") for kind in kinds}
                canvas.save(exhibit.draw, exhibit.size, files, f"Population: {whom}. {document.caution}")
            contents += [
                (f"{stem.name}.{kind}", exhibit.title, caption, section.mark, whom) for kind in kinds
            ]
        for section in (section for section in document.sections if section.id in TEXTS):
            texts = [f"{block.strong} {block.text}" for block in section.blocks if isinstance(block, Text)]
            texts.append(f"Population: {section.population}. {document.caution}")
            (staging / f"{section.id}.txt").write_text("\n\n".join(map(str.strip, texts)), "utf-8", "replace")
            contents.append((f"{section.id}.txt", section.title, "", "", section.population))
        write_csv(
            pd.DataFrame(contents, columns=[*COLUMNS, "population"]).assign(**marks), staging / CONTENTS
        )


def _earlier(folder: Path) -> list[str]:
    """The files of an earlier export, by its own account. A table of contents of another form lists none."""
    try:
        return [CONTENTS, *pd.read_csv(folder / CONTENTS, usecols=COLUMNS, dtype=str)["file"].dropna()]
    except (OSError, ValueError):
        return []
