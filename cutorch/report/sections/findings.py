"""The first screen: the leading finding, how sure it is and what would undo it; then the rest in brief."""

from collections.abc import Sequence

from cutorch.core.estimands import Target
from cutorch.inference.policy.value import unsupported
from cutorch.inference.validation import CARRY_OVER
from cutorch.report.document import Card, Lead, Section, Term, Terms, Text
from cutorch.report.labels import capital, listed
from cutorch.report.numerals import allowing, bracketed, digits, level, p_equals, scale
from cutorch.report.privacy import masked
from cutorch.report.results import Results, precedence, row_at
from cutorch.report.sections import assumptions, scales


def section(
    results: Results, undoing: Sequence[Term], beside: Sequence[Term], further: Sequence[Term]
) -> Section:
    """`undoing`, `beside` and `further` are what the later sections found, in brief."""
    whom = " ".join([*results.account.whom, assumptions.unsupported(results)]).strip()
    terms = [
        _sureness(results),
        *undoing,
        Term("What does it mean for patients?", scales.in_patients(results, results.lead)),
        Term("Whom is it about?", whom, link="assumptions"),
        Term("What is counted?", _counted(results)),
    ]
    cards, terms = [_card(results, each) for each in results.leads], [each for each in terms if each.detail]
    lead = Lead(_label(results), _headline(results) + _moved(results), cards, terms)
    rest = Terms([*beside, *_other_outcomes(results), *further], "findings")
    numbers = scales.numbers(results)
    numbers["patients whom an arm lacked"] = masked(unsupported(results.scores).sum())
    numbers |= {
        f"shift of {target.name} through the encoders": scale(target.estimand) * shift.size
        for target, shift in results.moved.items()
    }
    return Section("findings", [*_cautions(results), lead, rest], numbers=numbers)


def _counted(results: Results) -> str:
    """Lest a death that comes before any relapse be read as mortality."""
    words, estimand = results.words, results.lead.estimand
    if len(words.causes) == 1 or estimand.cause is None or estimand.recurrent:
        return ""
    part = " This effect is that of one part of the treatment, and is no verdict on the whole."
    return (
        f"Only a patient’s first event, so {words.event(estimand)} is not counted after another cause. A "
        "treatment can make one cause rarer by making another commoner: read them together."
    ) + part * estimand.separable


def _cautions(results: Results) -> list[Text]:
    headings = {"past_follow_up": "Extrapolated past follow-up.", CARRY_OVER: ""}
    cautions = [
        Text(results.words.printed.relabelled(each.text, each.columns), "alert", headings[each.key])
        for each in results.summary.diagnostics.findings
        if each.key in headings
    ]
    if results.overlap:
        text = (
            "Some kinds of patient were almost never in one of the arms. The findings are therefore about "
            "the overlap population: patients who could have had any arm."
        )
        cautions.append(Text(text, "alert", "These data cannot answer the question for everyone."))
    return cautions


def _label(results: Results) -> str:
    kind = results.account.qualifier and f" · {results.account.qualifier}"
    if results.planned:
        return f"Primary outcome, as planned{kind}"
    return f"Finding{kind}" + " · no primary outcome was named" * (len(results.scores.outcomes) > 1)


def _headline(results: Results) -> str:
    words, clear = results.words, [each for each in results.leads if results.effect(each)["firm"]]
    outcome, elsewhere = (
        words.the_outcome(results.lead),
        results.effects["firm"].any() and not results.planned,
    )
    if not clear:
        but = ", but there is on another outcome" if elsewhere else ""
        return f"There is no clear average effect on {outcome}{but}."
    changes = listed([f"{words.arms[each.arm]} {_change(results, each)}" for each in clear])
    unclear = listed([words.arms[each.arm] for each in results.leads if each not in clear])
    text = f"Compared with {words.arms[0]}, {changes} {outcome}{results.account.proviso}."
    return text + (unclear and f" No effect of {unclear} is clear.")


def _change(results: Results, target: Target) -> str:
    return "raises" if results.effect(target)["estimate"] > 0 else "lowers"


