import html
import re

import pytest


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
def undrawn_page(monkeypatch):
    """For a test of the exported files, which have figures of their own."""
    monkeypatch.setattr("cutorch.report.formats.page.inline_svg", lambda *_: "")


@pytest.fixture
def read(sections_of, tmp_path, monkeypatch):
    """The same for an analysis. Drawing is most of a page's cost, so it is done only on request."""

    def sections(analysis, drawn=False, **asked):
        with monkeypatch.context() as patch:
            if not drawn:
                patch.setattr("cutorch.report.formats.page.inline_svg", lambda *_: "")
            return sections_of(analysis.report(tmp_path / "report.html", **asked))

    return sections
