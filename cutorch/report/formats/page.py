"""One HTML file that needs nothing else: no script, no font, no request."""

from functools import cache
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined, Template
from markupsafe import Markup

from cutorch.core.atomic import FileKind
from cutorch.report.canvas import inline_svg
from cutorch.report.document import FIRST_ROWS, Document, Plot


def _is_report(path: Path) -> bool:
    with path.open("rb") as file:
        return b'<p class="eyebrow">cutorch' in file.read(2**16)


KIND = FileKind("a report of cutorch", _is_report)


def write(document: Document, path: Path) -> None:
    page = _template().render(document=document)
    path.write_text(page, encoding="utf-8", errors="replace")


@cache
def _template() -> Template:
    loader = PackageLoader("cutorch.report.formats")
    environment = Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    environment.globals |= {
        "svg": _svg,
        "FIRST_ROWS": FIRST_ROWS,
        "kind_of": lambda block: type(block).__name__,
    }
    return environment.get_template("page.html")


def _svg(plot: Plot) -> Markup:
    """The only markup that escapes Jinja's escaping; matplotlib has escaped the text inside it."""
    return Markup(inline_svg(plot.draw, plot.size))
