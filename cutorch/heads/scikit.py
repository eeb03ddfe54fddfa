"""Any scikit-learn regressor as a head."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from cutorch.heads.regression import FittedHead, Regression, chosen
from cutorch.networks.scikit import fit_copy
from cutorch.networks.stage import Stage


@dataclass(frozen=True)
class Regressor:
    estimator: Any

    def fit(self, problem: Regression, stage: Stage) -> "RegressorFit":
        def fold(part: Regression) -> list[Any]:
            weight = part.weight / part.weight.mean()
            return [fit_copy(self.estimator, part.x, column, weight, stage.seed) for column in part.target.T]

        return RegressorFit([fold(problem.take(seen)) for seen in problem.training()])


class RegressorFit(FittedHead):
    """The user's estimators, by fold and target. They work on arrays, so no gradient passes through them."""

    def __init__(self, models: list[list[Any]]) -> None:
        super().__init__()
        self.models = models

    def forward(self, x: Tensor, plugin: Tensor, fold: int | None = None) -> Tensor:
        rows = x.detach().float().cpu().numpy()
        folds = [[model.predict(rows) for model in targets] for targets in chosen(self.models, fold)]
        return torch.from_numpy(np.mean([np.column_stack(each) for each in folds], 0, dtype=float)).to(x)
