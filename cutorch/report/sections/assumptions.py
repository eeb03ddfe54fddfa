"""What the effects assume, and the patients of whom the data say nothing."""

from dataclasses import replace

from cutorch.data.support import Gap, Levels
from cutorch.report.document import Section, Term, Terms
from cutorch.report.labels import capital
from cutorch.report.printed import rare_levels
from cutorch.report.privacy import RARE, told
from cutorch.report.results import Results
from cutorch.report.texts import catalogue, texts_of

MOST_GAPS = 3


def lacking(results: Results) -> list[str]:
    """The kinds of patient whom an arm lacked, if the cohort holds any."""
    support, words = results.scores.support, results.words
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
    support, covariates, kinds = results.scores.support, results.cohort.covariates, lacking(results)
    if support is None or not kinds:
        return ""
    kinds[MOST_GAPS:] = [f"{len(kinds) - MOST_GAPS} more such traits"] if len(kinds) > MOST_GAPS else []
    return (
        f"The data say nothing about the {told(support.in_gap(covariates).sum())} patients with "
        f"{', or with '.join(kinds)}. No finding or advice here applies to them."
    )


def section(results: Results) -> Section:
    usual = {topic: Term(**texts_of("assumptions", topic, results)) for topic in catalogue()["assumptions"]}
    return Section(
        "assumptions",
        [Terms([term for term in (usual | results.account.assumptions).values() if term.detail])],
    )
