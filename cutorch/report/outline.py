"""What is on the page, and in what order."""

from collections.abc import Iterator

import numpy as np

from cutorch.core.findings import noting
from cutorch.core.memory import give_back
from cutorch.core.serious import SERIOUS
from cutorch.core.wording import counted
from cutorch.inference.queries import HAZARD_RATIOS
from cutorch.report.document import Document, Section
from cutorch.report.labels import CODE, OFF, ON, capital, listed
from cutorch.report.privacy import few
from cutorch.report.results import Results
from cutorch.report.sections import (
    assumptions,
    averages,
    checks,
    conventional,
    encoders,
    findings,
    methods,
    patients,
    sensitivity,
    subgroups,
    validation,
)
from cutorch.report.sections.exploratory import individuals, policy, whom
from cutorch.report.texts import completed

MOST_NAMED = 4
"""Of the arms in the title."""


def outline(results: Results) -> Document:
    """The whole report. A serious finding of one of its own analyses is printed, and does not stop it."""
    with noting() as raised:
        earlier = len(raised.found)
        main, appendix = _sections(results)
    further = [finding for finding in (*results.raised, *raised.found[earlier:]) if finding.serious]
    main.insert(1 + results.fit.outside, checks.warnings(results, further))
    sections = [completed(section, results) for section in main + appendix]
    sections.append(completed(methods.section(results, sections), results))
    reference, *others = results.words.arms
    compared = listed(others) if len(others) < MOST_NAMED else f"{len(others)} arms"
    title = f"{capital(compared)} against {reference}"
    accepted = "; ".join(f"{SERIOUS[key]} ({key})" for key in results.summary.diagnostics.accepted)
    return Document(
        _kind(results), title, _facts(results), " ".join(_reading(results)), accepted, sections, len(main)
    )


def _sections(results: Results) -> tuple[list[Section], list[Section]]:
    """The main result, and the appendix."""
    planned = [subgroups.section(results)] if results.request.subgroups else []
    undoing, explored = [sensitivity.section(results)], _explored(results.explored())
    inputs = [encoders.section(results)] if results.encoded else []
    refused = HAZARD_RATIOS.refusal(results.cohort.design)
    beside = [] if refused else [conventional.section(results)]
    designed = [section for part in results.cohort.design for section in part.sections(results)]
    briefed = undoing + inputs + designed, beside, planned + explored
    briefs = ([term for section in some for term in section.brief] for some in briefed)
    effects, scales = averages.sections(results)
    validated = [validation.section(results)] if results.fit.outside else []
    return [*validated, findings.section(results, *briefs), effects, *planned], [
        scales,
        *beside,
        *designed,
        *inputs,
        *undoing,
        patients.section(results),
        *explored,
        checks.section(results),
        *results.account.sections,
        assumptions.section(results),
    ]


def _explored(results: Results) -> list[Section]:
    if not results.cohort.x.shape[1] and not results.encoded:
        return [individuals.without_covariates()]
    found = individuals.Heterogeneity(results)
    sections = [found.section(), whom.section(results, found)]
    give_back(len(results.cohort))
    return [*sections, policy.section(results, found)]


def _kind(results: Results) -> str:
    if results.fit.outside:
        return "validation on outside data"
    usual = "randomised trial" if results.randomised else "observational analysis"
    return ", ".join(filter(None, [results.account.kind or usual, results.account.qualifier]))


def _facts(results: Results) -> list[str]:
    cohort, hidden = results.cohort, patients.hidden_ends(results.cohort)[0, 0]
    counts = {
        "patient": len(cohort),
        "event": 0 if hidden else np.count_nonzero(cohort.cause),
        "recurrence": 0 if few(recurrences := len(cohort.recurrences.time)) else recurrences,
        "covariate": len(cohort.encoding.names),
        "encoded input": len(results.encoded),
        "cluster": 0 if cohort.cluster is None else cohort.cluster.max() + 1,
        "excluded row": 0 if any(map(few, cohort.flow.values())) else sum(cohort.flow.values()),
    }
    return [counted(int(number), noun) for noun, number in counts.items() if number]


def _reading(results: Results) -> Iterator[str]:
    words, coding = results.words, results.cohort.coding
    yield f"Unless they are marked otherwise, the results are about {results.whom}."
    coded = all(CODE.fullmatch(label) or label.lower() in ON + OFF for label in coding.arms)
    if coded and len(coding.arms) == 2 and not words.seen and coding.treatment not in words.printed.levels:
        yield (
            f"{capital(words.arms[1])} means that {words.quoted([coding.treatment])} is {coding.arms[1]}; "
            f"{words.arms[0]}, that it is {coding.arms[0]}."
        )
    yield from results.account.reading
    if words.time_unit is None:
        yield f"Times are in the unit of the column {words.quoted([coding.time])}, which was not named."
