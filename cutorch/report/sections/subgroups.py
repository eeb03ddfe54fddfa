"""The effect in the planned subgroups; and the same table for any other grouping."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from cutorch.core.estimands import Target
from cutorch.data import Cohort
from cutorch.inference.average.effects import Averages
from cutorch.inference.average.scales import ratios
from cutorch.inference.few_events import had_event
from cutorch.inference.followers import Followers
from cutorch.inference.heterogeneity.subgroups import Subgroups
from cutorch.inference.sensitivity import confounding
from cutorch.report import columns
from cutorch.report.canvas import shortened
from cutorch.report.document import ENDS, Block, Cell, Column, Plot, Section, Table, Term
from cutorch.report.drawings.subgroups import ForestRow, forest, forest_size
from cutorch.report.labels import capital, listed
from cutorch.report.numerals import NONE, count, digits, level, p_equals, p_value, scale
from cutorch.report.privacy import HIDDEN, concealed, masked
from cutorch.report.request import Groups
from cutorch.report.results import LEVEL, Results, alone
from cutorch.report.sections import subgroup_curves
from cutorch.report.sections.baseline import hidden_groups
from cutorch.report.sections.scales import Scales, as_risk, ratio_name
from cutorch.report.sections.sensitivity.probe import why_no_bounds
from cutorch.report.tables import row_at
from cutorch.stats.sampling import intervals

SIDES = ("arm", "reference")


@dataclass(frozen=True)
class Grouping:
    """One column's groups, for one target: their effects, arms and ratios, and the test for interaction."""

    name: str
    table: pd.DataFrame
    interaction: float
    detectable: float

    @classmethod
    def of(cls, results: Results, target: Target, name: str, groups: Groups) -> "Grouping":
        found, position = Subgroups(results.population, groups), results.targets.index(target)
        cohort, usable = results.cohort, found.usable(position)
        table = intervals(found.effects(position), LEVEL)
        means, hidden = [alone(own, target) for own in found.worlds(position)], hidden_groups(cohort, groups)
        sizes, events = _counts(cohort, target, [*groups.values(), np.arange(len(cohort))])
        hidden |= concealed(sizes[:-1], sizes[-1])
        table[[f"{side}_rows" for side in SIDES]] = masked(sizes[:-1], hidden[:, None])
        hidden |= concealed(events[:-1], events[-1])
        table[[f"{side}_events" for side in SIDES]] = masked(events[:-1], hidden[:, None])
        for side, world in zip(SIDES, (1, 0), strict=True):
            table[f"{side}_value"] = np.where(usable, [each.value[world] for each in means], np.nan)
        risks = ratios(Averages(tuple(as_risk(each, target) for each in means), ()), LEVEL)
        table = table.join(risks.set_axis(found.index)[usable].add_prefix("ratio_"))
        if results.population.name == "all" and not why_no_bounds(results, target):
            bounds = confounding.bias_bounds(found, position)
            values = {label: each.robustness(LEVEL)["robustness"] for label, each in bounds.items()}
            table["robustness"] = pd.Series(values, dtype=float)
        table["label"] = [f"{name}: {label}" if name else label for label in groups]
        interaction = found.interaction(position)
        table["interaction"] = [interaction if len(groups) > 1 else np.nan, *[np.nan] * (len(groups) - 1)]
        return cls(name, table, interaction, found.detectable(position))


def _counts(cohort: Cohort, target: Target, groups: list[np.ndarray]) -> np.ndarray:
    """The patients, then the events by the horizon, by group and side."""
    sides = [[Followers.of(cohort, arm, rows) for arm in (target.arm, 0)] for rows in groups]
    counts = [[(len(side.rows), had_event(side, target).sum()) for side in pair] for pair in sides]
    return np.moveaxis(np.array(counts), -1, 0)


def section(results: Results, scales: Scales) -> Section:
    words, asked = results.words, results.request.subgroups
    everyone = {"All patients": np.arange(len(results.cohort))}
    blocks: list[Block] = []
    tests: dict[tuple[str, Target], Grouping] = {}
    for number, target in enumerate(results.leads, 1):
        groupings = [Grouping.of(results, target, *each) for each in {"": everyone, **asked}.items()]
        # Everyone's interval is that of the first screen, which may hold for several arms at once.
        for end in ENDS:
            groupings[0].table[end] = results.effect(target)[end]
            groupings[0].table[f"ratio_{end}"] = row_at(scales.risks, target.name)[end]
        tests |= {(each.name, target): each for each in groupings[1:]}
        name = "forest" + (f"_{number}" if len(results.leads) > 1 else "")
        rows = _rows(results, target, groupings)
        draw = partial(forest, rows=rows, axis=words.axis(target.estimand))
        blocks += [
            Plot(name, draw, None, {"target": target}, forest_size(rows)),
            table(results, target, groupings, name),
        ]
    numbers = {
        f"detectable difference in {target.name} by {name}": scale(target.estimand) * each.detectable
        for (name, target), each in tests.items()
    }
    blocks += subgroup_curves.blocks(results)
    return Section("subgroups", blocks, [_brief(results, tests)], numbers)


