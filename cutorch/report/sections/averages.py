"""The average effects: adjusted beside unadjusted, on each scale, over time and in each population."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import pandas as pd

from cutorch.core.estimands import Estimand, Target
from cutorch.inference.average.curves import adjusted_curves
from cutorch.inference.average.effects import Averages
from cutorch.inference.populations import arm_names
from cutorch.report import columns
from cutorch.report.document import Block, Column, Plot, Section, Table
from cutorch.report.drawings import curves
from cutorch.report.labels import capital, listed
from cutorch.report.numerals import decimals, figure, scale, scaled
from cutorch.report.results import LEVEL, Results, under
from cutorch.report.sections import scales

MOST_CURVES = 6


def sections(results: Results) -> tuple[Section, Section]:
    """The effects with the leading curves, and all the rest."""
    words, counts = results.words, curves.at_risk(results.scores, results.words)
    first, second, *others = _curves(results, counts)
    rest = [
        *others,
        *scales.tables(results),
        _unadjusted(results),
        *_at_risk(results, counts),
        _populations(results),
    ]
    numbers = {
        f"shift of {target.name} through {words.printed.column(name)}": scale(target.estimand) * shift
        for target in results.targets
        for name, shift in results.shifts(target).items()
    }
    return Section("averages", [_effects(results), first, second], numbers=numbers), Section("scales", rest)


def _shifts(results: Results, target: Target) -> str:
    places, shifts = decimals(target), scale(target.estimand) * results.shifts(target)
    quoted = results.words.quoted
    return listed([f"{quoted([name])} ({figure(shift, places, True)})" for name, shift in shifts.items()])


def _levels(results: Results, targets: Sequence[Target], means: Averages | None = None) -> list[Column]:
    """The columns of the reference's mean, and of the other arm's."""
    reference, other = map(capital, results.words.arms[:2])
    names, tables = (
        [reference, "The other arm" if results.lead.versus else other],
        results.levels(targets, means),
    )
    return [columns.levels(names[world], targets, tables[world], world) for world in (0, 1)]


def _effects(results: Results) -> Table:
    targets = sorted(results.targets, key=lambda target: target not in results.planned)
    unadjusted = columns.effects("Unadjusted", targets, results.unadjusted)
    tests = columns.p_values("p", (results.effect(target)["adjusted_p_value"] for target in targets))
    table = [
        columns.outcomes(targets, results.words, results.planned),
        columns.effects("Adjusted effect", targets, results.effects),
        columns.restyled(unadjusted, lambda cell, _: cell._replace(style="")),
        *_levels(results, targets),
        columns.restyled(tests, lambda cell, row: cell._replace(small=results.verdict(targets[row]))),
    ]
    return Table("average_effects", table)


def _unadjusted(results: Results) -> Table:
    targets, shifts = results.targets, [_shifts(results, target) for target in results.targets]
    table = [
        columns.outcomes(targets, results.words),
        columns.effects("Unadjusted effect", targets, results.unadjusted),
        *_levels(results, targets, results.summary.unadjusted),
    ]
    if not results.encoded:
        moved = columns.text("Adjustment moves it through", shifts, "text")
        table.append(moved if any(shifts) else replace(moved, format=None))
    return Table("unadjusted", table, {"shifted": any(shifts)})


def _curves(results: Results, counts: pd.DataFrame) -> list[Block]:
    drawn, blocks, size = curves_to_draw(results), list[Block](), curves.size_with(counts)
    tables = adjusted_curves(results.fit, drawn, LEVEL, results.population.name)
    for number, estimand in enumerate(drawn, 1):
        table, about = under(tables, estimand.name), {"estimand": estimand}
        draw = partial(curves.curves, table=table, estimand=estimand, words=results.words, counts=counts)
        blocks.append(Plot(f"curves_{number}", draw, scaled(table, estimand), about, size))
        if number == 1 or estimand.separable:
            blocks.append(
                Plot(f"effect_over_time_{number}", partial(curves.effects, **draw.keywords), None, about)
            )
    return blocks


def curves_to_draw(results: Results) -> list[Estimand]:
    """The leading one first. An area adds little to its own curve, so it is drawn only in its absence."""
    lead, chosen = results.lead.estimand, dict[object, Estimand]()
    for each in sorted((target.estimand for target in results.targets), key=lambda each: each.in_time):
        chosen.setdefault((each.cause, each.worlds), each)
    return [chosen.pop((lead.cause, lead.worlds)), *chosen.values()][:MOST_CURVES]


def _at_risk(results: Results, counts: pd.DataFrame) -> list[Table]:
    """The file of the first has its times in the data's unit, even where the curves are drawn in years."""
    words, by_year = results.words, bool(results.words.years(float(counts.columns[-1])))

    def table(name: str, counts: pd.DataFrame, when: Callable[[float], str]) -> Table:
        times = [columns.patients(capital(when(float(time))), counts[time]) for time in counts.columns]
        return Table(name, [columns.text("Arm", map(capital, words.arms)), *times], {"by_year": by_year})

    filed = table("numbers_at_risk", curves.at_risk(results.scores), words.exactly)
    shown = table("numbers_at_risk_by_year", counts, lambda time: words.moment(time) if time else "start")
    return [filed, shown] if by_year else [filed]


def _populations(results: Results) -> Table:
    summary, account, targets = results.summary, results.account, results.targets
    given = zip(arm_names(results.cohort.coding.arms), results.words.arms, strict=True)
    names = {"all": "Everyone", **{name: f"Those given {arm}" for name, arm in given}, "overlap": "Overlap"}
    table = [columns.outcomes(targets, results.words)]
    for name, title in (names | account.populations).items():
        if name in summary.adjusted:
            table.append(columns.effects(title, targets, results.effects_of(summary.over(name))))
    return Table("populations", table)
