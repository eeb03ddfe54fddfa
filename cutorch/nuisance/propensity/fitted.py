"""Fitted propensities, as modules."""

from typing import Any

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor, nn

from cutorch.networks.arrays import on_arrays
from cutorch.networks.layers import hold, only


class FittedPropensity(nn.Module):
    """`forward(x, fold)` gives the chances, as (row, arm), by one fold's model or with None by all."""

    def predict(self, x: np.ndarray, fold: int | None) -> Float[np.ndarray, "row arm"]:
        """`forward`, for arrays."""
        return on_arrays(self, x, fold=fold)


class Share(FittedPropensity):
    """The same chances for everyone."""

    chances: Float[Tensor, " arm"]

    def __init__(self, chances: Any) -> None:
        super().__init__()
        hold(self, chances=torch.as_tensor(chances))

    def forward(self, x: Tensor, fold: int | None = None) -> Tensor:
        return self.chances.to(x).repeat(x.shape[0], 1)


class Classifiers(FittedPropensity):
    """The user's classifier for each fold, and the columns that it reads."""

    def __init__(self, models: list[Any], columns: list[list[int]]) -> None:
        super().__init__()
        self.models, self.columns = models, columns

    def forward(self, x: Tensor, fold: int | None = None) -> Tensor:
        rows = x.detach().float().cpu().numpy()
        own = zip(self.models[only(fold)], self.columns[only(fold)], strict=True)
        chances = [model.predict_proba(rows[:, columns]) for model, columns in own]
        return torch.from_numpy(np.mean(chances, 0)).to(x)
