"""Weighted means and covariances of each fold's training rows, from one pass on the device."""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Float

from cutorch.heads.regression import Regression, in_chunks
from cutorch.parallel.ranks import in_shares


class Moments(NamedTuple):
    """Of the covariates and then the targets, with s the weights scaled to sum to 1.

    Attributes:
        mean: Σ s z.
        covariance: Σ s (z − mean)(z − mean)'.
        noise: The same with s², which gives the variance of a weighted mean.
    """

    mean: Float[np.ndarray, " column"]
    covariance: Float[np.ndarray, "column column"]
    noise: Float[np.ndarray, "column column"]


def training_moments(problem: Regression, device: torch.device | None = None) -> list[Moments]:
    """For each fold, those of the rows outside it. With no `device`, of the targets alone, on the CPU."""
    tables = (problem.target,) if device is None else (problem.x, problem.target)

    def sums(folds: Sequence[int]) -> list[np.ndarray]:
        own = [_sums(tables, problem.weight, np.flatnonzero(problem.fold == fold), device) for fold in folds]
        return list(torch.stack(own).cpu().numpy()) if own else []

    inside = in_shares(sums, range(max(problem.folds, 2)))
    return [_centred(np.sum(inside[:held] + inside[held + 1 :], 0)) for held in range(problem.folds)]


def _sums(
    tables: Sequence[np.ndarray], weight: np.ndarray, rows: np.ndarray, device: torch.device | None
) -> Float[torch.Tensor, "2 column+1 column+1"]:
    """Σ w z z' and Σ w² z z', where z starts with a 1."""

    def chunk(rows: np.ndarray) -> torch.Tensor:
        z = torch.cat([torch.from_numpy(each[rows]).to(device).double() for each in tables], 1)
        z, w = torch.nn.functional.pad(z, (1, 0), value=1), torch.from_numpy(weight[rows]).to(z)
        return torch.stack([(w * z.T) @ z, (w.square() * z.T) @ z])

    return reduce(torch.add, map(chunk, in_chunks(rows)))


def _centred(sums: Float[np.ndarray, "2 column+1 column+1"]) -> Moments:
    total = sums[0, 0, 0]
    mean = sums[0, 0, 1:] / total
    centre = np.column_stack([-mean, np.eye(len(mean))])
    return Moments(mean, centre @ sums[0] @ centre.T / total, centre @ sums[1] @ centre.T / total**2)


def standards(problem: Regression) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the standard deviation of each target in each fold, as (fold, target, 1)."""
    moments = training_moments(problem)
    centre = np.stack([each.mean for each in moments])[..., None]
    spread = np.sqrt(np.stack([each.covariance.diagonal().clip(min=0) for each in moments]))[..., None]
    return centre, spread + 1e-6 * np.abs(centre) + 1e-20
