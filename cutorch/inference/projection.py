"""The best linear projection of the effect on a few covariates, in the user's names and units."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from cutorch.core.errors import InputError
from cutorch.core.trouble import warn
from cutorch.inference.covariates import MISSING, covariate, grouped, is_category
from cutorch.inference.modifiers import FEWEST_IN_ARM, comparable
from cutorch.inference.populations import Population
from cutorch.inference.sampling import Sampling, degrees_of_freedom, intervals


def best_linear_projection(population: Population, columns: object, level: float) -> pd.DataFrame:
    """Least squares of the scores on an intercept and the columns, with sandwich errors."""
    from statsmodels.regression.linear_model import WLS

    if population.name not in ("all", "overlap"):
        raise InputError(f"target is {population.name!r}, but a projection is over 'all' or 'overlap'.")
    used = population.mass > 0
    mass, member, sampling = population.mass[used], population.member[used], population.sampling.among(used)
    terms = _terms(population, columns)[used]
    design, to_units = _standardised(terms, mass)
    freedom = _freedom(terms, design, to_units, mass, sampling)
    errors: dict[str, object] = {"cov_type": "HC3"}
    if sampling.cluster is not None:
        errors = {"cov_type": "cluster", "cov_kwds": {"groups": sampling.cluster}}

    def answer(position: int) -> pd.DataFrame:
        fit = WLS(population.scores(position)[used] / member, design, weights=mass).fit(**errors)
        variance = np.diag(to_units @ fit.cov_params() @ to_units.T)
        return pd.DataFrame(
            {"estimate": to_units @ fit.params, "std_error": np.sqrt(variance), "freedom": freedom},
            index=pd.Index(["intercept", *terms.columns], name="term"),
        )

    return intervals(population.stack(answer), level)


def _terms(population: Population, columns: object) -> pd.DataFrame:
    """Numbers as they are, categories against the first, and a mark for what is missing."""
    covariates = population.evidence.cohort.covariates
    names = list(columns) if isinstance(columns, Iterable) and not isinstance(columns, str) else [columns]
    terms: list[pd.Series] = []
    for name in names:
        column = covariate(covariates, name).reset_index(drop=True)
        if is_category(column):
            groups = grouped(column, 2)
        else:
            terms.append(column.fillna(column.mean()).rename(str(column.name)))
            missing = column.isna().to_numpy()
            groups = {"known": np.flatnonzero(~missing), MISSING: np.flatnonzero(missing)}
        kept = [label for label, rows in groups.items() if comparable(population, rows)]
        if is_category(column) and len(kept) < 2:
            raise InputError(
                f"{column.name!r} has no two categories with {FEWEST_IN_ARM} rows of each arm. Leave it out."
            )
        if rare := [label for label, rows in groups.items() if len(rows) and label not in kept]:
            warn(
                "small_groups",
                f"{column.name!r} has fewer than {FEWEST_IN_ARM} rows of an arm in "
                f"{', '.join(map(repr, rare[:5]))}. The projection counts those rows "
                + (f"with {kept[0]!r}." if is_category(column) else "as if they had the column's mean."),
            )
        for label in kept[1:]:
            mark = np.bincount(groups[label], minlength=len(column))
            terms.append(pd.Series(mark, name=f"{column.name}: {label} vs {kept[0]}"))
    return pd.concat(terms, axis=1) if terms else pd.DataFrame(index=range(len(covariates)))


def _standardised(terms: pd.DataFrame, mass: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A design that is well conditioned in any units, and the map from its coefficients back to them."""
    values = terms.to_numpy(np.float64)
    centre, scale = values.mean(0), np.where(np.ptp(values, axis=0) > 0, values.std(0), np.inf)
    design = np.column_stack([np.ones(len(values)), (values - centre) / scale])
    if design.shape[1] >= len(design):
        raise InputError(
            f"{design.shape[1]:,} terms are too many for {len(design):,} rows. Name fewer columns."
        )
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


def _freedom(
    terms: pd.DataFrame, design: np.ndarray, to_units: np.ndarray, mass: np.ndarray, sampling: Sampling
) -> np.ndarray:
    """Each coefficient's degrees of freedom, from how many rows or clusters it really rests on.

    A unit that alone sets a coefficient is fitted exactly, so the sandwich would see no noise in it.
    """
    basis, triangle = np.linalg.qr(design * np.sqrt(mass)[:, None])
    unit = np.arange(len(mass)) if sampling.cluster is None else sampling.cluster
    pull = (basis @ np.linalg.solve(triangle.T, to_units.T)) ** 2
    share = pd.DataFrame(pull / pull.sum(0)).groupby(unit).sum()
    for each in np.flatnonzero(np.bincount(unit, (basis**2).sum(1)) > 1 - 1e-7):
        if len(terms.columns) and np.linalg.norm(basis[unit == each], 2) > 1 - 1e-7:
            culprit = terms.columns[int(share.loc[each].to_numpy()[1:].argmax())]
            noun = "row" if sampling.cluster is None else "cluster"
            raise InputError(
                f"One {noun} alone sets the slope of {culprit!r}, so it has no interval. Leave it out."
            )
    return np.minimum(degrees_of_freedom(share.to_numpy()), sampling.freedom)
