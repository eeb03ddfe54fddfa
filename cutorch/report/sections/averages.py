"""The average effects: adjusted beside unadjusted, on each scale, over time and in each population."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from cutorch.core.estimands import Estimand, Target
from cutorch.inference.average.curves import adjusted_curves
from cutorch.inference.average.effects import Averages
from cutorch.inference.populations import arm_names
from cutorch.report import cells
from cutorch.report.document import Block, Cell, Plot, Section, Table, Text
from cutorch.report.drawings import curves
from cutorch.report.labels import capital, listed
from cutorch.report.numerals import decimals, figure, scale, scaled
from cutorch.report.results import LEVEL, Results, by_plan
from cutorch.report.sections.scales import Scales
from cutorch.report.tables import row_at, under

MOST_CURVES = 6
OTHER_ARM: dict[str, str | None] = {"The other arm": "The arm compared"}


def section(results: Results, scales: Scales) -> Section:
    words, lead = results.words, results.lead
    whom = "every patient" if results.population.name == "all" else "everyone in the overlap population"
    given, crude = "been given", "as they were observed"
    if results.cohort.deviated is not None:
        given, crude = "kept to", "up to each patient’s leaving the treatment"
    if results.cohort.start is not None:
        crude = "with no covariate and no history, though free of immortal time"
    arms = listed(words.arms[1:], "or") if len(words.arms) <= 3 else "one of the other arms"
    blocks: list[Block] = [
        Text(
            f"Each effect is the outcome had {whom} {given} {arms}, minus that under {words.arms[0]}. The "
            f"adjusted effect allows for the covariates; the unadjusted one compares the arms {crude}."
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
    blocks = [each for each in (*blocks, _populations(results)) if not isinstance(each, Table) or each.rows]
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


def _arm_columns(results: Results) -> list[str]:
    reference, other = map(capital, results.words.arms[:2])
    return [reference, "The other arm" if results.lead.versus else other]


def _levels(results: Results, target: Target, levels: tuple[pd.Series, pd.Series]) -> list[Cell]:
    worlds = [f"world {each}" for each in target.estimand.worlds] if target.estimand.separable else ["", ""]
    return [cells.level(target, row, results.words, world) for row, world in zip(levels, worlds, strict=True)]


def _effects(results: Results) -> Table:
    planned, targets = results.request.planned, results.targets
    rows = [
        [
            cells.outcome(target, results.words, primary=target in planned),
            cells.effect(target, results.effect(target)),
            cells.effect(target, row_at(results.unadjusted, target.name), style=""),
            *_levels(results, target, results.levels(target)),
            cells.p_value(results.effect(target)["adjusted_p_value"], results.verdict(target)),
        ]
        for target in sorted(targets, key=lambda each: each not in planned)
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
    columns = ["Outcome", "Adjusted effect", "Unadjusted", *_arm_columns(results), "p"]
    return Table(
        "average_effects",
        "Effects, and each arm’s adjusted value",
        columns,
        rows,
        note,
        headings=OTHER_ARM,
        population=results.mixed,
    )


def _unadjusted(results: Results) -> Table:
    rows = [
        [
            cells.outcome(target, results.words),
            cells.effect(target, row_at(results.unadjusted, target.name)),
            *_levels(results, target, results.levels(target, results.summary.unadjusted)),
            Cell(_shifts(results, target), style="text"),
        ]
        for target in results.targets
    ]
    columns = ["Outcome", "Unadjusted effect", *_arm_columns(results), "Adjustment moves it through"]
    note = "Covariates are named where the adjusted effect differs by more than its standard error."
    title = "Each arm’s unadjusted value, and what adjustment changes"
    headings = OTHER_ARM | ({} if any(row[-1].text for row in rows) else {columns[-1]: None})
    if len(headings) > 1:
        title, note = "Each arm’s unadjusted value", ""
    if results.encoded:
        columns, rows = columns[:-1], [row[:-1] for row in rows]
        title, note = "Each arm’s unadjusted value", "The section on the encoders shows what those change."
    return Table(
        "unadjusted", title, columns, rows, note, folded=True, headings=headings, population=results.everyone
    )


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
        blocks.append(Plot(f"curves_{number}", capital(name), note, draw, curves.size_with(counts), numbers))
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
    note = "Patients who were followed and event-free just before each time, unweighted."
    if results.cohort.entry is not None:
        note += " A patient counts only after entry, so the numbers can rise."

    def table(name: str, counts: pd.DataFrame, when: Callable[[float], str]) -> Table:
        rows = [
            [Cell(capital(arm)), *map(cells.patients, counts.iloc[at])] for at, arm in enumerate(words.arms)
        ]
        columns = ["Arm", *(capital(when(float(time))) for time in counts.columns)]
        return Table(name, "Numbers at risk", columns, rows, note, folded=True, population=results.everyone)

    filed = table("numbers_at_risk", curves.at_risk(results.cross_fitted), words.exactly)
    shown = table("numbers_at_risk_by_year", counts, lambda time: words.moment(time) if time else "start")
    return [replace(filed, hidden=True), shown] if words.years(float(counts.columns[-1])) else [filed]


def _populations(results: Results) -> Table:
    words, summary = results.words, results.summary
    given = zip(arm_names(results.cohort.coding.arms), words.arms, strict=True)
    names = {name: f"Those given {arm}" for name, arm in given}
    names = {"all": "Everyone", **names, "overlap": "Overlap", "source": "Source population"}
    names = {name: title for name, title in names.items() if name in summary.adjusted}
    tables = [by_plan(Averages.effects, summary.over(name), results.request.planned) for name in names]
    rows = [
        [cells.outcome(target, words), *(cells.effect(target, row_at(each, target.name)) for each in tables)]
        for target in results.targets
    ]
    note = "The overlap population gives most weight to the patients who could have had any arm."
    if "source" in summary.adjusted:
        note += " The source population is all who, had they lived, would have entered by the last horizon."
    title = "The same effects in each population"
    # Arms that were drawn with the same chances for everyone are one population.
    same = results.randomised and results.cohort.entry is None and not results.weighted
    return Table(
        "populations",
        title,
        ["Outcome", *names.values()],
        rows,
        note,
        folded=True,
        hidden=same,
        population="as in each column",
    )
