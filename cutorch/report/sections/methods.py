"""The methods of this run, ready for a paper; and where to find what a checklist asks for."""

import platform
from collections.abc import Collection, Iterator
from functools import cache
from importlib import metadata
from pathlib import Path

from cutorch.core.estimands import Estimand
from cutorch.core.serious import SERIOUS
from cutorch.core.version import __version__
from cutorch.report import columns
from cutorch.report.document import Block, Section, Table, Term, Terms, Text
from cutorch.report.labels import capital, listed, quoted
from cutorch.report.numerals import count
from cutorch.report.privacy import told
from cutorch.report.results import Results
from cutorch.report.sections import encoders
from cutorch.report.sections.exploratory.individuals import EXPLORATORY
from cutorch.report.wording import Wording

PACKAGES = ("torch", "pytorch-lightning", "lightgbm", "scikit-learn", "numpy", "pandas", "scipy")
MOST_NAMED = 100
WORKS = Path(__file__).with_name("references.tsv")
"""Each work that the methods may cite, after the words with which a sentence cites it."""
HAZARDS = {
    "HazardNetwork": "a weighted ensemble of penalised linear models and a neural network",
    "LogisticHazard": "logistic-hazard networks",
}
CHECKLIST = (
    ("The flow of rows, and exclusions", "13", "13, 16", "", "patients"),
    ("Baseline, missing values and follow-up", "14", "15", "", "patients"),
    ("Events in each arm", "15", "17a", "", "patients"),
    ("Unadjusted and adjusted effects, absolute and relative", "16", "17", "overall effect", "averages"),
    ("Planned subgroups, with a test for interaction", "12b, 17", "12b, 18", "", "subgroups"),
    ("Sensitivity analyses", "12e, 17", "18", "", "sensitivity"),
    ("Effects by baseline risk and predicted effect", "17", "18", "risk and effect models", "heterogeneity"),
    ("Calibration and concordance", "", "", "model performance", "checks"),
    ("Statistical methods", "11, 12", "12", "", "methods"),
)
"""Each with its items in STROBE and in CONSORT 2010, its topic in PATH, and its section."""


def section(results: Results, sections: Collection[Section]) -> Section:
    further, explored = (
        [each.method for each in sections if each.method and (each.mark == EXPLORATORY) == side]
        for side in (False, True)
    )
    parts = [_data(results), [*_estimation(results), *_plan(results)], further, explored, _warnings(results)]
    paragraphs = [text for each in parts if (text := " ".join(each))]
    blocks: list[Block] = [Text(each, "prose") for each in paragraphs]
    works = (line.split("\t") for line in WORKS.read_text("utf-8").splitlines())
    cited = [Text(work, "reference") for citation, work in works if citation in " ".join(paragraphs)]
    blocks += [
        Text("References", "heading"),
        *cited,
        Text("Settings of this run", "heading"),
        _settings(results),
    ]
    links = {section.id: section.link for section in sections} | {"methods": "Methods"}
    rows = [(*row[:-1], links[row[-1]]) for row in CHECKLIST if row[-1] in links]
    note = (
        "Only you can give the design, setting, dates, eligibility, sample size, randomisation, blinding, "
        "harms, registration and funding, and any patients who were left out before this file was made."
    )
    titles = ["What is asked for", "STROBE", "CONSORT 2010", "PATH", "Section"]
    table = list(map(columns.text, titles, zip(*rows, strict=True)))
    blocks.append(Table("checklist", "For a reporting checklist", table, note, "folded"))
    return Section("methods", "Methods", "Methods", blocks)


def _data(results: Results) -> Iterator[str]:
    cohort, words = results.cohort, results.words
    coding, names = cohort.coding, cohort.encoding.names
    clusters = "" if cohort.cluster is None else f" in {count(cohort.cluster.max() + 1)} clusters"
    patients = f"{count(len(cohort))} patients{clusters}"
    compared = f"We compared {listed(words.arms[1:])} with {words.arms[0]} in {patients}"
    left_out = listed([f"{told(rows)} {why}" for why, rows in cohort.flow.items()])
    yield f"{compared}, after leaving out {left_out}." if left_out else f"{compared}."
    yield from results.account.data
    if results.randomised:
        yield (
            "The probabilities of treatment were taken as known."
            if results.weighted
            else "Treatment was assigned at random."
        )
    if len(coding.causes) > 1:
        yield f"{capital(listed([words.cause(each) for each in coding.causes]))} were competing events."
    if coding.desirable:
        yield f"{capital(listed([words.cause(each) for each in coding.desirable]))} counted as desirable."
    more = [f"{count(len(names) - MOST_NAMED)} more covariates"] * (len(names) > MOST_NAMED)
    adjusted = [listed(words.named(names[:MOST_NAMED]) + more), listed(list(encoders.in_words(results)))]
    yield f"We adjusted for {', and for '.join(filter(None, adjusted)) or 'no covariates'}."
    if results.encoded:
        yield "Whatever an encoder learnt from the treatment or the outcome, it learnt within each fold."
    if missing := int(cohort.covariates.isna().any(axis=1).sum()):
        yield (
            f"Patients with a missing covariate ({told(missing)}) were kept, with an indicator for each "
            "covariate that had missing values."
        )


