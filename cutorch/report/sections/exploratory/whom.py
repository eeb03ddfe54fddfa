"""For whom? What the predictions depend on, and the effect along the modifiers or in the groups found."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from cutorch.core.limits import FEWEST_PATIENTS
from cutorch.inference.covariates import covariate, grouped
from cutorch.inference.heterogeneity.importance import variable_importance
from cutorch.inference.heterogeneity.modifiers import effect_over_modifiers
from cutorch.inference.heterogeneity.subgroups import BINS, Subgroups
from cutorch.report import columns
from cutorch.report.document import Cell, Column, Plot, Section, Table, Term
from cutorch.report.drawings import individuals as drawings
from cutorch.report.drawings.subgroups import over_modifiers
from cutorch.report.numerals import percent, places_for, scaled
from cutorch.report.printed import Printed
from cutorch.report.results import LEVEL, Results
from cutorch.report.sections.exploratory.individuals import Heterogeneity
from cutorch.report.tables import row_at, under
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
        draw = partial(drawings.predictions, table=table, target=focus, words=words)
        plots.append(Plot("predictions", draw, table, {"target": focus}))
        if shares["share"].any():
            table = shares.rename(words.printed.column)
            plots.append(
                Plot("importance", partial(drawings.importance, table=table), 100 * table[["share"]])
            )
    for number, (name, table) in enumerate(groups.items(), 1):
        plot = drawings.plot(
            f"exploratory_subgroups_{number}", drawings.subgroups, table, focus, words, column=name
        )
        plots.append(replace(plot, numbers=scaled(table.drop(columns="rows"), focus.estimand)))
    table_of_all, numbers = _leading(results, importance)
    brief = [_brief(results, found, leading, groups)] if real else []
    about = {"real": real, "flat": found.flat, "picked": bool(groups), "subject": words.subject(focus)}
    return Section("whom", [*plots, table_of_all], brief, numbers, about)


def _by(results: Results, name: str, position: int) -> pd.DataFrame:
    column = covariate(results.cohort, name)
    groups = results.words.printed.groups(column, grouped(column, BINS))
    return intervals(Subgroups(results.population, groups).effects(position), LEVEL)


def _modifiers(results: Results) -> Iterator[Plot]:
    chosen, words = results.scores.modifiers or (), results.words
    for number, target in enumerate(results.leads if 1 <= len(chosen) <= 2 else (), 1):
        table = effect_over_modifiers(results.population, results.targets.index(target), chosen, LEVEL)
        if len(table := _named(_shareable(table, results), words.printed)):
            yield drawings.plot(
                f"modifiers_{number}", over_modifiers, table, target, words, discrete=table.attrs["discrete"]
            )


def _shareable(table: pd.DataFrame, results: Results) -> pd.DataFrame:
    """The table without the groups that are too small to compare. A curve has round points, none extreme."""
    table = table.dropna(subset="estimate")
    if table.attrs["discrete"] or table.empty:
        return table
    values = np.sort(covariate(results.cohort, table.index.names[1]).dropna())
    points = table.index.get_level_values(1)
    inner = table[(values[FEWEST_PATIENTS - 1] <= points) & (points <= values[-FEWEST_PATIENTS])]
    return inner.rename(partial(round, ndigits=places_for(np.ptp(points)) + 1), level=1)


def _named(table: pd.DataFrame, printed: Printed) -> pd.DataFrame:
    """Of `effect_over_modifiers`, with its columns and their levels as they are printed."""
    by, along = table.attrs["by"], table.index.names[1]
    named = table.rename(partial(printed.level, by), level=0)
    named = named.rename(partial(printed.level, along), level=1) if table.attrs["discrete"] else named
    named = named.rename_axis(["group", printed.column(along)])
    named.attrs = {**table.attrs, "by": by and printed.column(by)}
    return named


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


def _brief(
    results: Results, found: Heterogeneity, leading: list[str], groups: dict[str, pd.DataFrame]
) -> Term:
    words, focus, question = results.words, found.focus, "For whom? (Exploratory)"
    answer = f"The predictions lean most on {words.quoted(leading[:MOST_NAMED])}."
    if not groups and set(leading) & set(results.encoded):
        detail = "The section on the encoders names the terms that go with a larger effect, if it finds any."
        return Term(question, detail, answer, "encoders")
    if not groups:
        detail = "Ask subgroup_effects or best_linear_projection about the covariates that should matter."
        return Term(question, detail, "No single covariate can be named.")
    column, table = next(iter(groups.items()))
    gain = ((focus.estimand.benefit or 1) * table["estimate"]).dropna()
    detail = "These covariates were picked after seeing the data, so take them as leads to confirm."
    if len(gain) > 1:
        best, worst = gain.idxmax(), gain.idxmin()
        detail = (
            f"The effect is {words.effect(focus, row_at(table, best))} where {words.quoted([column])} is "
            f"{best}, and {words.effect(focus, row_at(table, worst))} where it is {worst}. {detail}"
        )
    return Term(question, detail, answer, "whom")
