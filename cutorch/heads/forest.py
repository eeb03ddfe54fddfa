"""An honest forest: grown by EconML, and kept as plain arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import torch
from jaxtyping import Float
from scipy.special import log_ndtr
from torch import Tensor, nn

from cutorch.core.errors import require
from cutorch.core.settings import check_count
from cutorch.heads.regression import Features, FittedHead, Regression, Values, chosen
from cutorch.heads.trees import Tree, Trees
from cutorch.networks.stage import Stage
from cutorch.parallel.ranks import map_over_ranks
from cutorch.parallel.tensors import device_of

BAG = 4  # Trees that share a half-sample. The spread between bags gives the variance.
AT_ONCE = 2048  # Rows. The variance holds every tree's leaf for each.


@dataclass(frozen=True)
class Forest:
    """A generalised random forest that solves the weighted least squares locally.

    Attributes:
        trees: How many for each target, shared among the folds.
        leaf: The least rows in a leaf. None takes 6 for 4,000 rows, and more for more.
    """

    trees: int = 400
    leaf: int | None = None

    def __post_init__(self) -> None:
        check_count(self, "trees", 1, 100_000)
        check_count(self, "leaf", 1, 10**7, optional=True)

    def fit(self, problem: Regression, stage: Stage) -> "ForestFit":
        def one(column: int, fold: int) -> Trees:
            return trees_of(self.grow(problem.take(problem.fold != fold), column, stage.then(f"{fold}").seed))

        jobs = list(product(range(problem.target.shape[1]), range(problem.folds)))
        grown = map_over_ranks(lambda job: one(*job), jobs)
        return ForestFit(
            [grown[start : start + problem.folds] for start in range(0, len(jobs), problem.folds)]
        )

    def grow(self, problem: Regression, column: int, seed: int) -> Any:
        """With √w as the treatment and no intercept, a causal forest's equation is Σ w (target − θ) = 0."""
        rows, features = problem.x.shape
        root = np.sqrt(problem.weight / problem.weight.mean())
        forest = require("econml.grf", "forest", "A forest").CausalForest(
            n_estimators=BAG * max(2, round(self.trees / problem.folds / BAG)),
            subforest_size=BAG,
            min_samples_leaf=self.leaf or max(5, round(6 * (rows / 3200) ** 0.5)),
            max_features=min(features, round(features**0.5) + 20),
            max_samples=0.45 if rows >= 16 else 0.5,
            fit_intercept=False,
            n_jobs=torch.get_num_threads(),
            random_state=seed,
        )
        return forest.fit(problem.x, root, root * problem.target[:, column])


def trees_of(forest: Any) -> Trees:
    """EconML's trees, bag by bag. A leaf's values are the means of w · target and of w."""
    grown = (forest.estimators_[tree].tree_ for bag in forest.slices_ for tree in bag)
    trees = []
    for tree in grown:
        children = np.c_[tree.children_left, tree.children_right]
        trees.append(Tree(children, tree.feature, tree.threshold, np.c_[tree.precond, tree.jac]))
    return Trees.of(trees)


class ForestFit(FittedHead):
    """The trees of each target and fold."""

    def __init__(self, forests: Sequence[Sequence[Trees]]) -> None:
        super().__init__()
        self.forests: Any = nn.ModuleList(map(nn.ModuleList, forests))

    def forward(self, x: Tensor, plugin: Tensor, fold: int | None = None) -> Tensor:
        sums = [torch.stack([trees(x) for trees in chosen(folds, fold)]).sum(0) for folds in self.forests]
        total, weight = torch.stack(sums, 1).unbind(-1)
        return total / weight

    def variance(self, x: Features) -> Values:
        """The sampling variance of `predict`."""
        batches = torch.tensor(x).to(device_of(self)).double().split(AT_ONCE)

        def of_target(folds: Sequence[Trees]) -> np.ndarray:
            leaves = (torch.cat([trees.leaves(rows) for trees in folds], 1) for rows in batches)
            return np.concatenate([little_bags(bags.cpu().numpy()) for bags in leaves])

        # Bags are halves of one fold's training rows, and so vary more than halves of all the rows would.
        folds = len(self.forests[0])
        return np.stack(list(map(of_target, self.forests)), 1) * (folds - 1) / (folds + 1)


def little_bags(leaves: Float[np.ndarray, "row tree 2"]) -> Float[np.ndarray, " row"]:
    """Athey, Tibshirani and Wager's variance: that between bags, less what few trees add to it."""
    total, weight = leaves[..., 0], leaves[..., 1]
    mean_weight = weight.mean(1, keepdims=True)
    moment = ((total - weight * total.mean(1, keepdims=True) / mean_weight) / mean_weight).reshape(
        len(leaves), leaves.shape[1] // BAG, BAG
    )
    between, within = moment.mean(2).var(1), moment.var(2).mean(1) / (BAG - 1)
    # The difference may be negative: take its posterior mean under a flat prior on the positive numbers.
    error = np.maximum(between, within) * np.sqrt(2 / moment.shape[1])
    z = (between - within) / np.maximum(error, 1e-300)
    return error * (z + np.exp(-(z**2) / 2 - log_ndtr(z)) / np.sqrt(2 * np.pi))
