"""The first screen: the leading finding, how sure it is and what would undo it; then the rest in brief."""

from collections.abc import Sequence

from cutorch.core.estimands import Target
from cutorch.inference.policy.value import unsupported
from cutorch.inference.validation import CARRY_OVER
from cutorch.report.document import Block, Card, Lead, Section, Term, Terms, Text
from cutorch.report.labels import capital, listed
from cutorch.report.numerals import bracketed, decimals, digits, figure, p_equals, scale
from cutorch.report.privacy import masked
from cutorch.report.results import Results, precedence
from cutorch.report.sections import assumptions
from cutorch.report.sections.scales import Scales
from cutorch.report.tables import row_at


def section(
    results: Results, scales: Scales, undoing: Sequence[Term], beside: Sequence[Term], further: Sequence[Term]
) -> Section:
    """`undoing`, `beside` and `further` are what the later sections found, in brief."""
    terms = [_sureness(results), *undoing]
    if not results.undone(results.lead) and (meaning := scales.in_patients(results.lead)):
        terms.append(Term("What does it mean for patients?", meaning))
    if whom := " ".join([*results.account.whom, assumptions.unsupported(results)]).strip():
        terms.append(Term("Whom is it about?", whom, link="assumptions"))
    terms += _competing(results)
    cards = [_card(results, scales, target) for target in results.leads]
    blocks: list[Block] = [
        *_cautions(results),
        Lead(_label(results), f"{_headline(results)} {_moved(results)}".strip(), cards, terms),
    ]
    blocks.append(Terms([*beside, *_other_outcomes(results), *further], "findings"))
    numbers = scales.numbers() | {"patients whom an arm lacked": masked(unsupported(results.scores).sum())}
    numbers |= {
        f"shift of {target.name} through the encoders": scale(target.estimand) * shift.size
        for target, shift in results.moved.items()
    }
    return Section("findings", blocks, numbers=numbers)


def _competing(results: Results) -> list[Term]:
    """Lest a death that comes before any relapse be read as mortality."""
    words, estimand = results.words, results.lead.estimand
    if len(words.causes) == 1 or estimand.cause is None:
        return []
    text = (
        f"Only a patient’s first event, so {words.event(estimand)} is not counted after "
        "another cause. A treatment can make one cause rarer by making another commoner: read them together."
    )
    if estimand.separable:
        text += " This effect is that of one part of the treatment only, and is no verdict on the whole."
    return [Term("What is counted?", text)]


def _cautions(results: Results) -> list[Text]:
    headings = {"past_follow_up": "Extrapolated past follow-up.", CARRY_OVER: ""}
    cautions = [
        Text(results.words.printed.relabelled(each.text, each.columns), "alert", headings[each.key])
        for each in results.summary.diagnostics.findings
        if each.key in headings
    ]
    if results.population.name == "overlap":
        text = (
            "Some kinds of patient were almost never in one of the arms. The findings are therefore about "
            "the overlap population: patients who could have had "
            f"{'any' if results.lead.versus else 'either'} treatment."
        )
        cautions.append(Text(text, "alert", "These data cannot answer the question for everyone."))
    return cautions


def _label(results: Results) -> str:
    kind = results.account.qualifier and f" · {results.account.qualifier}"
    if results.request.planned:
        return f"Primary outcome, as planned{kind}"
    if len(results.scores.outcomes) == 1:
        return f"Finding{kind}"
    return f"First outcome{kind} · no primary outcome was named"


def _headline(results: Results) -> str:
    words, outcome = results.words, results.words.the_outcome(results.lead)
    arms: dict[str, list[str]] = {"raise": [], "lower": [], "": []}
    for target in results.leads:
        arms[_change(results, target)].append(words.arms[target.arm])
    unclear = arms.pop("")
    clauses = [f"{listed(some)} {verb}{'s' if len(some) == 1 else ''}" for verb, some in arms.items() if some]
    if not clauses:
        elsewhere = results.effects["firm"].any() and not results.request.planned
        but = ", but there is on another outcome" if elsewhere else ""
        return f"There is no clear average effect on {outcome}{but}."
    text = ", but ".join(f"{each} {what}" for each, what in zip(clauses, (outcome, "it"), strict=False))
    if unclear:
        text += f"; {listed(unclear)} show{'s' if len(unclear) == 1 else ''} no clear effect"
    return f"Compared with {words.arms[0]}, {text}{results.account.proviso}."


