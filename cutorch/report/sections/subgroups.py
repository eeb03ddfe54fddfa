"""The effect in the planned subgroups; and the same table for any other grouping."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd

from cutorch.core.estimands import Target
from cutorch.data import Cohort
from cutorch.inference.average.effects import Averages
from cutorch.inference.average.scales import ratios
from cutorch.inference.followers import Followers
from cutorch.inference.heterogeneity.relative import COLUMNS
from cutorch.inference.heterogeneity.subgroups import Subgroups
from cutorch.inference.sensitivity import confounding
from cutorch.report import columns
from cutorch.report.canvas import INCH, LINE, Size
from cutorch.report.document import ENDS, Block, Cell, Column, Plot, Section, Table, Term
from cutorch.report.drawings.effects import forest
from cutorch.report.labels import capital, listed
from cutorch.report.numerals import bracketed, level, p_equals, p_value, scale
from cutorch.report.privacy import HIDDEN, concealed, masked
from cutorch.report.request import Groups
from cutorch.report.results import LEVEL, Results, as_risk, row_at
from cutorch.report.sections import subgroup_curves
from cutorch.report.sections.baseline import hidden_groups
from cutorch.report.sections.sensitivity import has_bounds
from cutorch.stats.sampling import intervals

SIDES = ("arm", "reference")
MOST_NAMED = 6


def grouping(results: Results, target: Target, name: str, groups: Groups) -> pd.DataFrame:
    """A row for each of a column's groups: its effect, arms and ratio. The first has the test of all."""
    found, position = Subgroups(results.population, groups), results.targets.index(target)
    cohort, usable = results.cohort, found.usable(position)
    table = intervals(found.effects(position), LEVEL)
    means, hidden = [own.alone(target) for own in found.worlds(position)], hidden_groups(cohort, groups)
    tallies = _counts(cohort, target, [*groups.values(), np.arange(len(cohort))])
    for what, counts in zip(("rows", "events"), tallies, strict=True):
        hidden |= concealed(counts[:-1], counts[-1])
        table[[f"{side}_{what}" for side in SIDES]] = masked(counts[:-1], hidden[:, None])
    for side, world in zip(SIDES, (1, 0), strict=True):
        table[f"{side}_value"] = np.where(usable, [each.value[world] for each in means], np.nan)
    risks = ratios(Averages(tuple(as_risk(each, target) for each in means), ()), LEVEL)
    table = table.join(risks.set_axis(found.index)[usable].add_prefix("ratio_"))
    if not results.overlap and has_bounds(results, target):
        bounds = confounding.bias_bounds(found, position)
        values = {label: each.robustness(LEVEL)["robustness"] for label, each in bounds.items()}
        table["robustness"] = pd.Series(values, dtype=float)
    if results.group_ratios.exist(target):
        table = table.join(results.group_ratios.of(target, groups.values(), LEVEL).set_axis(found.index))
        table.iloc[1:, -1] = np.nan
    table["label"] = [f"{name}: {label}" if name else label for label in groups]
    table["interaction"] = pd.Series(found.interaction(position), table.index[: len(groups) > 1])
    return table.assign(detectable=found.detectable(position))


def _counts(cohort: Cohort, target: Target, groups: list[np.ndarray]) -> np.ndarray:
    """The patients, then the events by the horizon, by group and side."""
    sides = [[Followers.of(cohort, arm, rows) for arm in (target.arm, 0)] for rows in groups]
    events = [[side.first_events(target.estimand) <= target.horizon for side in pair] for pair in sides]
    counts = [[(len(had), had.sum()) for had in pair] for pair in events]
    return np.moveaxis(np.array(counts), -1, 0)


def section(results: Results) -> Section:
    blocks, tests = list[Block](), dict[tuple[str, Target], pd.Series]()
    for number, target in enumerate(results.leads, 1):
        everyone = grouping(results, target, "", {"All patients": np.arange(len(results.cohort))})
        for end in ENDS:  # Those of the first screen, which may hold for several arms at once.
            everyone[end] = results.effect(target)[end]
            everyone[f"ratio_{end}"] = row_at(results.risks, target.name)[end]
        found = {
            name: grouping(results, target, name, own) for name, own in results.request.subgroups.items()
        }
        tests |= {(name, target): each.iloc[0] for name, each in found.items()}
        name = "forest" + f"_{number}" * (len(results.leads) > 1)
        filed = table(results, target, pd.concat([everyone, *found.values()]), name)
        blocks += [_forest(filed, target), filed]
    numbers = {
        f"detectable difference in {target.name} by {name}": scale(target.estimand) * each.detectable
        for (name, target), each in tests.items()
    }
    return Section("subgroups", blocks + subgroup_curves.blocks(results), [_brief(results, tests)], numbers)


