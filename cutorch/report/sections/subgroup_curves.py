"""The adjusted curves in each planned subgroup, all on one scale."""

import warnings
from functools import partial

import numpy as np
import pandas as pd

from cutorch.core.errors import DataWarning, InputError
from cutorch.inference.average.curves import adjusted_curves
from cutorch.inference.followers import Followers, numbers_at_risk
from cutorch.report import columns
from cutorch.report.document import Block, Plot, Table, Text
from cutorch.report.drawings import curves
from cutorch.report.labels import capital, quoted
from cutorch.report.numerals import scaled
from cutorch.report.privacy import concealed, masked
from cutorch.report.results import LEVEL, Results, under
from cutorch.report.sections.averages import curves_to_draw
from cutorch.report.sections.baseline import hidden_groups

MOST_GROUPS, MOST_FIGURES = 6, 18
"""Of one column, and in all."""


def blocks(results: Results) -> list[Block]:
    words, estimand = results.words, curves_to_draw(results)[0]
    groups, crowded = dict[str, np.ndarray](), []
    for name, own in results.request.subgroups.items():
        if len(own) > MOST_GROUPS or len(groups) + len(own) > MOST_FIGURES:
            crowded.append(name)
        else:
            groups |= {f"{name}: {label}": rows for label, rows in own.items()}
    tables = {name: table for name, rows in groups.items() if (table := _curves(results, rows)) is not None}
    text = f"Adjusted {words.curve(estimand)}, with 95% bands, all on one scale. " if tables else ""
    if thin := [name for name in groups if name not in tables]:
        text += f"An arm has too few patients under follow-up for curves in {quoted(thin)}. "
    if crowded:
        text += f"There is no room for those by {quoted(crowded)}: adjusted_curves(subgroup=...) gives them."
    found: list[Block] = [Text(text.strip(), "lead", "The curves in each subgroup.")]
    if not tables:
        return found
    at_risk = _at_risk(results, curves.at_risk(results.scores, words).columns)
    top = max(scaled(each, estimand)[["estimate", "upper"]].max().max() for each in tables.values())
    top = 100 if estimand.cause is None and not estimand.in_time else top
    common = partial(curves.curves, estimand=estimand, words=words, top=top)
    for number, (name, table) in enumerate(tables.items(), 1):
        draw, size = partial(common, table=table, counts=at_risk[name]), curves.size_with(at_risk[name])
        found.append(Plot(f"subgroup_curves_{number}", draw, scaled(table, estimand), {"group": name}, size))
    counts = pd.concat({name: at_risk[name] for name in tables})
    filed = [
        columns.text("Group", counts.index.get_level_values(0)),
        columns.text("Arm", map(capital, words.arms * len(tables))),
        *(columns.patients(capital(words.moment(float(time))), counts[time]) for time in counts.columns),
    ]
    return [*found, Table("subgroups_at_risk", filed)]


def _at_risk(results: Results, times: pd.Index) -> dict[str, pd.DataFrame]:
    """Each group's numbers at risk, by arm and time. Those of a column's groups add up to the cohort's."""
    cohort, found = results.cohort, dict[str, pd.DataFrame]()
    steps, totals = times.to_numpy(float), numbers_at_risk(cohort, times.to_numpy(float))
    for name, groups in results.request.subgroups.items():
        arms = [[Followers.of(cohort, arm, rows) for arm in range(cohort.arms)] for rows in groups.values()]
        counts = np.array([[arm.risk_sets(steps).at_risk() for arm in group] for group in arms])
        hidden = np.stack([concealed(counts[..., step], totals[:, step]) for step in range(len(times))], 1)
        counts = masked(counts, hidden[:, None] | hidden_groups(cohort, groups)[:, None, None])
        found |= {
            f"{name}: {label}": pd.DataFrame(own, columns=times)
            for label, own in zip(groups, counts, strict=True)
        }
    return found


def _curves(results: Results, rows: np.ndarray) -> pd.DataFrame | None:
    """None for a group that is too small. A curve stops where its arm is no longer followed."""
    estimand = curves_to_draw(results)[0]
    try:
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            table = adjusted_curves(results.fit, [estimand], LEVEL, results.population.name, rows)
    except InputError:
        return None
    return under(table, estimand.name) if table["estimate"].notna().any() else None
