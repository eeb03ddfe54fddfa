"""Weighted means and their uncertainty, when rows or clusters of rows are drawn independently."""

from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from scipy import sparse, special

from cutorch.core.errors import InputError
from cutorch.core.findings import warn
from cutorch.stats.arrays import PerRow
from cutorch.stats.clusters import Clusters, effective_size

DRAWS = 10_000
"""Of a normal vector, for its largest entry. The level is then right to a fifth of a point."""
UNITS = 2**16
"""Worked on at once, so that millions of rows need no copies."""


@dataclass(frozen=True)
class Estimate:
    """Several quantities, with what each independent unit (a row or a cluster) adds to their errors.

    Attributes:
        dof: The degrees of freedom of each quantity's t distribution.
    """

    value: Float[np.ndarray, " quantity"]
    influence: Float[np.ndarray, "unit quantity"]
    dof: Float[np.ndarray, " quantity"]

    @property
    def variance(self) -> Float[np.ndarray, " quantity"]:
        """Each quantity's variance; infinite where one unit holds all the weight."""
        spread = np.einsum("uq,uq->q", self.influence, self.influence)
        return np.where(self.dof > 0, spread, np.where(np.isnan(self.value), np.nan, np.inf))

    @property
    def covariance(self) -> Float[np.ndarray, "quantity quantity"]:
        return self.influence.T @ self.influence

    def __sub__(self, other: "Estimate") -> "Estimate":
        dof = np.minimum(self.dof, other.dof)
        return Estimate(self.value - other.value, self.influence - other.influence, dof)

    def table(self, added_variance: np.ndarray | float = 0.0) -> pd.DataFrame:
        """What `intervals` and `p_values` read."""
        error = np.sqrt(self.variance + added_variance)
        return pd.DataFrame({"estimate": self.value, "std_error": error, "dof": self.dof})


class Sampling:
    """Some rows' sample weights and clusters.

    Attributes:
        dof: The most degrees of freedom that anything estimated from these rows has. Where clusters
            are treated whole, an arm is known only from its own, so the scarcer arm sets it.
    """

    def __init__(self, weight: PerRow, cluster: Clusters | None, arm: Int[np.ndarray, " row"]) -> None:
        self.weight, self.cluster, self.arm = weight, cluster, arm
        self._members, self.dof = None, np.inf
        if cluster is not None:
            codes, unit = np.unique(cluster, return_inverse=True)
            rows = np.arange(len(unit))
            self._members = sparse.csc_array((weight, (unit, rows)), shape=(len(codes), len(rows)))
            sizes = (np.bincount(unit, weight * (arm == each)) for each in np.unique(arm))
            self.dof = min(map(effective_size, sizes)) - 1

    def among(self, rows: np.ndarray) -> "Sampling":
        if len(rows) == len(self.weight) and (rows[1:] > rows[:-1]).all():
            return self
        cluster = None if self.cluster is None else self.cluster[rows]
        return Sampling(self.weight[rows], cluster, self.arm[rows])

    def totals(self, values: Float[np.ndarray, "row quantity"]) -> Float[np.ndarray, "unit quantity"]:
        """Weighted sums within each unit."""
        return self.weight[:, None] * values if self._members is None else self._members @ values

    def ratio(self, top: Float[np.ndarray, "row ..."], bottom: Float[np.ndarray, "row ..."]) -> Estimate:
        """The estimate of Σ w top / Σ w bottom, column by column; `bottom` may be one column for all."""
        influence, share = (self.totals(each[:, None] if each.ndim == 1 else each) for each in (top, bottom))
        size = share.sum(0)
        size = np.where(size > 0, size, np.nan)
        value = influence.sum(0) / size
        share /= size
        for start in range(0, len(share), UNITS):
            part, own = influence[start : start + UNITS], share[start : start + UNITS]
            part[:] = (part / size - own * value) * leverage_correction(own)
        dof = np.minimum(degrees_of_freedom(share), self.dof)
        return Estimate(value, influence, np.broadcast_to(dof, value.shape))


def leverage_correction(share: np.ndarray) -> np.ndarray:
    """The CR2 factor for a unit that pulls the mean towards itself: √(n / (n − 1)) among equal units."""
    return 1 / np.sqrt(np.where(share < 1, 1 - share, 1))


def degrees_of_freedom(share: Float[np.ndarray, "unit ..."]) -> np.ndarray:
    """The effective number of units, less one; NaN if there is none."""
    concentration = np.einsum("u...,u...->...", share, share)
    return 1 / np.where(concentration > 0, concentration, np.nan) - 1


def check_level(level: float) -> None:
    if not isinstance(level, Real) or not 0 < level < 1:
        raise InputError(f"level is {level!r}. Give a number between 0 and 1, such as 0.95.")
    if float(level) < 0.5:
        warn(
            "level",
            f"level is {level:g}, so these are {100 * level:g}% intervals, which mostly miss the truth. It "
            f"is their coverage, not alpha: for {100 * (1 - level):g}% intervals, give level={1 - level:g}.",
        )


def quantile(chance: np.ndarray | float, dof: np.ndarray | float) -> np.ndarray:
    """The quantile of Student's t."""
    return special.stdtrit(np.maximum(dof, 1), chance)


def joint_chance(covariance: np.ndarray, level: float) -> float:
    """The chance below the upper end of each interval, if all are to hold at once.

    It comes from the largest |z|, and carries over to t by that pointwise tail.
    """
    error, pointwise = np.sqrt(np.diag(covariance).clip(0)), (1 + level) / 2
    varying = error > 1e-6 * np.nanmax(error, initial=0)
    if varying.sum() < 2:
        return pointwise
    correlation = covariance[np.ix_(varying, varying)] / np.outer(error[varying], error[varying])
    values, vectors = np.linalg.eigh(correlation)
    root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    paths = np.random.default_rng(0).standard_normal((DRAWS, len(root))) @ root
    return max(pointwise, special.ndtr(np.quantile(np.abs(paths).max(1), level)))


def intervals(table: pd.DataFrame, level: float, covariance: np.ndarray | None = None) -> pd.DataFrame:
    """Replace the column `dof` by `lower` and `upper`. With the estimates' `covariance`, all hold at once."""
    chance = (1 + level) / 2 if covariance is None else joint_chance(covariance, level)
    columns = {name: column.to_numpy() for name, column in table.items()}
    estimate, margin = columns["estimate"], quantile(chance, columns.pop("dof")) * columns["std_error"]
    return pd.DataFrame(columns | {"lower": estimate - margin, "upper": estimate + margin}, table.index)


def p_values(table: pd.DataFrame) -> np.ndarray:
    """One-sided p-values, against estimates above zero; 1 where there is no estimate or no spread."""
    statistic = table["estimate"] / table["std_error"].where(table["std_error"] > 0)
    tail = special.stdtr(np.maximum(table["dof"].to_numpy(), 1), -statistic.to_numpy())
    return np.nan_to_num(tail, nan=1.0)
