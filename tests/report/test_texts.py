"""The standing texts are templates, which no type checker reads, and some of their branches are rare."""

from dataclasses import fields

import pytest
from jinja2 import nodes

from cutorch.core.estimands import Target
from cutorch.data import Cohort
from cutorch.report.account import Account
from cutorch.report.results import Results
from cutorch.report.texts import ENVIRONMENT, catalogue
from cutorch.report.wording import Wording

GIVEN = {"results": Results, "words": Wording, "cohort": Cohort, "account": Account, "lead": Target}


@pytest.mark.parametrize("kind", ["sections", "tables", "figures", "assumptions", "methods"])
def test_every_text_compiles_and_asks_only_for_what_it_is_given(kind):
    for text in (text for entry in catalogue()[kind].values() for text in entry.values()):
        ENVIRONMENT.compile(text)
        for asked in ENVIRONMENT.parse(text).find_all(nodes.Getattr):
            if holder := GIVEN.get(getattr(asked.node, "name", None)):
                assert asked.attr in {*dir(holder), *(field.name for field in fields(holder))}, text
