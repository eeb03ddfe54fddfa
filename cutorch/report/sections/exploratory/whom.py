"""For whom? What the predictions depend on, and the effect along the modifiers or in the groups found."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from cutorch.core.estimands import Target
from cutorch.core.limits import FEWEST_PATIENTS
from cutorch.inference.covariates import covariate, grouped
from cutorch.inference.heterogeneity.importance import variable_importance
from cutorch.inference.heterogeneity.modifiers import effect_over_modifiers
from cutorch.inference.heterogeneity.subgroups import BINS, Subgroups
from cutorch.report import columns
from cutorch.report.document import Cell, Column, Plot, Section, Table, Term
from cutorch.report.drawings import effects as drawings
from cutorch.report.numerals import percent, places_for, scaled
from cutorch.report.results import LEVEL, Results, row_at, under
from cutorch.report.sections.exploratory.individuals import Heterogeneity, plot
from cutorch.stats.sampling import intervals

MOST_SUBGROUPS = 2
MOST_NAMED = 3
WORTH_NAMING = 0.05
"""Of the predictions' variation."""


def section(results: Results, found: Heterogeneity) -> Section:
    scores, words, focus = results.scores, results.words, found.focus
    position, real = results.targets.index(focus), focus in found.varying
    importance = variable_importance(results.fit)
    shares = under(importance, focus.name)
    leading = list(shares.index[shares["share"] >= WORTH_NAMING])
    plain = [name for name in leading if name in results.cohort.covariates]
    groups = {name: _by(results, name, position) for name in (plain[:MOST_SUBGROUPS] if real else ())}
    plots = list(_modifiers(results))
    if not found.flat:
        table = drawings.histogram(scores, focus)
        draw = partial(drawings.predictions, table=table, axis=words.axis(focus.estimand))
        plots.append(Plot("predictions", draw, table, {"target": focus}))
        if shares["share"].any():
            table = 100 * shares.rename(words.printed.column)[["share"]]
            plots.append(Plot("importance", partial(drawings.importance, table=table), table))
    for number, (name, table) in enumerate(groups.items(), 1):
        drawn = plot(
            f"exploratory_subgroups_{number}", drawings.subgroups, table, focus, results, column=name
        )
        plots.append(replace(drawn, numbers=scaled(table.drop(columns="rows"), focus.estimand)))
    table_of_all, numbers = _leading(results, importance)
    brief = [_brief(results, focus, leading, groups)] if real else []
    about = {"real": real, "flat": found.flat, "picked": bool(groups), "subject": words.subject(focus)}
    return Section("whom", [*plots, table_of_all], brief, numbers, about)


def _by(results: Results, name: str, position: int) -> pd.DataFrame:
    column = covariate(results.cohort, name)
    groups = results.words.printed.groups(column, grouped(column, BINS))
    return intervals(Subgroups(results.population, groups).effects(position), LEVEL)


def _modifiers(results: Results) -> Iterator[Plot]:
    """Without the groups that are too small to compare. A curve has round points, none of them extreme."""
    chosen, printed = results.scores.modifiers or (), results.words.printed
    for number, target in enumerate(results.leads if 1 <= len(chosen) <= 2 else (), 1):
        table = effect_over_modifiers(results.population, results.targets.index(target), chosen, LEVEL)
        by, discrete, along = table.attrs["by"], table.attrs["discrete"], table.index.names[1]
        table = table.dropna(subset="estimate").rename(partial(printed.level, by), level=0)
        if discrete:
            table = table.rename(partial(printed.level, along), level=1)
        elif len(points := table.index.get_level_values(1)):
            values = np.sort(covariate(results.cohort, along).dropna())
            table = table[(values[FEWEST_PATIENTS - 1] <= points) & (points <= values[-FEWEST_PATIENTS])]
            table = table.rename(partial(round, ndigits=places_for(np.ptp(points)) + 1), level=1)
        if len(table := table.rename_axis(["group", printed.column(along)])):
            draw = partial(drawings.over_modifiers, by=by and printed.column(by), discrete=discrete)
            yield plot(f"modifiers_{number}", draw, table, target, results, discrete=discrete)


def _leading(results: Results, importance: pd.DataFrame) -> tuple[Table, dict[str, float]]:
    """The table, whose cells are text; and its numbers."""
    rows, numbers = [], dict[str, float]()
    for target in results.targets:
        shares = under(importance, target.name)["share"].head(MOST_NAMED)
        shares = shares[shares >= WORTH_NAMING].rename(results.words.printed.column)
        numbers |= {f"share of {name} in {target.name} (%)": 100 * each for name, each in shares.items()}
        named = ", ".join(f"{name} ({percent(each)})" for name, each in shares.items())
        rows.append(named or "none")
    names = columns.outcomes(results.targets, results.words)
    table = [
        Column("Outcome", names.data.drop(columns="unit"), lambda row: Cell(row[""])),
        columns.text("Covariates, with their share of the variation", rows, "text"),
    ]
    return Table("importance", table), numbers


def _brief(results: Results, focus: Target, leading: list[str], groups: dict[str, pd.DataFrame]) -> Term:
    words, named = results.words, results.words.quoted(leading[:MOST_NAMED]) or "no single covariate"
    detail = "This was found after seeing the data, so take it as a lead to confirm."
    for column, table in list(groups.items())[:1]:
        if table["estimate"].count() > 1:
            low, high = (
                f"{words.effect(focus, row_at(table, level))} where {words.quoted([column])} is {level}"
                for level in (table["estimate"].idxmin(), table["estimate"].idxmax())
            )
            detail = f"The effect runs from {low} to {high}. {detail}"
    return Term("For whom? (Exploratory)", detail, f"The predictions lean most on {named}.", "whom")
