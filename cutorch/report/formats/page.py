"""One HTML file that needs nothing else: no script, no font, no request."""

from collections.abc import Sequence
from functools import cache
from itertools import groupby
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined, Template
from markupsafe import Markup

from cutorch.core.atomic import atomic
from cutorch.fitting.fit import Fit
from cutorch.inference.summary import Summary
from cutorch.report.canvas import inline_svg
from cutorch.report.document import Plot
from cutorch.report.formats import files
from cutorch.report.outline import header, outline
from cutorch.report.request import Request, check_name, export_folder
from cutorch.report.results import Results

SHOWN_ROWS = 24
"""A table much longer than this folds the rest away."""
MOST_ROWS = 150
"""A longer table shows only its first rows: the rest are for the export."""


def write_report(fit: Fit, summary: Summary, path: Path, time_unit: str | None, **asked: Any) -> Path:
    check_name(path)
    request = Request.of(fit.cross_fitted.cohort, fit.cross_fitted.targets, time_unit, **asked)
    with atomic(path) as temporary:
        results = Results.of(fit, summary, request)
        sections = outline(results)
        page = _template().render(header=header(results), sections=sections)
        temporary.write_text(page, encoding="utf-8", errors="replace")
        if request.export:
            files.export(sections, export_folder(path))
    return path


@cache
def _template() -> Template:
    environment = Environment(
        loader=PackageLoader("cutorch.report.formats"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals |= {"svg": _svg, "spans": _spans, "kind_of": lambda block: type(block).__name__}
    environment.globals |= {"SHOWN_ROWS": SHOWN_ROWS, "MOST_ROWS": MOST_ROWS}
    return environment.get_template("page.html")


def _svg(plot: Plot) -> Markup:
    """The only markup that escapes Jinja's escaping; matplotlib has escaped the text inside it."""
    return Markup(inline_svg(plot.draw, plot.size))


def _spans(headings: Sequence[str]) -> list[tuple[str, int]]:
    return [(heading, len(list(run))) for heading, run in groupby(headings)]
