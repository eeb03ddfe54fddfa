"""Boosted trees, by LightGBM."""

import importlib
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor, nn

from cutorch.core.errors import MissingExtraError
from cutorch.core.settings import check_count, check_number
from cutorch.heads.noise import covariate_design, noise
from cutorch.heads.regression import FittedHead, Regression, chosen
from cutorch.heads.trees import Tree, Trees
from cutorch.networks.stage import Stage
from cutorch.parallel.ranks import in_shares

BLOCK, MOST = 5, 500  # Trees between looks at the loss, and in all.


def import_lightgbm() -> ModuleType:
    """Its wheels need an OpenMP library that they do not bring."""
    try:
        return importlib.import_module("lightgbm")
    except OSError as error:
        raise MissingExtraError(
            "The boosted head needs LightGBM, which could not be loaded. Install OpenMP (on macOS "
            "`brew install libomp`; on Debian or Ubuntu `apt install libgomp1`), or do "
            f"without it: head=['plugin', 'constant', 'linear', 'neural']. The loader said: {error}"
        ) from error


@dataclass(frozen=True)
class Boosted:
    """Small trees with large leaves, for noisy targets.

    Attributes:
        trees: How many. None adds trees for as long as they gain more than they would on noise.
        leaves: Leaves in a tree. None takes 4 for 4,000 rows, and more for more.
        rate: The learning rate.
    """

    trees: int | None = None
    leaves: int | None = None
    rate: float = 0.1

    def __post_init__(self) -> None:
        check_count(self, "trees", 1, 100_000, optional=True)
        check_count(self, "leaves", 2, 4096, optional=True)
        check_number(self, "rate", 1e-4, 1)

    def fit(self, problem: Regression, stage: Stage) -> "BoostedFit":
        lightgbm = import_lightgbm()
        rows, features = problem.x.shape
        settings: dict[str, Any] = {
            "num_leaves": self.leaves or int(np.clip(4 * (rows / 4000) ** 0.3, 4, 16)),
            "learning_rate": self.rate,
            "min_data_in_leaf": 2,
            "min_sum_hessian_in_leaf": max(min(rows / 25, 2.5 * rows**0.5), 2),  # Rows, counted by weight.
            "max_bin": 31,
            "feature_pre_filter": False,
            "force_col_wise": True,
            "deterministic": True,
            "num_threads": 1,
            "metric": "l2",
            "seed": stage.seed,
            "verbose": -1,
        }
        binned = lightgbm.Dataset(problem.x, np.zeros(rows), params=settings).construct()

        # What a tree gains on noise, in degrees of freedom: each split is the best of many.
        luck = 5 * self.rate * (settings["num_leaves"] - 1) * np.log(features + 1)

        def grow(seen: np.ndarray) -> tuple[list[str], np.ndarray]:
            part, weight = binned.subset(np.flatnonzero(seen).tolist()).construct(), problem.weight[seen]
            share, labels = weight / weight.sum(), problem.target[seen]
            centred = labels - share @ labels
            scale = np.sqrt(share @ np.square(centred)) + 1e-6 * np.abs(share @ labels) + 1e-30
            part.set_weight(share * len(share))
            models, bars = [], luck * noise(centred / scale, share)
            designs = covariate_design(problem, seen).T
            for column, bar, design in zip((labels / scale).T, bars, designs, strict=True):
                part.set_label(column)
                # A split on what describes the clusters gains more by luck, so its gain is marked down.
                booster = lightgbm.Booster(settings | {"feature_contri": (1 / design).tolist()}, part)
                models.append(self._boost(booster, bar, design))
            return models, scale

        # Each fold runs on one thread of one rank, so results do not depend on how many there are.
        with ThreadPoolExecutor(torch.get_num_threads()) as pool:
            grown = in_shares(lambda folds: list(pool.map(grow, folds)), list(problem.training()))
        models, scale = zip(*grown, strict=True)
        return BoostedFit.of(list(models), np.stack(scale))

    def _boost(self, booster: Any, bar: float, design: np.ndarray) -> str:
        """Add trees until each takes less than the share `bar` off the loss, which starts at 1.

        The bar rises by the `design` effect of the covariates that the trees split on.
        """
        loss, gains = 1.0, np.zeros(len(design))
        for tree in range(1, (self.trees or MOST) + 1):
            booster.update()
            if self.trees is None and tree % BLOCK == 0:
                before, loss = loss, booster.eval_train()[0][2]
                gained = booster.feature_importance("gain") - gains
                gains += gained
                if (before - loss) * gained.sum() <= BLOCK * bar * loss * (gained @ design):
                    break
        return booster.model_to_string()


class BoostedFit(FittedHead):
    """The trees of each fold. A leaf has a value for every target, which is 0 for all but its tree's."""

    def __init__(self, folds: Sequence[Trees]) -> None:
        super().__init__()
        self.folds = nn.ModuleList(folds)

    @classmethod
    def of(cls, models: Sequence[Sequence[str]], scale: Float[np.ndarray, "fold target"]) -> "BoostedFit":
        """From LightGBM's text for each fold and target, and the unit that it predicts in."""
        folds = []
        for texts, units in zip(models, scale, strict=True):
            targets = zip(texts, np.diag(units), strict=True)
            folds.append(Trees.of([tree for text, unit in targets for tree in _trees_in(text, unit)]))
        return cls(folds)

    def forward(self, x: Tensor, plugin: Tensor, fold: int | None = None) -> Tensor:
        return torch.stack([trees(x) for trees in chosen(self.folds, fold)]).mean(0)


def _trees_in(model: str, unit: Float[np.ndarray, " target"]) -> Iterator[Tree]:
    """LightGBM numbers a tree's splits from 0 up, and its leaves from −1 down."""
    for text in model.partition("end of trees")[0].split("\nTree=")[1:]:
        lines = dict(line.split("=") for line in text.splitlines() if "=" in line)
        names = ("left_child", "right_child", "split_feature", "threshold", "leaf_value")
        left, right, feature, threshold, value = (np.array(lines[name].split(), float) for name in names)
        children, leaves = np.c_[left, right].astype(int), np.zeros(len(value), int)
        yield Tree(
            np.r_[np.where(children < 0, len(left) + ~children, children), np.c_[leaves, leaves] - 1],
            np.r_[feature, leaves].astype(int),
            np.r_[threshold, leaves],
            np.outer(np.r_[0 * left, value], unit),
        )
