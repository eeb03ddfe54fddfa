"""The findings, in sentences. A claim must survive the allowance for the number of estimands."""

from dataclasses import dataclass

from cutorch.core.estimands import Target
from cutorch.report.labels import capital, listed
from cutorch.report.numerals import digits, p_equals, percent
from cutorch.report.results import LEVEL, Results, leading
from cutorch.report.tables import row_at, under
from cutorch.report.wording import Wording

MOST_CARDS = 12


@dataclass(frozen=True)
class Finding:
    question: str
    answer: str
    detail: str


@dataclass(frozen=True)
class Card:
    """One average effect. `tone` is "benefit", "harm" or "unclear"."""

    outcome: str
    estimate: str
    unit: str
    interval: str
    levels: str
    verdict: str
    tone: str


def findings(results: Results, words: Wording) -> list[Finding]:
    found = [_average(results, words), _heterogeneity(results, words)]
    if results.varying:
        found.append(_for_whom(results, words))
    if results.evidence.cohort.x.shape[1]:
        found.append(_policy(results, words))
    return found


def cards(results: Results, words: Wording) -> list[Card]:
    """The average effects at the last horizon."""
    made = []
    for target in _at_last_horizon(results)[:MOST_CARDS]:
        row, tone = row_at(results.effects, target.name), _tone(results, target)
        before, after = (words.level(target, each) for each in under(results.means, target.name)["estimate"])
        levels = f"{after} treated, {before} control"
        verdict = {"benefit": "Favours treatment", "harm": "Favours control"}.get(tone, "No clear difference")
        if tone == "unclear" and row["lower"] * row["upper"] > 0:
            verdict = f"Not firm among {len(results.effects)} comparisons"
        estimate, interval = digits(target, row)
        made.append(
            Card(
                outcome=capital(words.outcome(target)),
                estimate=estimate,
                unit=words.unit(target.estimand),
                interval=interval,
                levels=f"From {before} to {after}" if target.estimand.separable else levels,
                verdict=verdict,
                tone=tone,
            )
        )
    return made


def _at_last_horizon(results: Results) -> list[Target]:
    return [each for each in results.evidence.targets if each.horizon == max(results.evidence.horizons)]


def _tone(results: Results, target: Target) -> str:
    if results.average_p[target.name] >= 1 - LEVEL:
        return "unclear"
    return "benefit" if target.estimand.benefit * results.effects["estimate"][target.name] > 0 else "harm"


def _allowing(results: Results) -> str:
    count = len(results.effects)
    return f", allowing for the {count} outcomes tested" if count > 1 else ""


def _sentence(results: Results, words: Wording, target: Target) -> str:
    effect = words.effect(target, row_at(results.effects, target.name))
    return f"The effect on {words.the_outcome(target)} is {effect}."


def _average(results: Results, words: Wording) -> Finding:
    targets = sorted(results.evidence.targets, key=lambda each: (each.estimand.separable, -each.horizon))
    firsts = {_tone(results, each): each for each in reversed(targets)}
    clear = [firsts[tone] for tone in ("benefit", "harm") if tone in firsts]
    question = "Does the treatment work on average?"
    if not clear:
        first = targets[0]
        detail = (
            f"{_sentence(results, words, first)} No effect stands clear of zero{_allowing(results)}. "
            "That does not show there is none."
        )
        return Finding(question, "There is no clear average effect.", detail)
    changes, sentences = [], []
    for target in clear:
        row = row_at(results.effects, target.name)
        changes.append(f"{'raises' if row['estimate'] > 0 else 'lowers'} {words.the_outcome(target)}")
        sentences.append(_sentence(results, words, target))
    if len(targets) > 1:
        firm = int((results.average_p < 1 - LEVEL).sum())
        sentences.append(f"Effects clear of zero, allowing for their number: {firm} of {len(targets)}.")
    return Finding(question, f"Treatment {', but '.join(changes)}.", " ".join(sentences))


def _heterogeneity(results: Results, words: Wording) -> Finding:
    question, focus = "Does the effect differ between patients?", results.focus
    none = "There is no evidence of heterogeneity."
    if not results.evidence.cohort.x.shape[1]:
        return Finding(question, none, "With no covariates that vary, patients cannot be told apart.")
    if results.test["estimate"].isna().all():
        detail = "The model predicts one effect for everyone, so there are no differences to test."
        return Finding(question, none, detail)
    if not results.varying:
        detail = (
            "Patients who were predicted to gain more did not clearly gain more "
            f"({p_equals(results.test['adjusted_p_value'].min())}{_allowing(results)}). "
            "Use the average effect. Real differences may exist that these data are too few to show."
        )
        return Finding(question, none, detail)
    quarters, count = under(results.quantiles, focus.name), len(results.varying)
    detail = (
        f"For {words.the_outcome(focus)}, the effect is {words.effect(focus, quarters.iloc[0])} in the "
        f"quarter predicted to gain most, and {words.effect(focus, quarters.iloc[-1])} in the quarter "
        f"predicted to gain least. The test gives {p_equals(results.test['adjusted_p_value'][focus.name])}"
        f"{_allowing(results)}"
    )
    detail += f"; {count} of them show heterogeneity." if count > 1 else "."
    return Finding(question, "Yes: there is evidence of heterogeneity.", detail)


def _for_whom(results: Results, words: Wording) -> Finding:
    question, focus = "For whom?", results.focus
    if results.drivers is None or not results.subgroups:
        detail = (
            "Ask subgroup_effects or best_linear_projection about the covariates that you expect to matter."
        )
        return Finding(question, "No single covariate can be named.", detail)
    names = [f"“{column}”" for column in leading(results.drivers[focus.name])[:3]]
    answer = f"The predictions lean most on {listed(names)}."
    column, table = next(iter(results.subgroups.items()))
    gain = (focus.estimand.benefit * table["estimate"]).dropna()
    detail = "These covariates were picked after seeing the data, so take them as leads to confirm."
    if len(gain) > 1:
        best, worst = gain.idxmax(), gain.idxmin()
        detail = (
            f"The effect on {words.the_outcome(focus)} is {words.effect(focus, row_at(table, best))} where "
            f"“{column}” is {best}, and {words.effect(focus, row_at(table, worst))} where it is {worst}. "
            f"{detail}"
        )
    return Finding(question, answer, detail)


def _policy(results: Results, words: Wording) -> Finding:
    focus = results.focus
    gains = under(results.policy, focus.name)
    better = results.policy_p[focus.name] < 1 - LEVEL and focus in results.varying
    share = gains["treated"].iloc[0]
    aim = "raise" if focus.estimand.benefit > 0 else "lower"
    detail = f"To {aim} {words.the_outcome(focus)}, the model would treat {percent(share)} of patients."
    against = [
        f"{words.effect(focus, row_at(gains, versus))} over treating {versus}"
        for versus, differs in (("all", share < 1), ("none", share > 0))
        if differs
    ]
    detail += f" The gain is {', and '.join(against)}. Side effects and costs are not counted"
    detail += "." if focus.estimand.cause is None else ", nor are the other causes."
    answer = "No gain is shown over one choice for everyone."
    if share in (0, 1):
        answer = f"Nothing over treating {'everyone' if share else 'no one'}, which is what it would do."
    elif better:
        answer = "It would do better than treating all or treating none."
    return Finding("What would treating by the model gain?", answer, detail)
