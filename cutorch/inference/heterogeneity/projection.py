"""The best linear projection of the effect on a few covariates, in the user's names and units."""

import numpy as np
import pandas as pd

from cutorch.core.errors import InputError
from cutorch.core.findings import warn
from cutorch.data import Cohort
from cutorch.inference.allowance import added_to_sum, unseen_variance
from cutorch.inference.covariates import MISSING, columns_of, grouped, is_category
from cutorch.inference.few_events import FEWEST_IN_ARM, comparable
from cutorch.inference.populations import Population
from cutorch.stats.sampling import intervals
from cutorch.stats.sandwich import Sandwich

Sides = dict[str, tuple[np.ndarray, np.ndarray]]
"""For each term that compares two groups, their rows."""


def best_linear_projection(population: Population, columns: object, level: float) -> pd.DataFrame:
    """Least squares of the scores on an intercept and the columns, with sandwich errors."""
    if population.name not in ("all", "overlap", "source"):
        raise InputError(
            f"target is {population.name!r}, but a projection is over 'all' or 'overlap', or under delayed "
            "entry 'source'."
        )
    cohort, targets = population.scores.cohort, population.scores.targets
    terms, sides = _terms(cohort, columns)
    design, to_units = _standardised(terms, np.abs(population.mass))
    sandwich = Sandwich(design, population.member, population.sampling)
    _check_units(sandwich, terms.columns, to_units)
    dof, index = sandwich.dof(to_units), pd.Index(["intercept", *terms.columns], name="term")
    sets = [(np.arange(len(cohort)),), *(sides.get(name, ()) for name in terms.columns)]

    def answer(position: int) -> pd.DataFrame:
        slopes, covariance = sandwich.fit(population.influence(position))
        target, added = targets[position], []
        for reading, groups in zip(to_units, sets, strict=True):
            few = sum(unseen_variance(population, target, rows) for rows in groups)
            added.append(few + added_to_sum(population, target, sandwich.pull @ reading))
        error = np.sqrt(np.diag(to_units @ covariance @ to_units.T) + added)
        return pd.DataFrame({"estimate": to_units @ slopes, "std_error": error, "dof": dof}, index)

    return intervals(population.stack(answer), level)


def _terms(cohort: Cohort, columns: object) -> tuple[pd.DataFrame, Sides]:
    """Numbers as they are, categories against the first, and a mark for what is missing."""
    terms: list[pd.Series] = []
    sides: Sides = {}
    for column in (each.reset_index(drop=True) for each in columns_of(cohort, columns)):
        if is_category(column):
            groups = grouped(column, 2)
        else:
            terms.append(column.fillna(column.mean()).rename(str(column.name)))
            if column.nunique() == 2 and column.max() - column.min() == 1:
                high, low = np.flatnonzero(column == column.max()), np.flatnonzero(column == column.min())
                sides[str(column.name)] = high, low
            missing = column.isna().to_numpy()
            groups = {"known": np.flatnonzero(~missing), MISSING: np.flatnonzero(missing)}
        kept = [label for label, rows in groups.items() if comparable(cohort, rows)]
        if is_category(column) and len(kept) < 2:
            raise InputError(
                f"{column.name!r} has no two categories with {FEWEST_IN_ARM} rows of each arm. Leave it out."
            )
        known = np.arange(len(column)) if is_category(column) else groups[MISSING]
        if np.isin(known, np.concatenate([[], *(groups[label] for label in kept)]), invert=True).any():
            warn(
                "small_groups",
                f"{column.name!r} has values with fewer than {FEWEST_IN_ARM} rows of an arm. The projection "
                "counts those rows "
                + (f"with {kept[0]!r}." if is_category(column) else "as if they had the column's mean."),
            )
        for label in kept[1:]:
            mark = np.bincount(groups[label], minlength=len(column))
            terms.append(pd.Series(mark, name=f"{column.name}: {label} vs {kept[0]}"))
            sides[str(terms[-1].name)] = groups[label], groups[kept[0]]
    return pd.concat(terms, axis=1) if terms else pd.DataFrame(index=range(len(cohort))), sides


def _standardised(terms: pd.DataFrame, mass: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A design that is well conditioned in any units, and the map from its coefficients back to them."""
    values = terms.to_numpy(np.float64)
    centre, scale = values.mean(0), np.where(np.ptp(values, axis=0) > 0, values.std(0), np.inf)
    design = np.column_stack([np.ones(len(values)), (values - centre) / scale])
    if design.shape[1] >= len(design):
        raise InputError(f"{design.shape[1]:,} terms are too many for {len(design):,} rows. Name fewer.")
    triangle = np.linalg.qr(np.nan_to_num(design) * np.sqrt(mass / mass.sum())[:, None], mode="r")
    redundant = np.abs(np.diag(triangle))[1:] < 1e-7
    if redundant.any():
        raise InputError(
            f"{terms.columns[redundant.argmax()]!r} is constant, or follows from the columns before it, so "
            "it has no slope of its own. Leave it out."
        )
    to_units = np.diag(np.concatenate([[1.0], 1 / scale]))
    to_units[0, 1:] = -centre / scale
    return design, to_units


def _check_units(sandwich: Sandwich, terms: pd.Index, to_units: np.ndarray) -> None:
    """A unit that alone sets a coefficient is fitted exactly, so the sandwich would see no noise in it."""
    sampling = sandwich.sampling
    unit = np.arange(len(sampling.weight)) if sampling.cluster is None else sampling.cluster
    for each in np.flatnonzero(np.bincount(unit, sandwich.leverage) > 1 - 1e-7) if len(terms) else ():
        rows = unit == each
        own = (sandwich.pull[rows].T * (sampling.weight * sandwich.member)[rows]) @ sandwich.design[rows]
        if np.linalg.eigvals(own).real.max() > 1 - 1e-7:
            culprit = terms[int(sandwich.shares(to_units)[each, 1:].argmax())]
            noun = "row" if sampling.cluster is None else "cluster"
            raise InputError(
                f"One {noun} alone sets the slope of {culprit!r}, so it has no interval. Leave it out."
            )
