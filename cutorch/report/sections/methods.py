"""The methods of this run, ready for a paper; and where to find what a checklist asks for."""

import platform
from collections.abc import Collection
from importlib import metadata
from typing import Any

from cutorch.core.estimands import Estimand
from cutorch.core.serious import SERIOUS
from cutorch.core.version import __version__
from cutorch.encoders import Image, Records, Vector
from cutorch.encoders import Text as Notes
from cutorch.fitting.plans import LearnerPlan
from cutorch.heads.stack import members, name_of
from cutorch.report import columns
from cutorch.report.document import Block, Section, Table, Term, Terms, Text
from cutorch.report.labels import capital, first, listed, quoted
from cutorch.report.numerals import count
from cutorch.report.privacy import told
from cutorch.report.results import Results
from cutorch.report.texts import FOLDER, catalogue, texts_of
from cutorch.report.wording import Wording

PACKAGES = ("torch", "pytorch-lightning", "lightgbm", "scikit-learn", "numpy", "pandas", "scipy")
MOST_NAMED = 100
READ_THROUGH = {
    Notes: "word counts",
    Image: "fixed filters",
    Records: "the codes’ hierarchy, recency and values, and a small network",
    Vector: "its numbers, and their factors and clusters",
}


def section(results: Results, sections: Collection[Section]) -> Section:
    """It follows the other `sections`, whose texts are complete. The references are those that it cites."""
    paragraphs = _paragraphs(results, sections)
    works = (line.split("\t") for line in (FOLDER / "references.tsv").read_text("utf-8").splitlines())
    blocks: list[Block] = [
        *(Text(text, "prose") for text in paragraphs if text),
        Text("References", "heading"),
    ]
    blocks += [Text(work, "reference") for citation, work in works if citation in " ".join(paragraphs)]
    links = {section.id: section.link for section in sections} | {"methods": "Methods"}
    rows = [
        (item, *row[:-1], links[row[-1]])
        for item, row in catalogue()["checklist"].items()
        if row[-1] in links
    ]
    titles = ["What is asked for", "STROBE", "CONSORT 2010", "PATH", "Section"]
    checklist = Table("checklist", list(map(columns.text, titles, zip(*rows, strict=True))))
    blocks += [Text("Settings of this run", "heading"), _settings(results), checklist]
    return Section("methods", blocks)


def learner(results: Results) -> str:
    """How the individual effects were modelled, as prose."""
    chosen, names, model = results.scores.modifiers, catalogue()["names"], results.fit.model
    inputs = ["the covariates"] * bool(results.cohort.encoding.names) + results.words.named(results.encoded)
    about: dict[str, Any] = {"learner": "", "heads": []}
    if results.fit.plan:
        plan = LearnerPlan.of(*(model.settings[key] for key in ("cut", "learner", "head")))
        heads = [name_of(each) for each in members(plan.head)] * (plan.learner != "plugin")
        about |= {
            "learner": names["learners"][model.predictor.learner.name],
            "transformation": names["transformations"][plan.cut],
            "heads": [names["heads"].get(head, head) for head in heads],
        }
    inputs = inputs if chosen is None else results.words.named(chosen)
    return texts_of("methods", "learner", results, inputs=inputs, **about)["sentence"]


def _paragraphs(results: Results, sections: Collection[Section]) -> list[str]:
    cohort, words, names = results.cohort, results.words, results.cohort.encoding.names
    horizons, encoders = results.scores.horizons, results.fit.plan.encoders if results.fit.plan else {}
    about = {
        "left_out": [f"{told(rows)} {why}" for why, rows in cohort.flow.items()],
        "adjusted": [
            listed(first(words.named(names), MOST_NAMED)),
            listed([f"“{name}” (read through {_read_through(each)})" for name, each in encoders.items()]),
        ],
        "quantities": [_kind(target.estimand, words) for target in results.targets],
        "horizons": [
            words.moment(time) + f" ({count(time)} days)" * bool(words.years(time)) for time in horizons
        ],
        "version": __version__,
        "plan": results.fit.plan,
        "named": lambda model: catalogue()["names"]["models"].get(type(model).__name__, type(model).__name__),
        "sections": sections,
        "accepted": quoted([SERIOUS[key] for key in results.summary.diagnostics.accepted]),
    }
    return list(texts_of("methods", "paragraphs", results, **about).values())


def _read_through(encoder: Any) -> str:
    how = next((words for kind, words in READ_THROUGH.items() if isinstance(encoder, kind)), "")
    how = how or f"the analyst’s module {type(encoder.module).__name__}"
    if not isinstance(encoder, Notes | Image):
        return how
    if encoder.finetune:
        return f"{how} and the pretrained {encoder.model_name}, tuned"
    frozen = f", with the frozen embedding of {encoder.model_name}" if encoder.model else ""
    return f"{how} and a small network{frozen}"


def _kind(estimand: Estimand, words: Wording) -> str:
    if estimand.recurrent:
        return f"the {words.quantity(estimand)}"
    if estimand.cause is not None:
        return "restricted mean time lost" if estimand.in_time else "cumulative incidence"
    return "restricted mean " * estimand.in_time + words.free(estimand.in_time)


def _settings(results: Results) -> Terms:
    cohort, roles, words = results.cohort, results.account.roles, results.words
    installed = {name: found.version for name in PACKAGES for found in metadata.distributions(name=name)}
    versions = {"cutorch": __version__, "Python": platform.python_version(), **installed}
    details = {
        "Columns": ", ".join(f"{role} {words.quoted([name])}" for role, name in roles.items() if name),
        "Excluded on request": words.quoted(cohort.excluded),
        "Left out as unusable": words.quoted(cohort.left_out),
        **results.summary.settings,
        "Versions": ", ".join(f"{name} {version}" for name, version in versions.items()),
    }
    return Terms([Term(capital(name), text) for name, text in details.items() if text], "terms compact")
