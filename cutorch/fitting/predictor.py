"""All that a fitted model needs for new patients, and no training row."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import torch

from cutorch.core.errors import InputError
from cutorch.core.estimands import Target, outcomes_of
from cutorch.core.grid import Grid
from cutorch.core.settings import Numerics
from cutorch.fitting.batches import batch_size
from cutorch.fitting.cross_fitted import Worlds
from cutorch.fitting.representation import Representation
from cutorch.heads.regression import Features, Values
from cutorch.learners.adding_up import add_up
from cutorch.learners.intervals import ErrorModel
from cutorch.learners.meta_learners import FittedLearner, Patients
from cutorch.nuisance.hazards.protocol import FittedHazards
from cutorch.nuisance.propensity import FittedPropensity
from cutorch.parallel.devices import plain_kernels
from cutorch.parallel.tensors import device_of
from cutorch.transforms.readout import Readout


@dataclass(frozen=True)
class Predictor:
    """It works in double precision, so that a row's answer does not depend on the rows beside it.

    Attributes:
        features: The encoded features that the effects depend on, if modifiers were chosen.
    """

    targets: tuple[Target, ...]
    causes: int
    grid: Grid
    numerics: Numerics
    hazards: FittedHazards
    propensity: FittedPropensity
    learner: FittedLearner
    error_model: ErrorModel | None
    arms: int = 2
    features: np.ndarray | None = None
    representation: Representation = field(default_factory=Representation)

    def select(self, x: Features) -> Features:
        """From all the features to those that `effects` and `std_errors` take."""
        return x if self.features is None else x[:, self.features]

    def effects(self, x: Features, raw: pd.DataFrame) -> Values:
        def chunk(rows: slice) -> Values:
            return self.effects_of_inputs(self._read_by_heads(x[rows], raw.iloc[rows]), raw.iloc[rows])

        return _in_chunks(chunk, len(x), 8192, (len(self.targets),))

    def effects_of_inputs(self, read: Features, raw: pd.DataFrame) -> Values:
        """The same from the columns of `Inputs`, or from the chosen modifiers."""
        outcomes = outcomes_of(self.targets)
        if self.features is None:
            mean = self.hazard_means(read, raw, outcomes)
        else:  # The learner has a plug-in of its own.
            mean = np.zeros((len(read), self.arms, len(outcomes)))
        chance = self.propensity.predict(read, None) if self.learner.name == "x" else np.empty(0)
        return self.finish(self.learner.predict(Patients(read, mean, chance)))

    def finish(self, effects: Values) -> Values:
        if not np.isfinite(effects).all():
            raise InputError(
                f"The learner {self.learner.name!r} predicted effects that are infinite or undefined. "
                "Try another head, and look for extreme covariates or weights."
            )
        return add_up(effects, self.targets, self.causes) if self.numerics.add_up else effects.astype(float)

    def means(self, x: Features, raw: pd.DataFrame, targets: Sequence[Target]) -> Worlds:
        """The value of each world according to the hazards."""
        return self.hazard_means(self.representation(x, raw), raw, targets)

    def hazard_means(
        self, x: Features, raw: pd.DataFrame, targets: Sequence[Target], fold: int | None = None
    ) -> Worlds:
        """The same from the columns of `Inputs`, by one fold's hazards or with None by all."""
        device = device_of(self.hazards)
        readout = Readout(targets, self.grid, self.causes, self.numerics, device)

        def chunk(rows: slice) -> np.ndarray:
            given = torch.tensor(x[rows]).to(device).double(), raw.iloc[rows]
            hazard = self.hazards.ensemble(*given) if fold is None else self.hazards.held_out(*given, fold)[0]
            return readout.means(hazard).cpu().numpy()

        size = batch_size(2 * self.arms * self.causes, len(self.grid), device)
        return _in_chunks(chunk, len(x), size, (self.arms, len(targets)))

    def std_errors(self, x: Features, raw: pd.DataFrame) -> Values:
        error_model = self.error_model
        if error_model is None:
            raise InputError("This model has no individual intervals. Fit it with intervals=True.")

        def chunk(rows: slice) -> Values:
            return error_model.std_error(self._read_by_heads(x[rows], raw.iloc[rows]))

        return _in_chunks(chunk, len(x), 2048, (len(self.targets),))

    def _read_by_heads(self, x: Features, raw: pd.DataFrame) -> Features:
        return self.representation(x, raw) if self.features is None else x


def _in_chunks(
    compute: Callable[[slice], np.ndarray], rows: int, size: int, shape: tuple[int, ...]
) -> np.ndarray:
    result = np.empty((rows, *shape))
    with plain_kernels():
        for start in range(0, rows, size):
            result[start : start + size] = compute(slice(start, start + size))
    return result