def _forest(table: Table, target: Target) -> Plot:
    """The table's effects, drawn beside its main columns."""
    groups, effects, _, *others = table.columns
    texts = [
        [column.name, *(bracketed(cell.text, cell.small) for cell in column.cells())]
        for column in (effects, *others[:3])
    ]
    drawn = effects.data.rename(columns={"": "estimate"}).set_axis(groups.data[""])
    draw = partial(forest, table=drawn, axis=effects.name, texts=texts)
    return Plot(table.name, draw, None, {"target": target}, Size(10.4, (1.3 * len(drawn) + 5) * LINE / INCH))


def _brief(results: Results, tests: Mapping[tuple[str, Target], pd.Series]) -> Term:
    named = {
        f"“{name}”" + f" with {results.words.arms[target.arm]}" * (len(results.leads) > 1): each.interaction
        for (name, target), each in tests.items()
        if not np.isnan(each.interaction)
    }
    differing = [name for name, p in named.items() if p < 1 - LEVEL]
    shown = differing or sorted(named, key=named.__getitem__)[:MOST_NAMED]
    values = listed([f"{p_equals(named[name])} for {name}" for name in shown])
    detail = (
        f"The test for interaction gives {values}{', and more for the rest' * (len(shown) < len(named))}."
    )
    if not named:
        answer, detail = "They cannot be compared.", "Too few of their groups have both arms under follow-up."
    elif differing:
        firm = min(named.values()) * len(named) < 1 - LEVEL
        answer = f"The effect {'differs' if firm else 'may differ'} by {listed(differing)}."
        detail += f" Among {len(named)} tests, that could be chance." * (not firm)
    else:
        answer = "The effect does not clearly differ between their groups."
        if sizes := [each.detectable for each in tests.values() if np.isfinite(each.detectable)]:
            size = results.words.size(results.lead, min(sizes))
            detail += f" None has an 80% chance of showing a difference of under {size}."
    return Term("And the planned subgroups?", detail, answer, "subgroups")


def table(results: Results, target: Target, found: pd.DataFrame, name: str) -> Table:
    """Of the rows that `grouping` gave."""
    words = results.words
    risks = found.filter(regex="^ratio_").rename(columns=lambda key: key.removeprefix("ratio_"))

    def arm(side: str, heading: str) -> Column:
        data = found[[f"{side}_value", f"{side}_events", f"{side}_rows"]] * [scale(target.estimand), 1, 1]
        data = data.set_axis(["", "events", "patients"], axis=1)
        return Column(capital(heading), data, lambda row: Cell(level(target, row[""]), _events(row)))

    table = [
        columns.text("Group", found["label"]),
        columns.effects(words.axis(target.estimand), target, found),
        columns.ratios(words.ratio(target), risks),
        *map(arm, SIDES, (words.arms[target.arm], words.arms[0])),
        columns.plain("Interaction p", found["interaction"], _p_or_nothing),
    ]
    if "hazard_ratio" in found:
        relative = found[COLUMNS[:3]].set_axis(["estimate", *ENDS], axis=1)
        table += [
            columns.ratios("Hazard ratio", relative),
            columns.plain("Its interaction p", found[COLUMNS[3]], _p_or_nothing),
        ]
    if robust := "robustness" in found:
        table.append(columns.numbers("Robustness value", 100 * found["robustness"], 1, "%"))
    return Table(name, table, {"target": target, "robust": robust})


def _events(row: pd.Series) -> str:
    events, patients = map(columns.count_or_hidden, row[["events", "patients"]])
    return HIDDEN if patients == HIDDEN else f"{events} / {patients}"


def _p_or_nothing(value: float) -> str:
    return "" if np.isnan(value) else p_value(value)
