"""What the effects assume, and the patients of whom the data say nothing."""

from dataclasses import replace

from cutorch.data.support import Gap, Levels
from cutorch.report.document import Block, Section, Term, Terms, Text
from cutorch.report.labels import capital
from cutorch.report.printed import rare_levels
from cutorch.report.privacy import RARE, told
from cutorch.report.results import Results

MOST_GAPS = 3
USUAL = {
    "origin": Term(
        "Time 0 is when treatment starts",
        "Time 0 must be when treatment starts, and each patient’s arm must be settled by then. If patients "
        "count as treated for something that they got later, they had to stay event-free until then. That "
        "immortal time makes even a useless treatment seem to put off the event, and no adjustment removes "
        "it.",
    ),
    "overlap": Term(
        "Overlap",
        "Every kind of patient could have had each arm, and could have been followed to the horizon.",
    ),
    "treatment": Term(
        "A well-defined treatment",
        "Each arm is one treatment, and one patient’s treatment does not change another’s outcome.",
    ),
    "censoring": Term(
        "Independent censoring",
        "Among patients with the same treatment and covariates, those who were lost to follow-up had the "
        "same prognosis as those who stayed.",
    ),
}
"""By topic. A design may replace any, and add its own."""
UNNAMED = "Nobody named the baseline columns: every column that was not excluded was taken for one."
SEPARABLE = Term(
    "Separable effects: a treatment in two parts",
    "The treatment could be split into one part that acts only on the cause in hand and one that acts only "
    "on the competing causes, and no unmeasured factor affects both kinds of event. Even a randomised trial "
    "does not ensure this.",
)
PATIENTS = Term(
    "Independent patients",
    "If patients come in groups, such as hospitals or families, give them as clusters, or the intervals may "
    "be too narrow.",
)
CLUSTERS = Term(
    "Independent clusters",
    "Patients of one cluster may resemble each other, but the clusters are independent.",
)
COMPETING = (
    "With competing risks, a total effect on one cause includes any effect on the others: a treatment can "
    "make one rarer merely by making another commoner. Read the causes together."
)


def lacking(results: Results) -> list[str]:
    """The kinds of patient whom an arm lacked, if the cohort holds any."""
    support, words = results.cross_fitted.support, results.words
    gaps = [gap for gap in support.gaps if gap.covers(results.cohort.covariates).any()] if support else []
    return [
        f"{_described(results, gap)} (none in the group “{capital(words.arms[gap.arm])}”)" for gap in gaps
    ]


def _described(results: Results, gap: Gap) -> str:
    """A gap's conditions, under the printed names and with no rare level named."""
    printed, conditions = results.words.printed, []
    for each in gap.region:
        if isinstance(each, Levels):
            rare = rare_levels(results.cohort.covariates[each.name])
            levels = (
                level if level is None else RARE if level in rare else printed.level(each.name, level)
                for level in each.levels
            )
            each = replace(each, levels=tuple(dict.fromkeys(levels)))
        conditions.append(printed.relabelled(each.words, each.names))
    return " and ".join(conditions)


def unsupported(results: Results) -> str:
    support, covariates, kinds = results.cross_fitted.support, results.cohort.covariates, lacking(results)
    if support is None or not kinds:
        return ""
    kinds[MOST_GAPS:] = [f"{len(kinds) - MOST_GAPS} more such traits"] if len(kinds) > MOST_GAPS else []
    return (
        f"The data say nothing about the {told(support.in_gap(covariates).sum())} patients with "
        f"{', or with '.join(kinds)}. No finding or advice here applies to them."
    )


def section(results: Results) -> Section:
    cohort = results.cohort
    terms = {"confounding": _confounding(results), **USUAL} | results.account.assumptions
    if "covariates" not in cohort.coding.stated and cohort.encoding.names:
        terms["confounding"] = Term(terms["confounding"].name, f"{terms['confounding'].detail} {UNNAMED}")
    separable = [SEPARABLE] * any(target.estimand.separable for target in results.targets)
    blocks: list[Block] = [
        Text("The effects are causal only if all of these hold. The data can check only overlap."),
        Terms([*terms.values(), *separable, PATIENTS if cohort.cluster is None else CLUSTERS]),
        *[Text(COMPETING, "note")] * (len(cohort.coding.causes) > 1),
    ]
    return Section("assumptions", "Assumptions", "Assumptions", blocks)


def _confounding(results: Results) -> Term:
    if results.randomised:
        return Term(
            "Randomisation",
            "The arms were assigned at random, with the chances that were given. That rules out confounding, "
            f"provided that every covariate{' and encoded input' * bool(results.encoded)} was measured "
            "before treatment.",
        )
    text = "The covariates, all measured before treatment, hold everything that affects both the treatment "
    text += "and the outcome."
    if results.encoded:
        text += (
            f" Here, as below, they include {results.words.quoted(results.encoded)}. What an encoder "
            "failed to learn from its input is not adjusted for."
        )
    if results.account.may_be_trial:
        text += (
            " If this was a randomised trial, give its propensity: that is exact, and lets the checks find "
            "columns from after baseline."
        )
    return Term("No unmeasured confounding", text)
