"""The problem that a head is given. It fits one model for each fold, to the rows outside that fold."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np
import torch
from jaxtyping import Bool, Float, Int

from cutorch.training.stage import Stage

Features = Float[np.ndarray, "row feature"]
Values = Float[np.ndarray, "row target"]
Item = TypeVar("Item")
Result = TypeVar("Result")


class Fit(Protocol):
    def predict(self, x: Features, guess: Values, fold: int | None) -> Values:
        """By the model that did not see `fold`; with None, by the mean of all."""
        ...


@dataclass(frozen=True)
class Regression:
    """Minimise Σ weight · (target − f(x))², for each column of `target`.

    `guess` is an out-of-fold prediction from elsewhere, which a head may start from.
    """

    x: Features
    target: Values
    weight: Float[np.ndarray, " row"]
    guess: Values
    fold: Int[np.ndarray, " row"]
    folds: int
    cluster: Int[np.ndarray, " row"] | None = None

    def take(self, rows: Bool[np.ndarray, " row"]) -> "Regression":
        parts = (self.x, self.target, self.weight, self.guess, self.fold)
        x, target, weight, guess, fold = (part[rows] for part in parts)
        cluster = None if self.cluster is None else self.cluster[rows]
        return Regression(x, target, weight, guess, fold, self.folds, cluster)

    def training(self) -> Bool[np.ndarray, "fold row"]:
        return self.fold != np.arange(self.folds)[:, None]

    def out_of_fold(self, fit: Fit) -> Values:
        return by_fold(self.fold, lambda rows, fold: fit.predict(self.x[rows], self.guess[rows], fold))


class Head(Protocol):
    def fit(self, problem: Regression, stage: Stage) -> Fit: ...


def by_fold(fold: Int[np.ndarray, " row"], predict: Callable[[np.ndarray, int], Values]) -> Values:
    """Each row's `predict(rows, fold)` under its own fold, a chunk at a time."""
    order = np.argsort(fold, kind="stable")
    cuts = np.union1d(np.flatnonzero(np.diff(fold[order])) + 1, np.arange(20_000, len(fold), 20_000))
    values = np.concatenate([predict(rows, int(fold[rows[0]])) for rows in np.split(order, cuts)])
    result = np.empty_like(values)
    result[order] = values
    return result


def chosen(models: list[Item], fold: int | None) -> list[Item]:
    return models if fold is None else [models[fold]]


def in_threads(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """On as many threads as torch may use. Each item runs on one, so results do not depend on how many."""
    with ThreadPoolExecutor(torch.get_num_threads()) as pool:
        return list(pool.map(work, items))
