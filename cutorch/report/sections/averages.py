"""The average effects: adjusted beside unadjusted, on each scale, over time and in each population."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from cutorch.core.estimands import Estimand, Target
from cutorch.inference.average.curves import adjusted_curves
from cutorch.inference.average.effects import Averages
from cutorch.inference.populations import arm_names
from cutorch.report import columns
from cutorch.report.document import Block, Column, Plot, Section, Table, Text
from cutorch.report.drawings import curves
from cutorch.report.labels import capital, listed
from cutorch.report.numerals import decimals, figure, scale, scaled
from cutorch.report.results import LEVEL, Results, by_plan
from cutorch.report.sections.scales import Scales
from cutorch.report.tables import under

MOST_CURVES = 6


def section(results: Results, scales: Scales) -> Section:
    words, lead, account = results.words, results.lead, results.account
    whom = "every patient" if results.population.name == "all" else "everyone in the overlap population"
    arms = listed(words.arms[1:], "or") if len(words.arms) <= 3 else "one of the other arms"
    blocks: list[Block] = [
        Text(
            f"Each effect is the outcome had {whom} {account.had} {arms}, minus that under {words.arms[0]}. "
            f"The adjusted effect allows for the covariates; the unadjusted one compares the arms "
            f"{account.unadjusted}."
        ),
        _effects(results),
    ]
    if moved := _shifts(results, lead):
        text = (
            f"Adjustment moves the effect on {words.subject(lead)} mostly through {moved}. Exclude any that "
            "was measured after treatment began: it would hide part of the effect."
        )
        blocks.append(Text(text, "lead", "Why do the adjusted and unadjusted effects differ?"))
    counts = curves.at_risk(results.cross_fitted, words)
    blocks += [*_curves(results, counts), scales.table(), _unadjusted(results), *_at_risk(results, counts)]
    blocks.append(_populations(results))
    numbers = {
        f"shift of {target.name} through {words.printed.column(name)}": scale(target.estimand) * shift
        for target in results.targets
        for name, shift in results.shifts(target).items()
    }
    return Section("averages", "Effects", "Average effects", blocks, numbers=numbers)


def _shifts(results: Results, target: Target) -> str:
    places, shifts = decimals(target), scale(target.estimand) * results.shifts(target)
    quoted = results.words.quoted
    return listed(
        [f"{quoted([name])} ({figure(shift, places, signed=True)})" for name, shift in shifts.items()]
    )


def _levels(results: Results, targets: Sequence[Target], means: Averages | None = None) -> list[Column]:
    """The columns of the reference's mean, and of the other arm's."""
    names = [
        capital(results.words.arms[0]),
        "The other arm" if results.lead.versus else capital(results.words.arms[1]),
    ]
    return [
        columns.levels(names[world], targets, table, world)
        for world, table in enumerate(results.levels(targets, means))
    ]


def _effects(results: Results) -> Table:
    planned = results.request.planned
    targets = sorted(results.targets, key=lambda target: target not in planned)
    tests = columns.p_values("p", (results.effect(target)["adjusted_p_value"] for target in targets))
    table = [
        columns.outcomes(targets, results.words, planned),
        columns.effects("Adjusted effect", targets, results.effects),
        columns.restyled(
            columns.effects("Unadjusted", targets, results.unadjusted),
            lambda cell, _: cell._replace(style=""),
        ),
        *_levels(results, targets),
        columns.restyled(tests, lambda cell, row: cell._replace(small=results.verdict(targets[row]))),
    ]
    note = "Under each estimate is its 95% interval."
    if results.lead.versus:
        but = ", but for the primary effect’s" if len(planned) == 1 else ""
        note += (
            f" An effect’s interval is widened for the {len(results.words.arms) - 1} comparisons of "
            f"arms{but}."
        )
    if planned:
        note += " The primary p-value is not corrected for the other outcomes."
    if (others := len(targets) - len(planned)) > 1:
        note += (
            f" The {'other ' if planned else ''}p-values are corrected for {others} tests (Holm) and the "
            "intervals are not, so an interval can exclude zero beside a p-value over 0.05."
        )
    if any(each.estimand.separable for each in targets):
        note += (
            " In world (a, b), arm a acts on the cause in hand and arm b on the others; 1 is "
            f"{results.words.arms[1]}."
        )
    if any(each.estimand.in_time for each in targets):
        note += " A time is the mean for each patient, counted up to the horizon (a restricted mean)."
    if any(each.estimand.cause is not None for each in targets) and len(results.words.causes) > 1:
        note += " A cause counts only where it is the patient’s first event."
    if results.population.name == "overlap":
        note += " Adjusted values are for the overlap population, and unadjusted ones for everyone."
    return Table(
        "average_effects", "Effects, and each arm’s adjusted value", table, note, population=results.mixed
    )


def _unadjusted(results: Results) -> Table:
    targets, title, note = results.targets, "Each arm’s unadjusted value", ""
    table = [
        columns.outcomes(targets, results.words),
        columns.effects("Unadjusted effect", targets, results.unadjusted),
        *_levels(results, targets, results.summary.unadjusted),
    ]
    moved = columns.text(
        "Adjustment moves it through", shifts := [_shifts(results, target) for target in targets], "text"
    )
    if results.encoded:
        note = "The section on the encoders shows what those change."
    elif any(shifts):
        note = "Covariates are named where the adjusted effect differs by more than its standard error."
        title, table = f"{title}, and what adjustment changes", [*table, moved]
    else:
        table.append(replace(moved, format=None))
    return Table("unadjusted", title, table, note, "folded", results.everyone)


def _curves(results: Results, counts: pd.DataFrame) -> list[Block]:
    words, drawn, blocks = results.words, curves_to_draw(results), list[Block]()
    table = adjusted_curves(results.fit, drawn, LEVEL, results.population.name)
    whom = " in the overlap population" if results.population.name == "overlap" else ""
    common: dict[str, Any] = {"words": words, "counts": counts}
    for number, estimand in enumerate(drawn, 1):
        name = words.quantity(estimand) + words.pathway(estimand)
        given: dict[str, Any] = common | {"table": under(table, estimand.name), "estimand": estimand}
        note = (
            f"Adjusted curves{whom}, with 95% bands."
            + f" The numbers at risk are of {results.everyone}." * bool(whom)
        )
        draw, numbers = partial(curves.curves, **given), scaled(given["table"], estimand)
        blocks.append(Plot(f"curves_{number}", capital(name), note, draw, numbers, curves.size_with(counts)))
        if number == 1 or estimand.separable:
            note = favouring(results, estimand) or f"The difference from {words.arms[0]}."
            draw = partial(curves.effects, **given)
            blocks.append(Plot(f"effect_over_time_{number}", f"The effect on {name}", note, draw))
    note = (
        "A band covers its whole curve at once, so it is wider than an interval in a table, and can include "
        "zero where that does not. It starts once each arm has had ten events; before that, only a horizon "
        "has one."
    )
    return [*blocks, Text(note, "note")]


def favouring(results: Results, estimand: Estimand, arm: int = 0) -> str:
    """Which side of zero is good; of several arms, for one `arm` or for each."""
    if not estimand.benefit:
        return ""
    arms = results.words.arms
    whose = arms[arm or 1] if arm or len(arms) == 2 else f"that arm over {arms[0]}"
    whose = f"this part of {whose}" if estimand.separable else whose
    return f"{'Above' if estimand.benefit > 0 else 'Below'} zero favours {whose}."


def curves_to_draw(results: Results) -> list[Estimand]:
    """The leading one first. An area adds little to its own curve, so it is drawn only in its absence."""
    lead, chosen = results.lead.estimand, dict[object, Estimand]()
    for each in sorted((target.estimand for target in results.targets), key=lambda each: each.in_time):
        chosen.setdefault((each.cause, each.worlds), each)
    return [chosen.pop((lead.cause, lead.worlds)), *chosen.values()][:MOST_CURVES]


def _at_risk(results: Results, counts: pd.DataFrame) -> list[Table]:
    """The file of the first has its times in the data's unit, even where the curves are drawn in years."""
    words = results.words
    note = "Patients who were followed and event-free just before each time, unweighted. "
    note += results.account.notes.get("numbers_at_risk", "")

    def table(name: str, counts: pd.DataFrame, when: Callable[[float], str]) -> Table:
        times = [columns.patients(capital(when(float(time))), counts[time]) for time in counts.columns]
        table = [columns.text("Arm", map(capital, words.arms)), *times]
        return Table(name, "Numbers at risk", table, note, "folded", results.everyone)

    filed = table("numbers_at_risk", curves.at_risk(results.cross_fitted), words.exactly)
    shown = table("numbers_at_risk_by_year", counts, lambda time: words.moment(time) if time else "start")
    return [replace(filed, layout="unprinted"), shown] if words.years(float(counts.columns[-1])) else [filed]


def _populations(results: Results) -> Table:
    summary, account, targets = results.summary, results.account, results.targets
    given = zip(arm_names(results.cohort.coding.arms), results.words.arms, strict=True)
    names = {"all": "Everyone", **{name: f"Those given {arm}" for name, arm in given}, "overlap": "Overlap"}
    table = [columns.outcomes(targets, results.words)] + [
        columns.effects(
            title, targets, by_plan(Averages.effects, summary.over(name), results.request.planned)
        )
        for name, title in (names | account.populations).items()
        if name in summary.adjusted
    ]
    note = "The overlap population gives most weight to the patients who could have had any arm. "
    note += account.notes.get("populations", "")
    # Arms that were drawn with the same chances for everyone are one population.
    layout = "unprinted" if results.randomised and not (results.weighted or account.populations) else "folded"
    return Table(
        "populations", "The same effects in each population", table, note, layout, "as in each column"
    )
