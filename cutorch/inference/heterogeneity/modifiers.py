"""The effect as a function of one or two chosen modifiers."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

from cutorch.inference.allowance import added_variance
from cutorch.inference.covariates import covariate, grouped, is_category
from cutorch.inference.few_events import comparable
from cutorch.inference.heterogeneity.subgroups import Subgroups
from cutorch.inference.populations import Population
from cutorch.stats.sampling import intervals
from cutorch.stats.sandwich import Sandwich

FEW_VALUES = 6
"""A number with no more values than this is shown value by value."""
PANELS = 3
TAIL = 0.025
"""The share of rows at each end of a modifier that are too sparse to draw."""
POINTS = 40
ROWS_FOR_A_CURVE = 50
COLUMNS = ["estimate", "std_error", "lower", "upper", "predicted"]


def effect_over_modifiers(
    population: Population, position: int, names: Sequence[str], level: float
) -> pd.DataFrame:
    """The effect along one covariate, within `group`s of the other if there is one; and the mean `predicted`.

    The index's second level is named after the first covariate, and `attrs["by"]` holds the other's name.
    Along a number, the scores are smoothed by a cubic spline, and a group's band holds at all its points at
    once. It is a check on the model, whose predictions it does not use.
    """
    cohort = population.scores.cohort
    along, *others = sorted((covariate(cohort, each) for each in names), key=_is_discrete)
    panels = {"everyone": np.arange(len(cohort))}
    if others:
        panels = grouped(others[0], FEW_VALUES if _is_discrete(others[0]) else PANELS)
    draw = _by_value if _is_discrete(along) else _smoothed
    tables = {label: draw(population, position, along, rows, level) for label, rows in panels.items()}
    table = pd.concat(tables, names=["group", str(along.name)])
    table.attrs = {"by": str(others[0].name) if others else None, "discrete": _is_discrete(along)}
    return table


def _is_discrete(column: pd.Series) -> bool:
    return is_category(column) or column.nunique() <= FEW_VALUES


def _by_value(
    population: Population, position: int, along: pd.Series, rows: np.ndarray, level: float
) -> pd.DataFrame:
    cells = {label: rows[each] for label, each in grouped(along.iloc[rows], FEW_VALUES).items()}
    subgroups = Subgroups(population, cells)
    predicted = subgroups.means(population.member * population.scores.effects[:, position])
    table = intervals(subgroups.effects(position).drop(columns="rows"), level)
    return table.assign(predicted=[each.value[0] for each in predicted])


def _smoothed(
    population: Population, position: int, along: pd.Series, rows: np.ndarray, level: float
) -> pd.DataFrame:
    """A spline's band. More rows get more knots, so that its own error stays below the band's width."""
    scores, values = population.scores, along.to_numpy(np.float64)
    rows, target = rows[~np.isnan(values[rows])], scores.targets[position]
    count = int(np.clip(round(1.8 * len(rows) ** (1 / 7)), 3, 9))
    places = np.linspace(TAIL, 1 - TAIL, count)
    enough = len(rows) >= ROWS_FOR_A_CURVE and comparable(scores.cohort, rows, [0, target.arm])
    if not enough or len(knots := np.unique(np.quantile(values[rows], places, method="nearest"))) < 2:
        return pd.DataFrame(None, pd.Index([], float), COLUMNS, float)
    rows = rows[(knots[0] <= values[rows]) & (values[rows] <= knots[-1])]
    basis, points = CubicSpline(knots, np.eye(len(knots))), np.linspace(knots[0], knots[-1], POINTS)
    sandwich = Sandwich(basis(values[rows]), population.member[rows], population.sampling.among(rows))
    heights, covariance = sandwich.fit(population.influence(position)[rows])
    nearest = np.searchsorted((knots[1:] + knots[:-1]) / 2, values[rows])
    added = [added_variance(population, target, rows[nearest == each]) for each in range(len(knots))]
    at_points = basis(points)
    covariance = at_points @ (covariance + np.diag(added)) @ at_points.T
    columns = {"estimate": at_points @ heights, "std_error": np.sqrt(np.diag(covariance))}
    table = pd.DataFrame(columns, points).assign(dof=sandwich.dof(np.eye(len(knots))).min())
    predicted = at_points @ sandwich.fit((population.member * scores.effects[:, position])[rows])[0]
    return intervals(table, level, covariance).assign(predicted=predicted)
