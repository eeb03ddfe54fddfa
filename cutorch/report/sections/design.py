"""What the study's design means for the reader: whom the effects are about, and what they assume."""

from dataclasses import replace

from cutorch.data.support import Gap, Levels
from cutorch.report.document import Block, Section, Term, Terms, Text
from cutorch.report.labels import capital
from cutorch.report.printed import rare_levels
from cutorch.report.privacy import RARE, told
from cutorch.report.results import Results

MOST_GAPS = 3


def whom(results: Results) -> str:
    """Nothing for a cohort that is followed from time 0, as it was treated."""
    cohort, words, sentences = results.cohort, results.words, []
    if cohort.entry is not None:
        sentences.append(
            "Patients with this cohort’s covariates, as if all were followed from "
            f"{words.moment(cohort.coding.landmark)}. Each counts only from their entry."
        )
    if cohort.coding.landmark:
        sentences.append(
            f"Effects are among those event-free at {words.moment(cohort.coding.landmark)}, the landmark, "
            "and count from then."
        )
    if cohort.deviated is not None:
        sentences.append("This is the per-protocol effect: had everyone kept to their treatment.")
    if cohort.start is not None:
        sentences.append(
            f"All patients, from time 0: had all started {words.by}, if still event-free, against had none "
            "ever started. An event before the start counts under both."
        )
    elif cohort.history is not None:
        sentences.append("It is the effect had nobody left follow-up.")
    return " ".join([*sentences, unsupported(results)]).strip()


def lacking(results: Results) -> list[str]:
    """The kinds of patient whom an arm lacked, if the cohort holds any."""
    support, words = results.cross_fitted.support, results.words
    gaps = (
        []
        if support is None
        else [gap for gap in support.gaps if gap.covers(results.cohort.covariates).any()]
    )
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
    terms = [_confounding(results), *_always(results), _censoring(results), *_by_design(results)]
    if cohort.cluster is None:
        text = (
            "If patients come in groups, such as hospitals or families, give them as clusters, or the "
            "intervals may be too narrow."
        )
        terms.append(Term("Independent patients", text))
    else:
        text = "Patients of one cluster may resemble each other, but the clusters are independent."
        terms.append(Term("Independent clusters", text))
    text = "The effects are causal only if all of these hold. The data can check only overlap."
    blocks: list[Block] = [Text(text), Terms(terms)]
    if len(cohort.coding.causes) > 1:
        note = (
            "With competing risks, a total effect on one cause includes any effect on the others: a "
            "treatment can make one rarer merely by making another commoner. Read the causes together."
        )
        blocks.append(Text(note, "note"))
    return Section("assumptions", "Assumptions", "Assumptions", blocks)


def _confounding(results: Results) -> Term:
    inputs = "covariate" if not results.encoded else "covariate and encoded input"
    if results.randomised:
        return Term(
            "Randomisation",
            "The arms were assigned at random, with the chances that were given. That rules out confounding, "
            f"provided that every {inputs} was measured before treatment.{_unnamed(results)}",
        )
    if results.cohort.start is not None:
        return Term("No unmeasured confounding", _reasons_for_starting(results) + _unnamed(results))
    text = (
        "The covariates, all measured before treatment, hold everything that affects both the treatment "
        "and the outcome."
    )
    if results.encoded:
        text += (
            f" Here, as below, they include {results.words.quoted(results.encoded)}. What an encoder "
            "failed to learn from its input is not adjusted for."
        )
    text += _unnamed(results)
    if results.cohort.entry is None and not results.cohort.coding.landmark:
        text += (
            " If this was a randomised trial, give its propensity: that is exact, and lets the checks find "
            "columns from after baseline."
        )
    return Term("No unmeasured confounding", text)


def _reasons_for_starting(results: Results) -> str:
    cohort, known = results.cohort, [*results.encoded, *results.cohort.coding.history]
    more = f" and what is known so far of {results.words.quoted(known)}" if known else ""
    text = f"At each time, the covariates{more} hold every reason for starting that bears on the outcome."
    return text if cohort.history else f"{text} Nothing that changed after time 0 is allowed for."


def _unnamed(results: Results) -> str:
    if "covariates" in results.cohort.coding.stated or not results.cohort.encoding.names:
        return ""
    return " Nobody named the baseline columns: every column that was not excluded was taken for one."


def _always(results: Results) -> list[Term]:
    if results.cohort.start is not None:
        overlap = "Whatever their history, patients could have kept to either strategy, and been followed."
        same = "Starting means the same for all, whatever follows it, and does not change another’s outcome."
        return [
            Term(
                "Time 0 is when all are eligible", "No patient was included for anything that happened later."
            ),
            Term("Overlap", overlap),
            Term("A well-defined treatment", same),
        ]
    landmark = ", or else no later than the landmark" if results.cohort.coding.landmark else ""
    return [
        Term(
            "Time 0 is when treatment starts",
            f"Time 0 must be when treatment starts{landmark}, and each patient’s arm must be settled by "
            "then. If patients count as treated for something that they got later, they had to stay "
            "event-free until then. That immortal time makes even a useless treatment seem to put off the "
            "event, and no adjustment removes it.",
        ),
        Term(
            "Overlap",
            "Every kind of patient could have had each arm, and could have been followed to the horizon.",
        ),
        Term(
            "A well-defined treatment",
            "Each arm is one treatment, and one patient’s treatment does not change another’s outcome.",
        ),
    ]


def _censoring(results: Results) -> Term:
    if results.cohort.history is None:
        return Term(
            "Independent censoring",
            "Among patients with the same treatment and covariates, those who were lost to follow-up had the "
            "same prognosis as those who stayed.",
        )
    return Term(
        "Censoring is explained by the history",
        "Among patients with the same treatment, covariates and values so far "
        f"({results.words.quoted(results.cohort.coding.history)}), those who left had the same prognosis as "
        "those who stayed, and leaving was never certain. The estimate is doubly robust: it "
        "holds if the weights are right, or the outcome regressions are. Neither allows for an unrecorded "
        "reason.",
    )


def _by_design(results: Results) -> list[Term]:
    cohort, terms = results.cohort, []
    if cohort.deviated is not None:
        given = "The history should hold" if cohort.history else "With no history, the covariates must hold"
        text = (
            "Patients were censored when they stopped or switched treatment, and are taken to have had the "
            f"prognosis of similar patients who went on. {given} every reason for stopping that bears on the "
            "outcome. Randomisation does not ensure this."
        )
        terms.append(Term("Per protocol: stopping is explained", text))
    if cohort.entry is not None:
        text = (
            "Given the arm and the covariates, the time of entry says nothing of when or how the event "
            "comes. The arm and the covariates date from time 0, not from entry."
        )
        terms.append(Term("Independent entry", text))
    if cohort.coding.landmark:
        text = (
            f"Each arm’s own survivors at {results.words.moment(cohort.coding.landmark)} are compared. That "
            "is causal only if the arm did not change who got that far, or began there."
        )
        terms.append(Term("A fair landmark", text))
    if any(target.estimand.separable for target in results.targets):
        text = (
            "The treatment could be split into one part that acts only on the cause in hand and one that "
            "acts only on the competing causes, and no unmeasured factor affects both kinds of event. Even "
            "a randomised trial does not ensure this."
        )
        terms.append(Term("Separable effects: a treatment in two parts", text))
    return terms