def _estimation(results: Results) -> Iterator[str]:
    cohort, words, settings, account = (
        results.cohort,
        results.words,
        results.summary.settings,
        results.account,
    )
    horizons = [
        f"{words.moment(each)} ({count(each)} days)" if words.years(each) else words.moment(each)
        for each in results.cross_fitted.horizons
    ]
    quantities = listed(list(dict.fromkeys(_kind(each.estimand, words) for each in results.targets)))
    yield (
        f"We estimated absolute differences in {quantities} at {listed(horizons)}, by counterfactual "
        f"censoring unbiased transformations (Xu et al. 2024), with cutorch {__version__}."
    )
    if any(each.estimand.separable for each in results.targets):
        yield "Direct and indirect effects are separable effects (Stensrud et al. 2022)."
    processes = [f"the event{'s' if len(words.causes) > 1 else ''}", "censoring", *account.processes]
    hazards, propensity = settings.get("Hazard model", "").split("(")[0], settings.get("Propensity", "")
    propensity = "a neural network" if propensity == "neural network" else propensity
    yield (
        f"The discrete-time hazards of {listed(processes)} were modelled given the arm and the covariates"
        + f" by {HAZARDS.get(hazards, hazards)}" * bool(hazards)
        + (
            "."
            if results.randomised
            else f", and the propensity score{f' by {propensity}' * bool(propensity)}."
        )
    )
    if "Cross-fitting" in settings:
        folds, splits = settings["Cross-fitting"].split(";")[0].split(", ")
        repeated = "" if splits == "1 split" else f", averaged over {splits.replace(' ', ' random ')}"
        yield (
            f"The models were cross-fitted in {folds}{repeated} (Chernozhukov et al. 2018). Each "
            "patient’s predictions came from coefficients fitted without that patient, but the weights by "
            "which an ensemble’s members were combined were chosen on the out-of-fold predictions of all."
        )
    yield from account.models
    errors = "derived from the influence function"
    if cohort.cluster is not None:
        errors = "cluster-robust, with a leverage correction and t quantiles"
    weights = ", with sample weights" if cohort.weighted else ""
    yield (
        f"Average effects are means of {account.scores} influence values{weights}, and their standard "
        f"errors are {errors}."
    )
    if results.population.name == "overlap":
        yield "Since overlap was poor, they are given for the overlap population (Li et al. 2018)."
        yield (
            "In other populations, where an arm all but lacked a kind of patient, the variance was raised to "
            "that of a mean of as many such patients as the arm had."
        )
    elif account.averaged_over:
        yield account.averaged_over
    yield f"Unadjusted effects were estimated from {account.curves} (Aalen and Johansen 1978)."
    yield (
        "Intervals are two-sided 95% confidence intervals, and those of ratios were computed on the log "
        "scale."
    )
    if cohort.arms > 2:
        own = ", except that of the primary comparison" if len(results.request.planned) == 1 else ""
        yield f"The intervals of an outcome’s effects are simultaneous over the arms{own}."


def _kind(estimand: Estimand, words: Wording) -> str:
    if estimand.cause is not None:
        return "restricted mean time lost" if estimand.in_time else "cumulative incidence"
    return "restricted mean " * estimand.in_time + words.free(estimand.in_time)


def _plan(results: Results) -> Iterator[str]:
    words, planned = results.words, results.request.planned
    others = len(results.targets) - len(planned)
    if planned:
        primary = words.subject(planned[0]) if len(planned) == 1 else words.the_outcome(planned[0])
        yield f"The primary outcome was {primary}; its p-value was not corrected for other outcomes."
    else:
        yield "No primary outcome was prespecified."
    if others > 1:
        which = f"{others} other" if planned else others
        yield f"The two-sided p-values of the {which} effects were corrected for multiplicity (Holm 1979)."


def _warnings(results: Results) -> Iterator[str]:
    found = results.summary.diagnostics
    if "past_follow_up" in found.accepted:
        yield "A horizon lies past the end of follow-up, so its effects are extrapolated."
    if found.accepted:
        headings = quoted([SERIOUS[key] for key in found.accepted])
        yield f"The analyst accepted these serious warnings: {headings}."


def _settings(results: Results) -> Terms:
    cohort, roles, words = results.cohort, results.account.roles, results.words
    details = {
        "Columns": ", ".join(f"{role} {words.quoted([name])}" for role, name in roles.items() if name),
        "Excluded on request": words.quoted(cohort.excluded),
        "Left out as unusable": words.quoted(cohort.left_out),
        **results.summary.settings,
        "Versions": _versions(),
    }
    return Terms([Term(capital(name), text) for name, text in details.items() if text], "terms compact")


@cache
def _versions() -> str:
    installed = {name: each.version for name in PACKAGES for each in metadata.distributions(name=name)}
    versions = {"cutorch": __version__, "Python": platform.python_version(), **installed}
    return ", ".join(f"{name} {version}" for name, version in versions.items())
