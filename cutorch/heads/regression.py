"""The problem that a head is given. It fits one model for each fold, to the rows outside that fold."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Protocol, TypeVar

import numpy as np
from jaxtyping import Bool, Float, Int
from torch import nn

from cutorch.networks.arrays import on_arrays
from cutorch.networks.inputs import Schema
from cutorch.networks.layers import only
from cutorch.networks.stage import Stage

Features = Float[np.ndarray, "row feature"]
Values = Float[np.ndarray, "row target"]
Item = TypeVar("Item")

CHUNK = 20_000  # Rows that are worked on at once, so that memory does not grow with them.


class FittedHead(nn.Module):
    """A head's models, one for each fold.

    `forward(x, plugin, fold)` maps tensors of (row, feature) and (row, target) to (row, target), by the model
    that did not see `fold`; with None, by the mean of all.
    """

    def predict(self, x: Features, plugin: Values, fold: int | None) -> Values:
        """`forward`, for arrays."""
        return on_arrays(self, x, plugin, fold=fold)

    def moves(self, fold: int | None = None) -> bool:
        """Whether it may give anything but the plug-in."""
        return True


@dataclass(frozen=True)
class Regression:
    """Minimise Σ weight · (target − f(x))², for each column of `target`.

    Attributes:
        plugin: An out-of-fold prediction from elsewhere, which a head may start from.
        fold: Each row's. A row whose fold is `folds` or more is held out of none.
        schema: That of the first columns of `x`, if they are a cohort's `Inputs`.
    """

    x: Features
    target: Values
    weight: Float[np.ndarray, " row"]
    plugin: Values
    fold: Int[np.ndarray, " row"]
    folds: int
    cluster: Int[np.ndarray, " row"] | None = None
    schema: Schema | None = None

    def take(self, rows: np.ndarray) -> "Regression":
        parts = (self.x, self.target, self.weight, self.plugin, self.fold)
        x, target, weight, plugin, fold = (part[rows] for part in parts)
        cluster = None if self.cluster is None else self.cluster[rows]
        return replace(self, x=x, target=target, weight=weight, plugin=plugin, fold=fold, cluster=cluster)

    def for_fold(self, fold: int) -> "Regression":
        """The problem of this fold's model alone."""
        return replace(self, fold=(self.fold != fold).astype(int), folds=1)

    def training(self) -> Bool[np.ndarray, "fold row"]:
        return self.fold != np.arange(self.folds)[:, None]

    def sample(self, most: int, seed: int) -> Int[np.ndarray, " row"]:
        """All rows in their order, or a random `most` of them."""
        rows = len(self.x)
        return np.sort(np.random.default_rng(seed).choice(rows, min(most, rows), replace=False))

    def chunks(self) -> list[Int[np.ndarray, " row"]]:
        """All rows, in parts. With clusters these hold whole ones, and enough to judge their likeness."""
        if self.cluster is None:
            return in_chunks(np.arange(len(self.x)))
        part = (np.bincount(self.cluster).cumsum() // (10 * CHUNK))[self.cluster]
        return [np.flatnonzero(part == each) for each in np.unique(part)]

    def out_of_fold(self, fit: FittedHead) -> Values:
        return by_fold(self.fold, lambda rows, fold: fit.predict(self.x[rows], self.plugin[rows], fold))

    def loss(self, fitted: Values) -> Float[np.ndarray, " target"]:
        """The weighted loss of a row, on average. For the R-learner's problem it is the R-loss."""
        chunks = in_chunks(np.arange(len(fitted)))
        sums = [self.weight[rows] @ np.square(self.target[rows] - fitted[rows]) for rows in chunks]
        return np.sum(sums, 0) / len(fitted)


class Head(Protocol):
    def fit(self, problem: Regression, stage: Stage) -> FittedHead: ...


def by_fold(fold: Int[np.ndarray, " row"], predict: Callable[[np.ndarray, int], Values]) -> Values:
    """Each row's `predict(rows, fold)` under its own fold, a chunk at a time."""
    result = np.empty((0, 0))
    for held in np.flatnonzero(np.bincount(fold)):
        for rows in in_chunks(np.flatnonzero(fold == held)):
            values = predict(rows, int(held))
            result = result if len(result) else np.empty((len(fold), *values.shape[1:]), values.dtype)
            result[rows] = values
    return result


def in_chunks(rows: Int[np.ndarray, " row"]) -> list[Int[np.ndarray, " row"]]:
    return np.split(rows, np.arange(CHUNK, len(rows), CHUNK))


def chosen(models: Iterable[Item], fold: int | None) -> list[Item]:
    """This fold's model, or with None all of them."""
    return list(models)[only(fold)]
