"""Least squares of scores on a design, with errors that assume no model: HC3, or CR1 with clusters."""

import numpy as np
from jaxtyping import Float

from cutorch.stats.sampling import Sampling, degrees_of_freedom


class Sandwich:
    """The solver of Σ w x (score − member · x'β) = 0, which needs no division by `member`.

    Attributes:
        leverage: How far each row pulls the fit towards itself.
    """

    def __init__(
        self, design: Float[np.ndarray, "row term"], member: Float[np.ndarray, " row"], sampling: Sampling
    ) -> None:
        self.design, self.member, self.sampling = design, member, sampling
        mass = sampling.weight * member
        self.pull = design @ np.linalg.pinv(design.T @ (mass[:, None] * design), hermitian=True)
        self.leverage = mass * np.einsum("rt,rt->r", self.pull, design)

    def fit(
        self, scores: Float[np.ndarray, " row"]
    ) -> tuple[Float[np.ndarray, " term"], Float[np.ndarray, "term term"]]:
        slopes = (self.sampling.weight * scores) @ self.pull
        residual = scores - self.member * (self.design @ slopes)
        if self.sampling.cluster is None:
            residual = residual / np.maximum(1 - self.leverage, 1e-12)
        influence = self.sampling.totals(self.pull * residual[:, None])
        (rows, terms), units = self.design.shape, len(influence)
        clustered = units / max(units - 1, 1) * (rows - 1) / max(rows - terms, 1)
        return slopes, influence.T @ influence * (1 if self.sampling.cluster is None else clustered)

    def shares(self, readings: Float[np.ndarray, "reading term"]) -> Float[np.ndarray, "unit reading"]:
        """How much each of these combinations of the slopes rests on each unit."""
        pull = self.sampling.totals(np.abs(self.member)[:, None] * (self.pull @ readings.T) ** 2)
        return pull / pull.sum(0)

    def dof(self, readings: Float[np.ndarray, "reading term"]) -> Float[np.ndarray, " reading"]:
        return np.minimum(degrees_of_freedom(self.shares(readings)), self.sampling.dof)
