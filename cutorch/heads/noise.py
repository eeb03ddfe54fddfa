"""What a regression gains on noise alone, when rows have weights and come in clusters.

Within a cluster the weighted residuals are taken to share one correlation. It is a single number, and so is
far steadier with few clusters than a sandwich for each covariate would be.
"""

import numpy as np
from jaxtyping import Float, Int

from cutorch.heads.regression import Regression, Values


def noise(residual: Values, weight: Float[np.ndarray, " row"]) -> Float[np.ndarray, " target"]:
    """What fitting one needless number takes off the summed weighted loss, if rows are independent."""
    return np.square(weight) @ np.square(residual) / weight.sum()


def cluster_sums(values: Values, cluster: Int[np.ndarray, " row"]) -> Float[np.ndarray, "cluster target"]:
    sums = np.zeros((cluster.max() + 1, values.shape[1]))
    np.add.at(sums, cluster, values)
    return sums


def correlation(problem: Regression, residual: Values) -> Float[np.ndarray, " target"]:
    """Between the residuals of two rows of a cluster. A negative one counts as none."""
    if problem.cluster is None:
        return np.zeros(residual.shape[1])
    root = np.sqrt(problem.weight)[:, None]
    found = _companions(problem.weight[:, None] * residual, problem.cluster)
    return (found / _companions(root, problem.cluster).clip(min=1e-12)).clip(0, 1)


def design_effect(problem: Regression, residual: Values, x: Values) -> Float[np.ndarray, "column target"]:
    """The factor by which clusters raise the variance of the slope on each column of `x`.

    It is 1 for a column that varies freely within clusters, and that of the mean for one that describes them.
    """
    if problem.cluster is None:
        return np.ones((x.shape[1], residual.shape[1]))
    alike = _companions(np.sqrt(problem.weight)[:, None] * x, problem.cluster).clip(min=0)
    return 1 + np.outer(alike, correlation(problem, residual))


def covariate_design(problem: Regression) -> Float[np.ndarray, "feature target"]:
    """The design effect of each covariate, before anything is fitted."""
    if problem.cluster is None:
        return np.ones((problem.x.shape[1], problem.target.shape[1]))
    share = problem.weight / problem.weight.sum()
    return design_effect(problem, problem.target - share @ problem.target, problem.x - share @ problem.x)


def _companions(values: Values, cluster: Int[np.ndarray, " row"]) -> Float[np.ndarray, " target"]:
    """Σ v_i v_j over the pairs within clusters, over Σ v_i². For a constant, a cluster's size less 1."""
    alone = np.square(values).sum(0)
    return (np.square(cluster_sums(values, cluster)).sum(0) - alone) / alone.clip(min=1e-300)
