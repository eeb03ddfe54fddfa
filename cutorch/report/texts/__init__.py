"""The report's standing texts, as data: titles, captions, layouts, assumptions and the methods.

Each is a Jinja template in a TOML file. It is given `results`, `words`, `cohort`, `account`, `lead`,
`planned`, `overlap` and whatever its block is `about`. Users' words are only ever values, never templates.
"""

import re
import tomllib
from collections import defaultdict
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import Environment, StrictUndefined, Template

from cutorch.report.document import Block, Plot, Section, Table, Text
from cutorch.report.labels import capital, listed
from cutorch.report.numerals import count
from cutorch.report.results import Results

FOLDER = Path(__file__).parent
ENVIRONMENT = Environment(undefined=StrictUndefined)
ENVIRONMENT.filters |= {"capital": capital, "listed": listed, "number": count}


@cache
def catalogue() -> dict[str, dict[str, Any]]:
    """The entries of every TOML file of the report and the designs, by their kind and then their name."""
    found: dict[str, dict[str, Any]] = defaultdict(dict)
    for file in sorted(FOLDER.parents[1].rglob("*.toml")):
        for kind, entries in tomllib.loads(file.read_text("utf-8")).items():
            found[kind] |= entries
    return found


def texts_of(kind: str, name: str, results: Results, /, **about: Any) -> dict[str, Any]:
    """The fields of one entry, filled in. Numbered blocks, such as `curves_2`, share an entry."""
    entry = catalogue()[kind].get(name) or catalogue()[kind][name.rpartition("_")[0]]
    about |= {
        key: getattr(results, key) for key in ("words", "cohort", "account", "lead", "planned", "overlap")
    }
    about |= {"results": results}
    return {field: re.sub("  +", " ", _template(text).render(about)).strip() for field, text in entry.items()}


def completed(section: Section, results: Results) -> Section:
    """The section with its texts and those of its exhibits, and without its empty tables.

    Every exhibit gets a population, which its title names too if the report has more than one.
    """
    texts = texts_of("sections", section.id, results, **section.about)
    texts["population"] = texts.get("population") or results.whom
    blocks: list[Block] = [Text(opening)] if (opening := texts.pop("opening", "")) else []
    for block in section.blocks:
        if isinstance(block, Table | Plot):
            kind = "tables" if isinstance(block, Table) else "figures"
            own = texts_of(kind, block.name, results, **block.about)
            own["population"] = own.get("population") or texts["population"]
            own["title"] += f" ({own['population']})" * results.overlap
            block = replace(block, **own)
        if not isinstance(block, Table) or len(block.columns[0].data):
            blocks.append(block)
    return replace(section, blocks=blocks, **texts)


@cache
def _template(text: str) -> Template:
    return ENVIRONMENT.from_string(" ".join(text.split()))
