"""For whom does it work? Effects by subgroup, their linear summary, and what the predictions lean on."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from cutorch.errors import InputError, warn
from cutorch.evidence import Evidence
from cutorch.inference.covariates import MISSING, covariate, grouped, is_category
from cutorch.inference.heterogeneity import RESOLUTION
from cutorch.inference.populations import Population
from cutorch.inference.sampling import intervals

FEWEST_IN_ARM = 5
PREDICTIONS = 24_000
"""About how many rows are predicted to measure the covariates' importance."""


def subgroup_effects(population: Population, column: object, bins: int | Sequence[float]) -> pd.DataFrame:
    """The average effect in each group; NaN where an arm has too few rows there to compare."""
    cohort = population.evidence.cohort
    groups = grouped(covariate(cohort.covariates, column), bins)
    samplings = {label: population.sampling.among(rows) for label, rows in groups.items()}
    comparable = [_comparable(population, rows) for rows in groups.values()]

    def answer(position: int) -> pd.DataFrame:
        scores = population.scores(position)
        effects = [
            samplings[label].ratio(scores[rows], population.member[rows]) for label, rows in groups.items()
        ]
        table = pd.DataFrame(
            [(each.value[0], np.sqrt(each.variance[0]), each.freedom[0]) for each in effects],
            index=pd.Index(groups, name="group"),
            columns=["estimate", "std_error", "freedom"],
        )
        table.loc[np.logical_not(comparable)] = np.nan
        return table.assign(rows=[len(rows) for rows in groups.values()])

    return population.stack(answer)


def warn_of_empty_groups(table: pd.DataFrame, column: object) -> None:
    empty = table.index[table["estimate"].isna()].unique("group")
    if len(empty):
        warn(
            f"{column!r} has fewer than {FEWEST_IN_ARM} rows of an arm in {len(empty)} of its groups "
            f"({', '.join(map(repr, empty[:5]))}), so their effects are NaN. Use fewer bins, or merge rare "
            "categories before fitting."
        )


def _comparable(population: Population, rows: np.ndarray) -> bool:
    cohort = population.evidence.cohort
    return bool(np.bincount(cohort.arm[rows], minlength=2).min() >= FEWEST_IN_ARM)


def best_linear_projection(population: Population, columns: object, level: float) -> pd.DataFrame:
    """Least squares of the scores on an intercept and the columns, with sandwich errors."""
    from statsmodels.regression.linear_model import WLS

    if population.name not in ("all", "overlap"):
        raise InputError(f"target is {population.name!r}, but a projection is over 'all' or 'overlap'.")
    used = population.mass > 0
    mass, member, sampling = population.mass[used], population.member[used], population.sampling.among(used)
    terms = _terms(population, columns)[used]
    design, to_units = _standardised(terms, mass)
    freedom = sampling.ratio(member, member).freedom[0]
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
    names = list(columns) if pd.api.types.is_list_like(columns) else [columns]
    terms: list[pd.Series] = []
    for name in names:
        column = covariate(covariates, name).reset_index(drop=True)
        if is_category(column):
            groups = grouped(column, 2)
        else:
            terms.append(column.fillna(column.mean()).rename(str(column.name)))
            missing = column.isna().to_numpy()
            groups = {"known": np.flatnonzero(~missing), MISSING: np.flatnonzero(missing)}
        kept = [label for label, rows in groups.items() if _comparable(population, rows)]
        if is_category(column) and len(kept) < 2:
            raise InputError(
                f"{column.name!r} has no two categories with {FEWEST_IN_ARM} rows of each arm. Leave it out."
            )
        if rare := [label for label, rows in groups.items() if len(rows) and label not in kept]:
            warn(
                f"{column.name!r} has fewer than {FEWEST_IN_ARM} rows of an arm in "
                f"{', '.join(map(repr, rare[:5]))}. The projection counts those rows "
                + (f"with {kept[0]!r}." if is_category(column) else "as if they had the column's mean.")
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
    basis, triangle = np.linalg.qr(np.nan_to_num(design) * np.sqrt(mass / mass.sum())[:, None])
    redundant = np.abs(np.diag(triangle))[1:] < 1e-7
    if redundant.any():
        raise InputError(
            f"{terms.columns[redundant.argmax()]!r} is constant, or follows from the columns before it, so "
            "it has no slope of its own. Leave it out."
        )
    leverage = (basis**2).sum(1)
    if leverage.max() > 1 - 1e-7:
        culprit = terms.columns[np.abs(design[leverage.argmax(), 1:]).argmax()]
        raise InputError(
            f"One row alone sets the slope of {culprit!r}. Leave it out, or use subgroup_effects."
        )
    to_units = np.diag(np.concatenate([[1.0], 1 / scale]))
    to_units[0, 1:] = -centre / scale
    return design, to_units


def variable_importance(evidence: Evidence, predict: Callable[[np.ndarray], np.ndarray]) -> pd.DataFrame:
    """How far the predictions move when one covariate is replaced by another row's.

    Half the mean squared change is Sobol's total effect: for an additive model, the variance of the
    covariate's own term.
    """
    cohort = evidence.cohort
    names, sources = list(cohort.encoding.names), np.asarray(cohort.encoding.sources)
    random, chance = np.random.default_rng(0), cohort.weight / cohort.weight.sum()
    size = int(np.clip(PREDICTIONS // max(len(names), 1), 48, 1000))
    own, other = cohort.x[random.choice(len(cohort), (2, size), p=chance)]
    base, variance = np.asarray(predict(own), dtype=np.float64), np.zeros((len(names), len(evidence.targets)))
    batch = max(1, min(2**23 // max(own.size, 1), PREDICTIONS // size))
    for first in range(0, len(names), batch):
        swapped = np.arange(first, min(first + batch, len(names)))
        x = np.where((sources == swapped[:, None])[:, None], other, own)
        moved = predict(x.reshape(len(swapped) * size, -1)).reshape(len(swapped), size, -1)
        variance[swapped] = ((moved - base) ** 2).mean(1) / 2
    tables = {}
    for target, each in zip(evidence.targets, variance.T, strict=True):
        each = np.where(each > (RESOLUTION * target.bound) ** 2, each, 0)
        table = pd.DataFrame({"spread": np.sqrt(each), "share": each / (each.sum() or 1)}, index=names)
        tables[target.name] = table.sort_values("share", ascending=False, kind="stable")
    return pd.concat(tables, names=["estimand", "covariate"])