def _moved(results: Results) -> str:
    """How far encoders moved the leading estimate, if that is far."""
    lead = next((each for each in (results.lead, *results.leads) if each in results.moved), None)
    if lead is None:
        return ""
    words, shift = results.words, results.moved[lead]
    size = figure(scale(lead.estimand) * shift.size, decimals(lead), signed=True)
    whose = f" for {words.arms[lead.arm]}" * bool(lead.versus)
    text = f"Adjusting for {words.quoted(shift.inputs)} moved the estimate{whose} by {size} "
    text += words.unit(lead.estimand)
    if not results.effect(lead)["beyond_chance"]:
        return f"{text}, and more confounding may remain."
    outcome = "undo the difference that is left" if shift.undoes else "not undo the finding"
    return f"{text}; as much confounding again would {outcome}."


def _change(results: Results, target: Target) -> str:
    row = results.effect(target)
    return "" if not row["firm"] else "raise" if row["estimate"] > 0 else "lower"


def _card(results: Results, scales: Scales, target: Target) -> Card:
    words, (estimate, interval) = results.words, digits(target, results.effect(target))
    worlds = [f"With {words.arms[arm]}" for arm in (0, target.arm)]
    if target.estimand.separable:
        worlds = ["Without this part", "With this part"]
    levels = (words.level(target, world["estimate"].item()) for world in results.levels([target]))
    crude = bracketed(*digits(target, row_at(results.unadjusted, target.name)))
    unadjusted = "Unadjusted effect" + ", in everyone" * (results.population.name != "all")
    return Card(
        title=words.heading(target) + f", in {results.whom}" * (results.population.name != "all"),
        estimate=estimate,
        unit=words.unit(target.estimand),
        interval=f"95% interval {interval}" if interval else "No interval",
        lines=[
            *list(zip(worlds, levels, strict=True))[::-1],
            (unadjusted, crude),
            *scales.lines(target),
        ],
        verdict=results.verdict(target),
        tone=results.tone(target),
    )


def _sureness(results: Results) -> Term:
    lead, found = results.lead, results.summary.diagnostics
    row, family = results.effect(lead), results.family(lead)
    whose = f" for {results.words.arms[lead.arm]}" if len(results.leads) > 1 else ""
    allowing = f", allowing for the {family} effects tested" if family > 1 else ""
    test = f"{p_equals(row['adjusted_p_value'])}{whose}{allowing}"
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
    if results.lost_to_correction(lead):
        text += " Its interval excludes zero, but is not corrected for all those tests."
    if moved := results.words.quoted(results.shifts(lead).index):
        text += f" It differs from the unadjusted effect mostly because the arms differ in {moved}."
    if count := len(found.findings):
        text += f" Read it with the {'warning' if count == 1 else f'{count} warnings'} below."
    text += " It is wrong if a finding that the analyst accepted is a real fault." * bool(found.accepted)
    return Term("How sure is it?", text, link="warnings" if count else "")


def _other_outcomes(results: Results) -> list[Term]:
    """The first clear benefit and the first clear harm, those of another cause before the leading one's."""
    words, cause = results.words, results.lead.estimand.cause
    others = [each for each in results.targets if each not in results.leads]
    if not others:
        return []
    others.sort(key=lambda each: (each.estimand.separable, each.estimand.cause == cause, *precedence(each)))
    firsts = {results.tone(each): each for each in reversed(others)}
    clear = [firsts[tone] for tone in ("benefit", "harm") if tone in firsts]
    clear = clear or [each for tone, each in firsts.items() if tone == "differs"]
    firm = sum(results.effect(each)["firm"] for each in others)
    question = "And the secondary outcomes?" if results.request.planned else "And the other outcomes?"
    tested = results.family(others[0])
    allowing = f", allowing for the {tested} effects tested" if tested > 1 else ""
    tally = (
        f"Of the {len(others)} other effects, {firm} {'is' if firm == 1 else 'are'} clear after correction."
    )
    if not clear:
        detail = "That does not show that there is no effect."
        if lost := [words.subject(each) for each in others if results.lost_to_correction(each)]:
            named = listed(lost) if len(lost) <= 2 else f"{len(lost)} of them"
            detail = (
                f"For {named} the interval excludes zero, but it is not corrected for all those tests. "
                f"{detail}"
            )
        if any(map(results.undone, others)):
            detail += (
                " As much confounding again as the encoders removed would undo those that are beyond chance."
            )
        return [Term(question, detail, f"No other effect is clear{allowing}.", "averages")]
    changes, sizes = [], []
    for each in clear:
        changes.append(f"{words.arms[each.arm]} {_change(results, each)}s {words.the_outcome(each)}")
        sizes.append(f"The effect on {words.subject(each)} is {words.effect(each, results.effect(each))}.")
    sizes += [tally] * (len(others) > 1)
    if len(words.causes) > 1 and cause is None and any(each.estimand.cause is not None for each in clear):
        sizes.append("A cause counts only where it is the patient’s first event.")
    return [Term(question, " ".join(sizes), f"{capital(', but '.join(changes))}.", "averages")]
