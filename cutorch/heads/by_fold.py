"""Heads whose folds each read features of their own: those learnt from the fold's training rows."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor, nn

from cutorch.heads.regression import FittedHead, Head, Regression, chosen
from cutorch.networks.stage import Stage


class ByFold(FittedHead):
    """A fit for each fold, to the rows outside it and without the columns that it leaves `unread`."""

    def __init__(self, fits: Sequence[FittedHead], unread: list[list[int]] | None = None) -> None:
        super().__init__()
        self.fits, self.unread = nn.ModuleList(fits), unread

    def features(self, x: Float[Tensor, "row column"], fold: int) -> Float[Tensor, "row feature"]:
        unread = self.unread[fold] if self.unread else []
        return x[:, np.delete(np.arange(x.shape[1]), unread).tolist()] if unread else x

    def forward(self, x: Tensor, plugin: Tensor, fold: int | None = None) -> Tensor:
        folds = chosen(enumerate(self.fits), fold)
        return torch.stack([fit(self.features(x, number), plugin) for number, fit in folds]).mean(0)


def fit_by_fold(head: Head, problem: Regression, stage: Stage, views: bool) -> FittedHead:
    """The head, with each fold on the columns that it may read: with the `views` or without."""
    schema = problem.schema
    if schema is None:
        return head.fit(problem, stage)
    read = [schema.visible(fold) if views else schema.for_user(fold) for fold in range(problem.folds)]
    unread = [np.setdiff1d(range(len(schema)), torch.as_tensor(each)).tolist() for each in read]
    if not any(unread):
        return head.fit(problem, stage)
    result = ByFold([], unread)
    for fold in range(problem.folds):
        x = result.features(torch.from_numpy(np.require(problem.x, requirements="W")), fold).numpy()
        own = replace(problem.for_fold(fold), x=x, schema=None)
        result.fits.append(head.fit(own, stage.then(f"fold{fold}")))
    return result
