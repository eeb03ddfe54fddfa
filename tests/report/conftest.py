import html
import re

import pytest

from cutorch.report.document import Table
from cutorch.report.outline import outline
from cutorch.report.request import Request
from cutorch.report.results import Results


@pytest.fixture(scope="session")
def sections_of():
    """The words of a written page, by section, with a plain minus and plain spaces."""

    def sections(path):
        found = re.findall(
            r'<section id="(\w+)">(.*?)</section>', path.read_text(encoding="utf-8"), re.DOTALL
        )
        texts = {name: html.unescape(re.sub("<[^>]*>", " ", source)) for name, source in found}
        return {name: " ".join(text.replace("−", "-").split()) for name, text in texts.items()}

    return sections


@pytest.fixture
def read(sections_of, tmp_path, monkeypatch):
    """The same for an analysis. Drawing is most of a page's cost, so it is done only on request."""

    def sections(analysis, drawn=False, **asked):
        with monkeypatch.context() as patch:
            if not drawn:
                patch.setattr("cutorch.report.formats.page.inline_svg", lambda *_: "")
            return sections_of(analysis.report(tmp_path / "report.html", **asked))

    return sections


@pytest.fixture(scope="session")
def tables_of():
    """A page's tables as they would be exported, by name, each indexed by its first column."""

    def tables(analysis, **asked):
        fit = analysis._fitted("report")
        request = Request.of(fit.cross_fitted.cohort, fit.cross_fitted.targets, **asked)
        blocks = [
            block for each in outline(Results.of(fit, analysis.summary_, request)) for block in each.blocks
        ]
        frames = {each.name: each.frame().infer_objects() for each in blocks if isinstance(each, Table)}
        return {name: frame.set_index(frame.columns[0]) for name, frame in frames.items()}

    return tables
