"""Weighted ranks, in which tied rows share their places and the order of the rows counts for nothing."""

import numpy as np
from jaxtyping import Int

from cutorch.stats.arrays import PerRow


def fold_rows(fold: Int[np.ndarray, " row"] | None, rows: int) -> list[np.ndarray]:
    """The positions of each fold's rows. Outside data are one fold."""
    return [np.arange(rows)] if fold is None else [np.flatnonzero(fold == each) for each in np.unique(fold)]


def places(value: PerRow, mass: PerRow | None = None) -> tuple[PerRow, PerRow]:
    """The shares of the mass that lie below each row's value, and at or below it."""
    _, tie = np.unique(value, return_inverse=True)
    edges = np.concatenate([[0.0], np.bincount(tie, mass).cumsum()])
    edges /= edges[-1] or 1.0
    return edges[tie], edges[tie + 1]


def ranks(value: PerRow, mass: np.ndarray | None = None) -> PerRow:
    """Mid-ranks, as shares from 0 to 1."""
    return np.mean(places(value, mass), axis=0)


def ranks_within_folds(value: PerRow, mass: PerRow, fold: Int[np.ndarray, " row"] | None) -> PerRow:
    """A fold's predictions are high just when its own outcomes are low, so folds are never mixed."""
    found = np.empty(len(value))
    for rows in fold_rows(fold, len(value)):
        found[rows] = ranks(value[rows], mass[rows])
    return found


def concordance(risk: PerRow, cases: np.ndarray, controls: np.ndarray) -> float:
    """The area under the ROC curve, from each row's weight as a case and as a control. Ties count half."""
    if min(cases.sum(), controls.sum()) < 0.5:
        return np.nan
    return float(np.clip(cases @ ranks(risk, controls) / cases.sum(), 0, 1))