def _brief(results: Results, tests: Mapping[tuple[str, Target], Grouping]) -> Term:
    several = len(results.leads) > 1
    named = {
        f"“{name}”" + (f" with {results.words.arms[target.arm]}" if several else ""): each.interaction
        for (name, target), each in tests.items()
        if not np.isnan(each.interaction)
    }
    question = "And the planned subgroups?"
    if not named:
        detail = "Too few of their groups have both arms under follow-up."
        return Term(question, detail, "They cannot be compared.", "subgroups")
    differing = [name for name, p in named.items() if p < 1 - LEVEL]
    shown = differing or sorted(named, key=named.__getitem__)[:6]
    detail = (
        f"The test for interaction gives {listed([f'{p_equals(named[name])} for {name}' for name in shown])}"
    )
    detail += ", and no less for the rest." if len(shown) < len(named) and not differing else "."
    if not differing:
        sizes = [each.detectable for each in tests.values() if np.isfinite(each.detectable)]
        if sizes:
            which = "Even the most sensitive of these tests" if len(sizes) > 1 else "That test"
            detail += (
                f" {which} needs a difference of {results.words.size(results.lead, min(sizes))} to have an "
                "80% chance of showing it."
            )
        return Term(question, detail, "The effect does not clearly differ between their groups.", "subgroups")
    firm = min(named.values()) * len(named) < 1 - LEVEL
    if not firm:
        detail += f" Among {len(named)} tests, that could be chance."
    answer = f"The effect {'differs' if firm else 'may differ'} by {listed(differing)}."
    return Term(question, detail, answer, "subgroups")


def _rows(results: Results, target: Target, groupings: list[Grouping]) -> list[ForestRow]:
    words = results.words
    own, reference = (shortened(capital(words.arms[arm]), 20) for arm in (target.arm, 0))
    rows = [
        ForestRow("", ["Effect", "", own, "", reference, "Interaction"]),
        ForestRow("", ["(95% interval)", "events / n", "adjusted", "events / n", "adjusted", "p"]),
    ]
    for each in groupings:
        if each.name:
            rows.append(ForestRow(each.name, [*[""] * 5, p_value(each.interaction)], bold=True))
        for label, row in each.table.iterrows():
            estimate, interval = digits(target, row)
            texts = [f"{estimate} ({interval})" if interval else "too few" if estimate == NONE else estimate]
            for side in SIDES:
                counts = _events(row[f"{side}_events"], row[f"{side}_rows"])
                texts += [counts, words.level(target, row[f"{side}_value"])]
            effect = list(scale(target.estimand) * row[["estimate", "lower", "upper"]])
            rows.append(ForestRow(str(label), texts, effect, bold=not each.name))
    return rows


def table(results: Results, target: Target, groupings: list[Grouping], name: str) -> Table:
    words, found = results.words, pd.concat(grouping.table for grouping in groupings)

    risks = found.filter(like="ratio_").rename(columns=lambda key: key.removeprefix("ratio_"))

    def arm(side: str, heading: str) -> Column:
        data = found[[f"{side}_value", f"{side}_events", f"{side}_rows"]] * [scale(target.estimand), 1, 1]
        data = data.set_axis(["", "events", "patients"], axis=1)
        return Column(
            capital(heading), data, lambda row: Cell(level(target, row[""]), _events(*row.iloc[1:]))
        )

    table = [
        columns.text("Group", found["label"]),
        columns.effects(words.axis(target.estimand), target, found),
        columns.ratios(ratio_name(target, words), risks),
        *map(arm, SIDES, (words.arms[target.arm], words.arms[0])),
        columns.plain("Interaction p", found["interaction"], lambda p: "" if np.isnan(p) else p_value(p)),
    ]
    note = (
        f"Each arm has its adjusted {words.quantity(target.estimand)} and, beneath, its events by "
        f"{words.moment(target.horizon)} / its patients."
    )
    if "robustness" in found:
        table.append(columns.numbers("Robustness value", 100 * found["robustness"], 1, "%"))
        note += (
            " The robustness value is the share of arm and outcome that a hidden confounder must explain "
            "to take the effect to zero."
        )
    return Table(name, table, {"legend": note})


def _events(events: float, patients: float) -> str:
    return HIDDEN if np.isnan(patients) else f"{columns.count_or_hidden(events)} / {count(patients)}"
