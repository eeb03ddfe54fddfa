"""Design effects: how much precision is lost to clusters and to unequal weights."""

import numpy as np
from jaxtyping import Float, Int

from cutorch.stats.arrays import PerRow

Clusters = Int[np.ndarray, " row"]


def by_unit(values: PerRow, cluster: Clusters | None) -> Float[np.ndarray, " unit"]:
    """The sums within each independent unit: a cluster, or else a row."""
    return values if cluster is None else np.bincount(cluster, values)


def effective_size(weight: Float[np.ndarray, " unit"]) -> float:
    """Kish's (Σ w)² / Σ w²: how many equally weighted units would be as precise."""
    share = weight / weight.sum()
    return float(1 / (share @ share))


def variance_excess(values: PerRow, cluster: Clusters) -> float:
    """Σ v_i v_j over the pairs within clusters, over Σ v_i². For a constant, a cluster's size less 1."""
    alone = np.square(values, dtype=float).sum()
    return (np.square(np.bincount(cluster, values)).sum() - alone) / max(alone, 1e-300)


def intraclass_correlation(residual: PerRow, cluster: Clusters, weight: PerRow) -> float:
    """The correlation of two rows' weighted residuals in a cluster. A negative one counts as none."""
    most = max(variance_excess(np.sqrt(weight), cluster), 1e-12)
    return float(np.clip(variance_excess(weight * residual, cluster) / most, 0, 1))


def design_effects(values: PerRow, cluster: Clusters | None) -> PerRow:
    """1 + (m − 1) ρ for each row: how many of its cluster's m rows are worth one independent row."""
    ones = np.ones(len(values))
    if cluster is None:
        return ones
    alike = intraclass_correlation(values - values.mean(), cluster, ones)
    return 1 + (np.bincount(cluster)[cluster] - 1) * alike
