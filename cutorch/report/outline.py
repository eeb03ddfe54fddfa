"""What is on the page, and in what order."""

from dataclasses import replace

import numpy as np

from cutorch.core.findings import noting
from cutorch.core.memory import give_back
from cutorch.core.serious import SERIOUS
from cutorch.report.document import Document, Header, Plot, Section, Table
from cutorch.report.labels import CODE, OFF, ON, capital, listed
from cutorch.report.numerals import count
from cutorch.report.privacy import few
from cutorch.report.results import Results
from cutorch.report.sections import (
    averages,
    checks,
    conventional,
    design,
    encoders,
    findings,
    methods,
    patients,
    sensitivity,
    subgroups,
    weights,
)
from cutorch.report.sections.exploratory import individuals, policy, whom
from cutorch.report.sections.scales import Scales

MOST_NAMED = 4
"""Of the arms in the title, and of the causes under it."""


def outline(results: Results) -> Document:
    """The whole report. A serious finding of one of its own analyses is printed, and does not stop it."""
    with noting() as raised:
        earlier = len(raised.found)
        first, *sections = _sections(results)
    further = [each for each in (*results.raised, *raised.found[earlier:]) if each.serious]
    sections = [first, checks.warnings(results, further), *sections]
    sections.append(methods.section(results, sections))
    return Document(_header(results), [_with_populations(each, results) for each in sections])


def _with_populations(section: Section, results: Results) -> Section:
    """The section, with each table's and figure's population named. Where there are two, titles say which."""

    def named(block: Table | Plot) -> Table | Plot:
        whom = block.population or section.population or results.whom
        title = block.title if results.population.name == "all" else f"{block.title} ({whom})"
        return replace(block, population=whom, title=title)

    blocks = [named(each) if isinstance(each, Table | Plot) else each for each in section.blocks]
    return replace(section, blocks=blocks, population=section.population or results.whom)


def _sections(results: Results) -> list[Section]:
    scales = Scales.of(results)
    planned = [subgroups.section(results, scales)] if results.request.subgroups else []
    undoing, explored = [sensitivity.section(results, scales)], _explored(results)
    inputs = [encoders.section(results)] if results.encoded else []
    beside = [conventional.section(results)] if results.cohort.start is None else []
    briefed = undoing + inputs, beside, planned + explored
    briefs = ([term for each in some for term in each.brief] for some in briefed)
    return [
        findings.section(results, scales, *briefs),
        averages.section(results, scales),
        *beside,
        *planned,
        *inputs,
        *undoing,
        patients.section(results),
        *explored,
        checks.section(results),
        *([weights.section(results)] if results.cohort.sequential else []),
        design.section(results),
    ]


def _explored(results: Results) -> list[Section]:
    if not results.cohort.x.shape[1] and not results.encoded:
        return [individuals.without_covariates()]
    found = individuals.Heterogeneity.of(results)
    sections = [found.section(), whom.section(results, found)]
    give_back(len(results.cohort))
    return [*sections, policy.section(results, found)]


def _header(results: Results) -> Header:
    cohort, words, coding = results.cohort, results.words, results.cohort.coding
    kind = "randomised trial" if results.randomised else "observational analysis"
    kind += "" if cohort.deviated is None else ", per protocol"
    kind = kind if cohort.start is None else "emulated trial"
    others = listed(words.arms[1:]) if cohort.arms <= MOST_NAMED else f"{cohort.arms - 1} arms"
    events = np.bincount(cohort.cause, minlength=len(coding.causes) + 1)[1:]
    named = [f"events ({words.cause(label)})" for label in coding.causes]
    if not 1 < len(events) <= MOST_NAMED or patients.hidden_ends(cohort)[0][1:].any():
        named, events = ["events"], events.sum(keepdims=True)
    covariates = len(cohort.encoding.names)
    facts = [(count(len(cohort)), "patients"), *zip(map(count, events), named, strict=True)]
    if few(events.sum()) or few(len(cohort) - events.sum()):
        del facts[1:]
    facts.append((count(covariates), "covariate" if covariates == 1 else "covariates"))
    if inputs := len(results.encoded):
        facts.append((count(inputs), "encoded input" if inputs == 1 else "encoded inputs"))
    if cohort.cluster is not None:
        facts.append((count(cohort.cluster.max() + 1), "clusters"))
    if cohort.flow and not any(map(few, cohort.flow.values())):
        facts.append((count(sum(cohort.flow.values())), "rows left out"))
    reading = [f"Unless they are marked otherwise, the results are about {results.whom}."]
    coded = all(CODE.fullmatch(each) or each.lower() in ON + OFF for each in coding.arms)
    if cohort.arms == 2 and coded and cohort.start is None and coding.treatment not in words.printed.levels:
        reading.append(
            f"{capital(words.arms[1])} means that {words.quoted([coding.treatment])} is {coding.arms[1]}; "
            f"{words.arms[0]}, that it is {coding.arms[0]}."
        )
    if cohort.deviated is not None:
        reading.append("Events after a patient left their treatment are not counted.")
    if words.time_unit is None:
        reading.append(
            f"Times are in the unit of the column {words.quoted([coding.time])}, which was not named."
        )
    kind = "validation on outside data" if results.cross_fitted.fold is None else kind
    accepted = "; ".join(f"{SERIOUS[key]} ({key})" for key in results.summary.diagnostics.accepted)
    return Header(kind, f"{capital(others)} against {words.arms[0]}", facts, " ".join(reading), accepted)
