"""For whom does it work? Effects by subgroup, and what the predictions lean on."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from cutorch.core.trouble import warn
from cutorch.fitting.evidence import Evidence
from cutorch.inference.covariates import covariate, grouped
from cutorch.inference.heterogeneity import RESOLUTION
from cutorch.inference.populations import Population

FEWEST_IN_ARM = 5
PREDICTIONS = 24_000
"""About how many rows are predicted to measure the covariates' importance."""


def subgroup_effects(population: Population, column: object, bins: int | Sequence[float]) -> pd.DataFrame:
    """The average effect in each group; NaN where an arm has too few rows there to compare."""
    cohort = population.evidence.cohort
    groups = grouped(covariate(cohort.covariates, column), bins)
    samplings = {label: population.sampling.among(rows) for label, rows in groups.items()}
    enough = [comparable(population, rows) for rows in groups.values()]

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
        table.loc[np.logical_not(enough)] = np.nan
        return table.assign(rows=[len(rows) for rows in groups.values()])

    return population.stack(answer)


def warn_of_empty_groups(table: pd.DataFrame, column: object) -> None:
    empty = table.index[table["estimate"].isna()].unique("group")
    if len(empty):
        warn(
            "small_groups",
            f"{column!r} has fewer than {FEWEST_IN_ARM} rows of an arm in {len(empty)} of its groups "
            f"({', '.join(map(repr, empty[:5]))}), so their effects are NaN. Use fewer bins, or merge rare "
            "categories before fitting.",
        )


def comparable(population: Population, rows: np.ndarray) -> bool:
    cohort = population.evidence.cohort
    return bool(np.bincount(cohort.arm[rows], minlength=2).min() >= FEWEST_IN_ARM)


def variable_importance(evidence: Evidence, predict: Callable[[np.ndarray], np.ndarray]) -> pd.DataFrame:
    """How far the predictions move when one covariate is replaced by another row's.

    Half the mean squared change is Sobol's total effect: for an additive model, the variance of the
    covariate's own term.
    """
    cohort = evidence.cohort
    names, sources = list(cohort.encoding.names), np.asarray(cohort.encoding.sources)
    random, chance = np.random.default_rng(0), cohort.weight / cohort.weight.sum()
    size = int(np.clip(PREDICTIONS // max(len(names), 1), 48, 1000))
    own, other = (cohort.x[random.choice(len(cohort), size, p=chance)] for _ in range(2))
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
