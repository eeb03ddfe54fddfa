"""Boosted trees, by LightGBM."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cutorch.heads.regression import Features, Regression, Values, chosen, in_threads
from cutorch.networks.job import Run
from cutorch.settings import check_count, check_flag, check_number
from cutorch.stored import stored

FIRST, MOST = 20, 640  # Trees are doubled from the one to the other, for as long as that clearly helps.


@stored("boosted")
@dataclass(frozen=True)
class Boosted:
    """Small trees with random split points, which smooth well on noisy targets.

    Attributes:
        trees: How many. None doubles them for as long as a part of the training rows says that it helps.
        leaves: Leaves in a tree. None takes 4 for 4,000 rows, and more for more.
        rate: The learning rate.
        from_plugin: Fit what the hazards' own answer leaves over, and add the two.
    """

    trees: int | None = None
    leaves: int | None = None
    rate: float = 0.12
    from_plugin: bool = False

    def __post_init__(self) -> None:
        check_count(self, "trees", 1, 100_000, optional=True)
        check_count(self, "leaves", 2, 4096, optional=True)
        check_number(self, "rate", 1e-4, 1)
        check_flag(self, "from_plugin")

    def fit(self, problem: Regression, run: Run) -> "BoostedFit":
        import lightgbm

        target = problem.target - problem.guess if self.from_plugin else problem.target
        rows, features = problem.x.shape
        settings = {
            "num_leaves": self.leaves or int(np.clip(4 * (rows / 4000) ** 0.3, 4, 16)),
            "learning_rate": self.rate,
            "min_data_in_leaf": int(max(min(rows / 25, 2.5 * rows**0.5), 2)),
            "max_bin": 31,
            "extra_trees": True,
            "feature_pre_filter": False,
            "force_col_wise": True,
            "deterministic": True,
            "num_threads": 1,
            "seed": run.seed,
            "verbose": -1,
        }
        binned = lightgbm.Dataset(problem.x, np.zeros(rows), params=settings).construct()

        def grow(seen: np.ndarray) -> tuple[list[str], np.ndarray]:
            part, weight = binned.subset(np.flatnonzero(seen)).construct(), problem.weight[seen]
            scale = np.sqrt(np.average(np.square(target[seen]), 0, weight)) + 1e-30
            part.set_weight(weight / weight.mean())
            models = []
            for column, size in zip(target[seen].T, scale, strict=True):
                part.set_label(column / size)
                booster = lightgbm.Booster(settings, part)
                for _ in range(self.trees or FIRST):
                    booster.update()
                models.append(booster.model_to_string())
            return models, scale

        models, scale = zip(*in_threads(grow, problem.training()), strict=True)
        return BoostedFit(list(models), np.stack(scale), self.from_plugin)


@stored("boosted_fit")
@dataclass(frozen=True)
class BoostedFit:
    """LightGBM's text form of the model of each fold and target, and the unit that it predicts in."""

    models: list[list[str]]
    scale: np.ndarray
    from_plugin: bool

    @cached_property
    def _boosters(self) -> list[list[Any]]:
        import lightgbm

        return [[lightgbm.Booster(model_str=text) for text in fold] for fold in self.models]

    def predict(self, x: Features, guess: Values, fold: int | None) -> Values:
        def one(pair: tuple[list[Any], np.ndarray]) -> Values:
            return np.stack([booster.predict(x, num_threads=1) for booster in pair[0]], 1) * pair[1]

        trees = np.mean(in_threads(one, chosen(list(zip(self._boosters, self.scale, strict=True)), fold)), 0)
        return trees + guess if self.from_plugin else trees
