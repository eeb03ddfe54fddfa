"""The document as a Word file: headings, paragraphs, tables and pictures, each in a named style.

The styles, the margins and the footer are those of `templates/report.docx`, which Word itself can edit.
"""

import io
import re
import zipfile
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import docx
import numpy as np
from docx.oxml import OxmlElement
from docx.shared import Emu, Inches, Mm

from cutorch.core.atomic import FileKind
from cutorch.report import canvas
from cutorch.report.document import Block, Cell, Document, Grid, Lead, Plot, Table, Term, Terms, Text
from cutorch.report.labels import capital

TEMPLATE = Path(__file__).parent / "templates" / "report.docx"
WIDTH, TALLEST = Mm(170), Mm(230)
"""What the template's margins leave of A4, and of its height beside a caption."""
TABLE = "Report Table"
NOT_XML = re.compile("[^\t\n\x20-\x7e\xa0-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")
"""Control characters, some of which open a field in Word, and whatever else XML cannot hold."""
PARAGRAPHS = {"heading": "Heading 2", "alert": "Warning", "reference": "Bibliography"}
LONGEST_LINE = 34
"""In letters. A cell with more is given no more room, and wraps."""
LONGEST_KEPT = 14
"""A table of no more rows than this is kept on one page."""


def _is_report(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as parts, parts.open("word/styles.xml") as styles:
            return f'"{TABLE}"'.encode() in styles.read(2**22)
    except (zipfile.BadZipFile, KeyError):
        return False


KIND = FileKind("a report of cutorch", _is_report)


def write(document: Document, path: Path) -> None:
    writer = Writer()
    writer.paragraph("Title", document.title)
    writer.paragraph("Subtitle", " · ".join([capital(document.kind), *document.facts]))
    writer.paragraph("Note", document.reading)
    writer.paragraph("Serious Warning", "", document.caution)
    for number, section in enumerate(document.sections):
        if number == document.main:
            writer.paragraph("Title", "Appendix")
            writer.file.paragraphs[-1].paragraph_format.page_break_before = True
        mark = section.mark and f" ({section.mark})"
        writer.paragraph("Heading 1", (section.title or section.link) + mark)
        for block in section.blocks:
            writer.block(block)
    about = writer.file.core_properties
    about.title = _clean(document.title)[:255]
    about.created = about.modified = datetime.now(UTC)
    writer.file.save(str(path))


class Writer:
    """Adds blocks at the end of a file."""

    def __init__(self) -> None:
        self.file = docx.Document(str(TEMPLATE))
        # Given a style's name, python-docx searches all the styles each time, which a table cannot afford.
        self.styles = {each.name: each.style_id for each in self.file.styles}

    def block(self, block: Block) -> None:
        match block:
            case Text():
                self.paragraph(PARAGRAPHS.get(block.style, "Body Text"), block.text, block.strong)
            case Terms() if "compact" in block.style:
                for term in block.terms:
                    self.paragraph("Setting", term.detail, f"{term.name}:")
            case Terms():
                self.questions(block.terms)
            case Lead():
                self.lead(block)
            case Plot():
                self.plot(block)
            case Table() if block.layout != "unprinted":
                self.table(block.title, block.grid())

    def paragraph(self, style: str, text: str, strong: str = "") -> None:
        if text or strong:
            paragraph = self._styled(self.file.add_paragraph(), style)
            self._run(paragraph, strong and f"{strong} ", "Strong")
            self._run(paragraph, text)

    def questions(self, terms: Sequence[Term]) -> None:
        for term in terms:
            self.paragraph("Question", term.name)
            self.paragraph("Body Text", term.detail, term.answer)

    def lead(self, lead: Lead) -> None:
        self.paragraph("Note", lead.label)
        self.paragraph("Finding", lead.headline)
        for card in lead.cards:
            rows = [[Cell(f"Effect ({card.unit})"), Cell(card.estimate, card.interval, style="strong")]]
            rows += [[Cell(name), Cell(value)] for name, value in card.lines]
            self.table(card.title, Grid([Cell("Measure"), Cell("Estimate")], rows, ""))
            self.paragraph("Verdict", card.verdict)
        self.questions(lead.terms)

    def plot(self, plot: Plot) -> None:
        picture, size = io.BytesIO(), plot.size
        canvas.save(plot.draw, size, {"png": picture})
        shown = Emu(int(size.width * min(Inches(0.9), WIDTH / size.width, TALLEST / size.height)))
        self.paragraph("Caption", plot.title)
        holder = self._styled(self.file.add_paragraph(), "Figure")
        holder.add_run().add_picture(picture, shown)._inline.docPr.set("descr", _clean(plot.title))
        holder.paragraph_format.keep_with_next = bool(plot.note)
        self.paragraph("Note", plot.note)

    def table(self, title: str, table: Grid) -> None:
        self.paragraph("Caption", title)
        grid = self.file.add_table(0, len(table.headings), TABLE)
        grid.autofit = False
        for column, share in zip(grid.columns, _shares(table), strict=True):
            column.width = Emu(int(share * WIDTH))
        styles = [
            "Table Text",
            *("Table Text" if each.style else "Table Number" for each in table.headings[1:]),
        ]
        headings = [Cell(heading.text, style="strong") for heading in table.headings]
        for number, row in enumerate([headings, *table.rows]):
            last = number == len(table.rows)
            kept = bool(table.note) if last else number == 0 or len(table.rows) <= LONGEST_KEPT
            for place, cell, style in zip(self._row(grid, number == 0), row, styles, strict=True):
                self._cell(place, cell, "Table Text Indented" if cell.style == "within" else style, kept)
        self.paragraph("Note", table.note)

    def _row(self, grid: Any, heading: bool) -> Sequence[Any]:
        """No row is split between pages, and the headings are repeated on each."""
        row = grid.add_row()
        row._tr.get_or_add_trPr().extend(map(OxmlElement, ["w:cantSplit", *["w:tblHeader"] * heading]))
        return row.cells

    def _cell(self, place: Any, cell: Cell, style: str, kept: bool) -> None:
        paragraph = self._styled(place.paragraphs[0], style)
        paragraph.paragraph_format.keep_with_next = kept or None
        self._run(paragraph, cell.text, "Strong" if cell.style in ("strong", "yes") else "")
        self._run(paragraph, cell.small and f"\n{cell.small}", "Detail")

    def _styled(self, paragraph: Any, style: str) -> Any:
        paragraph._p.style = self.styles[style]
        return paragraph

    def _run(self, paragraph: Any, text: str, style: str = "") -> None:
        if text:
            paragraph.add_run(_clean(text))._r.style = self.styles.get(style)


def _clean(text: str) -> str:
    return NOT_XML.sub(" ", text)


def _shares(table: Grid) -> np.ndarray:
    """Of the width, for each column: by its longest line, or its heading's longest word."""
    words = [max(map(len, cell.text.split()), default=0) for cell in table.headings]
    lines = [[max(len(cell.text), len(cell.small)) for cell in row] for row in table.rows]
    needed = 3 + np.max([words, *lines], axis=0).clip(max=LONGEST_LINE)
    return needed / needed.sum()
