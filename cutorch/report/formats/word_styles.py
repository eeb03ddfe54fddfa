"""An empty Word document with the report's named styles. The text itself carries no formatting."""

from typing import Any, NamedTuple

import docx
from docx.document import Document
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import parse_xml
from docx.oxml.ns import nsdecls, qn
from docx.shared import Mm, Pt, RGBColor

from cutorch.report.canvas import INK, MUTED, RULE

A4, MARGIN = (Mm(210), Mm(297)), Mm(20)
TABLE = "Report Table"
RIGHT, CENTRE = WD_ALIGN_PARAGRAPH.RIGHT, WD_ALIGN_PARAGRAPH.CENTER


class Look(NamedTuple):
    """A paragraph style. Lengths are in points; one that is `kept` stays on the page of the next."""

    size: float
    before: float = 0
    after: float = 0
    bold: bool = False
    colour: str = INK
    kept: bool = False
    align: WD_ALIGN_PARAGRAPH | None = None
    indent: float = 0
    fill: str = ""


LOOKS = {
    "Normal": Look(10.5),
    "Title": Look(22, after=6, bold=True),
    "Subtitle": Look(11, after=4, colour=MUTED),
    "Heading 1": Look(15, 20, 6, bold=True, kept=True),
    "Heading 2": Look(12, 12, 3, bold=True, kept=True),
    "Body Text": Look(10.5, after=7),
    "Caption": Look(10, 12, 4, bold=True, kept=True),
    "Footer": Look(9, colour=MUTED, align=RIGHT),
    "Finding": Look(13, after=6, bold=True, kept=True),
    "Verdict": Look(10.5, 4, 6, bold=True),
    "Question": Look(10.5, 6, 1, bold=True, colour=MUTED, kept=True),
    "Note": Look(9, 3, 8, colour=MUTED),
    "Setting": Look(9, after=2),
    "Bibliography": Look(9, after=3),
    "Warning": Look(10, 4, 6, fill="FDF5E6"),
    "Serious Warning": Look(10, 4, 6, fill="FBECEA"),
    "Figure": Look(10, kept=True),
    "Table Text": Look(8.5),
    "Table Text Indented": Look(8.5, indent=9),
    "Table Number": Look(8.5, align=RIGHT),
    "Table Span": Look(8.5, align=CENTRE),
}


def blank() -> Document:
    file = docx.Document()
    for mode in file.settings.element.xpath(".//w:compatSetting[@w:name='compatibilityMode']"):
        mode.set(qn("w:val"), "15")  # The template is Word 2010's, which would open in compatibility mode.
    for name, look in LOOKS.items():
        style = (
            file.styles[name] if name in file.styles else file.styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH)
        )
        _dress(style, look)
        style.base_style = None if name == "Normal" else file.styles["Normal"]
    detail = file.styles.add_style("Detail", WD_STYLE_TYPE.CHARACTER).font
    detail.size, detail.color.rgb = Pt(7.5), RGBColor.from_string(MUTED[1:])
    _ruled(file.styles.add_style(TABLE, WD_STYLE_TYPE.TABLE).element)
    sheet = file.sections[0]
    sheet.page_width, sheet.page_height = A4
    sheet.left_margin = sheet.right_margin = sheet.top_margin = sheet.bottom_margin = MARGIN
    sheet.footer.paragraphs[0]._p.append(element("fldSimple", 'w:instr="PAGE"', "<w:r><w:t>1</w:t></w:r>"))
    return file


def element(tag: str, attributes: str = "", content: str = "") -> Any:
    """For what python-docx has no method. Never give it a user's text."""
    return parse_xml(f"<w:{tag} {nsdecls('w')} {attributes}>{content}</w:{tag}>")


def _dress(style: Any, look: Look) -> None:
    style.element._remove_rPr()  # The template's own fonts and spacing.
    font, lines = style.font, style.paragraph_format
    if look.fill:  # First, since Word wants it before the spacing.
        style.element.get_or_add_pPr().append(element("shd", f'w:val="clear" w:fill="{look.fill}"'))
    font.name, font.size, font.bold = "Calibri", Pt(look.size), look.bold or None
    font.color.rgb = RGBColor.from_string(look.colour[1:])
    lines.space_before, lines.space_after, lines.line_spacing = Pt(look.before), Pt(look.after), 1.05
    lines.keep_with_next, lines.alignment, lines.left_indent = look.kept, look.align, Pt(look.indent)


def _ruled(style: Any) -> None:
    """As a journal sets a table: rules above, under the headings and below, and none upright."""

    def rule(side: str, colour: str = INK) -> str:
        return f'<w:{side} w:val="single" w:sz="4" w:space="0" w:color="{colour[1:]}"/>'

    padding = {"top": 30, "left": 50, "bottom": 30, "right": 50}
    margins = "".join(f'<w:{side} w:w="{size}" w:type="dxa"/>' for side, size in padding.items())
    rules = rule("top") + rule("bottom") + rule("insideH", RULE)
    style.append(
        element("tblPr", "", f"<w:tblBorders>{rules}</w:tblBorders><w:tblCellMar>{margins}</w:tblCellMar>")
    )
    first = f"<w:tcPr><w:tcBorders>{rule('bottom')}</w:tcBorders></w:tcPr>"
    style.append(element("tblStylePr", 'w:type="firstRow"', first))
