"""The networks and trees that predict for new patients, as one module. It holds no training row."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
import torch
from jaxtyping import Float
from torch import Tensor, nn

from cutorch.core.errors import InputError
from cutorch.core.estimands import Target, outcomes_of
from cutorch.core.grid import Grid
from cutorch.core.settings import Numerics
from cutorch.fitting.batches import batch_size
from cutorch.heads.regression import Features, Values
from cutorch.learners.adding_up import add_up
from cutorch.learners.intervals import ErrorModel
from cutorch.learners.meta_learners import FittedLearner
from cutorch.nuisance.hazards.protocol import FittedHazards
from cutorch.nuisance.propensity.fitted import FittedPropensity
from cutorch.parallel.devices import plain_kernels
from cutorch.parallel.tensors import device_of
from cutorch.transforms.readout import Readout

ERROR_ROWS = 2048  # At once. A forest's variance holds every tree's leaf for each.


class Predictor(nn.Module):
    """From a tensor of encoded patients to their effects; `hazards` maps the same tensor to their hazards.

    The tensor has the columns of `Inputs` or, if modifiers were chosen, their `features` alone. `raw` holds
    the columns that a user's own hazards read. The methods for arrays work in double precision, so that a
    row's answer does not depend on the rows beside it.
    """

    def __init__(
        self,
        targets: tuple[Target, ...],
        causes: int,
        grid: Grid,
        numerics: Numerics,
        hazards: FittedHazards,
        propensity: FittedPropensity,
        learner: FittedLearner,
        error_model: ErrorModel | None = None,
        arms: int = 2,
        features: np.ndarray | None = None,
    ) -> None:
        super().__init__()
        self.targets, self.causes, self.arms, self.grid, self.numerics = targets, causes, arms, grid, numerics
        self.hazards, self.propensity, self.learner = hazards, propensity, learner
        self.error_model, self.features = error_model, features
        self.readout = Readout(outcomes_of(targets), grid, causes, numerics)

    def forward(
        self, x: Float[Tensor, "row column"], raw: pd.DataFrame | None = None
    ) -> Float[Tensor, "row target"]:
        if self.features is None:
            mean = self.readout.means(self.hazards(x, raw))
        else:  # The learner has a plug-in of its own.
            mean = x.new_zeros(len(x), self.arms, len(self.readout.targets))
        chance = self.propensity(x) if self.learner.name == "x" else x[:, :0]
        return self._added_up(self.learner(x, mean, chance))

    def effects(self, x: Features, raw: pd.DataFrame) -> Values:
        """`forward`, for an array of any length."""
        if not len(x):
            return np.empty((0, len(self.targets)))
        return self._finite(_in_batches(self, x, raw, self.readout, self.arms, device_of(self)))

    def finish(self, effects: Values) -> Values:
        """A learner's effects, checked and made to add up."""
        return self._added_up(torch.from_numpy(self._finite(effects)).double()).numpy()

    def means(
        self, x: Features, raw: pd.DataFrame, outcomes: Sequence[Target], fold: int | None = None
    ) -> Float[np.ndarray, "row world outcome"]:
        """The `world_means` of these outcomes."""
        readout = Readout(outcomes, self.grid, self.causes, self.numerics, device_of(self))
        return world_means(self.hazards, readout, self.arms, x, raw, fold)

    def std_errors(self, x: Features) -> Values:
        if self.error_model is None:
            raise InputError("This model has no individual intervals. Fit it with intervals=True.")
        parts = [self.error_model.std_error(x[at : at + ERROR_ROWS]) for at in range(0, len(x), ERROR_ROWS)]
        return np.vstack([np.empty((0, len(self.targets))), *parts])

    def _added_up(self, effects: Tensor) -> Tensor:
        return add_up(effects, self.targets, self.causes) if self.numerics.add_up else effects

    def _finite(self, effects: Values) -> Values:
        if not np.isfinite(effects).all():
            raise InputError(
                f"The learner {self.learner.name!r} predicted effects that are infinite or undefined. "
                "Try another head, and look for extreme covariates or weights."
            )
        return effects


def world_means(
    hazards: FittedHazards, readout: Readout, arms: int, x: Features, raw: pd.DataFrame, fold: int | None
) -> Float[np.ndarray, "row world outcome"]:
    """The value of each world according to one fold's hazards, or with None according to all."""

    def means(x: Tensor, raw: pd.DataFrame) -> Tensor:
        return readout.means(hazards(x, raw) if fold is None else hazards.held_out(x, raw, fold)[0])

    if not len(x):
        return np.empty((0, arms, len(readout.targets)))
    return _in_batches(means, x, raw, readout, arms, device_of(hazards))


@torch.no_grad()
def _in_batches(
    compute: Callable[[Tensor, pd.DataFrame], Tensor],
    x: Features,
    raw: pd.DataFrame,
    readout: Readout,
    arms: int,
    device: torch.device,
) -> np.ndarray:
    causes, steps, _ = readout.maps.shape
    size = batch_size(2 * arms * causes, steps, device)
    with plain_kernels():
        parts = (slice(start, start + size) for start in range(0, len(x), size))
        results = (compute(torch.tensor(x[rows]).to(device).double(), raw.iloc[rows]) for rows in parts)
        return np.concatenate([each.cpu().numpy() for each in results])
