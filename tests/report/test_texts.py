"""The standing texts are templates, which no type checker reads, and some of their branches are rare."""

import pytest
from jinja2 import nodes
from known_truth import analyse, draw

from cutorch.report.request import Request
from cutorch.report.results import Results
from cutorch.report.texts import ENVIRONMENT, catalogue


@pytest.fixture(scope="module")
def given():
    analysis = analyse(draw(rows=300))
    scores = analysis._scored.scores
    results = Results(analysis._scored, analysis.summary_, Request.of(scores.cohort, scores.targets))
    return {"results": results} | {
        name: getattr(results, name) for name in ("words", "cohort", "account", "lead")
    }


@pytest.mark.parametrize("kind", ["sections", "tables", "figures", "assumptions", "methods"])
def test_every_text_compiles_and_asks_only_for_what_it_is_given(kind, given):
    for text in (text for entry in catalogue()[kind].values() for text in entry.values()):
        ENVIRONMENT.compile(text)
        for asked in ENVIRONMENT.parse(text).find_all(nodes.Getattr):
            if (name := getattr(asked.node, "name", None)) in given:
                assert asked.attr in dir(given[name]), text