def _moved(results: Results) -> str:
    """How far encoders moved the leading estimate, if that is far."""
    lead = next((each for each in (results.lead, *results.leads) if each in results.moved), None)
    if lead is None:
        return ""
    words, shift = results.words, results.moved[lead]
    whose = f" for {words.arms[lead.arm]}" * bool(lead.versus)
    left = "as much confounding again would not undo the finding"
    left = left if results.effect(lead)["firm"] else "more confounding may remain"
    return (
        f" Adjusting for {words.quoted(shift.inputs)} moved the estimate{whose} by "
        f"{words.size(lead, shift.size, signed=True)}; {left}."
    )


def _card(results: Results, target: Target) -> Card:
    words, (estimate, interval) = results.words, digits(target, results.effect(target))
    worlds = [f"With {words.arms[arm]}" for arm in (0, target.arm)]
    if target.estimand.separable:
        worlds = ["Without this part", "With this part"]
    levels = (
        level(target, scale(target.estimand) * each["estimate"].item()) for each in results.levels([target])
    )
    crude = bracketed(*digits(target, row_at(results.unadjusted, target.name)))
    unadjusted = "Unadjusted effect" + ", in everyone" * results.overlap, crude
    return Card(
        title=words.heading(target) + f", in {results.whom}" * results.overlap,
        estimate=estimate,
        unit=words.unit(target.estimand),
        interval=f"95% interval {interval}" if interval else "No interval",
        lines=[*list(zip(worlds, levels, strict=True))[::-1], unadjusted, *scales.lines(results, target)],
        verdict=results.verdict(target),
        tone=results.tone(target),
    )


def _sureness(results: Results) -> Term:
    lead, found, row = results.lead, results.summary.diagnostics, results.effect(results.lead)
    test = p_equals(row["adjusted_p_value"], results.family(lead))
    if row["firm"]:
        text = f"Chance is an unlikely explanation ({test})."
    elif results.undone(lead):
        text = (
            f"The interval and the test ({test}) allow only for chance, and confounding could explain the "
            "difference. An encoder learns only part of what its input says about a patient, and what it "
            "missed may bias the estimate as much as what it found."
        )
    else:
        text = f"Chance could explain the difference ({test}). That does not show that there is no effect."
        text += (
            " Its interval excludes zero, but is not corrected for all those tests."
            * results.excludes_zero(lead)
        )
    if moved := results.words.quoted(results.shifts(lead).index):
        text += f" It differs from the unadjusted effect mostly because the arms differ in {moved}."
        text += " If that was measured after treatment began, exclude it: it hides part of the effect."
    text += " Read it with the warnings below." * bool(found.findings)
    text += " It is wrong if a finding that the analyst accepted is a real fault." * bool(found.accepted)
    return Term(f"How sure is it{results.whose}?", text, link="warnings" * bool(found.findings))


def _other_outcomes(results: Results) -> list[Term]:
    """The first of each tone whose interval excludes zero; another cause's before the leading one's."""
    words, cause = results.words, results.lead.estimand.cause
    others = [each for each in results.targets if each not in results.leads]
    if not others:
        return []
    others.sort(key=lambda each: (each.estimand.separable, each.estimand.cause == cause, *precedence(each)))
    firsts = {results.tone(each): each for each in reversed(others) if results.excludes_zero(each)}
    shown = [firsts[tone] for tone in ("benefit", "harm", "differs", "unclear") if tone in firsts][:2]
    changes = "; ".join(
        f"{words.arms[each.arm]} {_change(results, each)} {words.the_outcome(each)}"
        for each in shown
        if results.effect(each)["firm"]
    )
    answer = capital(changes) or f"No other effect is clear{allowing(results.family(others[0]))}"
    detail = " ".join(
        f"For {words.subject(each)}: {words.effect(each, results.effect(each))}. {results.verdict(each)}."
        for each in shown
    )
    if detail and len(words.causes) > 1:
        detail += " A cause counts only where it is the patient’s first event."
    question = f"And the {'secondary' if results.planned else 'other'} outcomes?"
    return [Term(question, detail or "That does not show that there is none.", f"{answer}.", "averages")]
