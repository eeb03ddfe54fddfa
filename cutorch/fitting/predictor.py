"""The networks and trees that predict for new patients, as one module. It holds no training row."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd
import torch
from jaxtyping import Float, Int
from torch import Tensor, nn

from cutorch.core.errors import InputError
from cutorch.core.estimands import Target, contrasts, outcomes_of
from cutorch.core.grid import Grid
from cutorch.core.settings import Numerics
from cutorch.fitting.batches import batch_size
from cutorch.fitting.coherence import Coherence
from cutorch.fitting.uncertainty import Posterior
from cutorch.heads.forest import ForestFit
from cutorch.heads.regression import Features, Values, in_chunks
from cutorch.learners.adding_up import add_up
from cutorch.learners.meta_learners import FittedLearner
from cutorch.networks.inputs import Inputs
from cutorch.networks.views import Views
from cutorch.nuisance.hazards.protocol import EventHazards, FittedHazards
from cutorch.nuisance.propensity.fitted import FittedPropensity
from cutorch.parallel.devices import plain_kernels
from cutorch.parallel.tensors import device_of
from cutorch.transforms.readout import Readout


class Predictor(nn.Module):
    """From a tensor of encoded patients to their effects, which are the gaps between their `means`.

    The tensor has the columns of `Inputs` or, if modifiers were chosen, their `features` alone. `raw` holds
    the columns that a user's own hazards read. The methods for arrays work in double precision, so that a
    row's answer does not depend on the rows beside it; only the posterior's draws are in single.

    Attributes:
        coherence: What moves the hazards to the learner's effects. None where the two are left apart: over
            chosen modifiers, and without `add_up`.
    """

    joins = True  # Not so in the checkpoints of earlier releases.

    def __init__(
        self,
        targets: tuple[Target, ...],
        causes: int,
        grid: Grid,
        numerics: Numerics,
        hazards: FittedHazards,
        propensity: FittedPropensity,
        learner: FittedLearner,
        error_model: Posterior | None = None,
        arms: int = 2,
        features: np.ndarray | None = None,
    ) -> None:
        super().__init__()
        self.targets, self.causes, self.arms, self.grid, self.numerics = targets, causes, arms, grid, numerics
        self.hazards, self.propensity, self.learner = hazards, propensity, learner
        self.error_model, self.features = error_model, features
        self.readout = Readout(outcomes_of(targets), grid, causes, numerics)
        joined = self.joins and features is None and numerics.add_up
        self.coherence = Coherence(targets, grid, causes, arms) if joined else None

    def forward(
        self, x: Float[Tensor, "row column"], raw: pd.DataFrame | None = None
    ) -> Float[Tensor, "row target"]:
        if self.features is not None:  # The learner has a plug-in of its own.
            mean = x.new_zeros(x.shape[0], self.arms, len(self.readout.targets))
            return self._added_up(self.learner(x, mean, x[:, :0]))
        hazard = self.hazards(x, raw)
        effects = self._learnt(x, hazard)
        if self.coherence is None:
            return self._added_up(effects)
        return self.coherence(hazard, effects) if self.learner.moves() else effects

    def effects(self, x: Features, raw: pd.DataFrame) -> Values:
        """`forward`, for an array of any length."""
        return self._finite(self._run(self, (len(self.targets),), x, raw))

    def out_of_fold(self, inputs: Inputs, fold: Int[np.ndarray, " row"], learnt: Values) -> Values:
        """The training rows' effects, from those that the heads of their own folds have `learnt`."""
        effects = self._added_up(torch.from_numpy(self._finite(learnt).astype(float))).numpy()
        if (coherence := self.coherence) is None:
            return effects

        def held_out(x: Tensor, raw: pd.DataFrame, wanted: Tensor, held: int) -> Tensor:
            return coherence(self.hazards.held_out(x.float(), raw, held)[0].double(), wanted)

        for held in filter(self.learner.moves, np.unique(fold).tolist()):
            for rows in in_chunks(np.flatnonzero(fold == held)):
                given = inputs.x[rows], inputs.raw.iloc[rows], learnt[rows]
                effects[rows] = self._run(partial(held_out, held=held), effects.shape[1:], *given)
        return effects

    def means(
        self, x: Features, raw: pd.DataFrame, outcomes: Sequence[Target]
    ) -> Float[np.ndarray, "row world outcome"]:
        """Each world's value of these outcomes."""
        means = partial(self._means, readout=self.readout_of(outcomes))
        return self._finite(self._run(means, (self.arms, len(outcomes)), x, raw))

    def bands(
        self, x: Features, raw: pd.DataFrame, curve: Sequence[Target], level: float
    ) -> Float[np.ndarray, "row world+contrast 2 time"]:
        """Lower and upper bounds on each world's `curve`, then on each difference, at all times at once."""
        readout, posterior = self.readout_of(curve), self._posterior()

        def bands(x: Tensor, raw: pd.DataFrame) -> Tensor:
            return posterior.bands(self._means(x, raw, readout), self._draws(x, readout), curve, level)

        return self._run(bands, (2 * self.arms - 1, 2, len(curve)), x, raw)

    def std_errors(self, x: Features, raw: pd.DataFrame, effects: Values) -> Values:
        """The root of the expected squared error of these patients' `effects`; at least a forest's own."""
        posterior, readout = self._posterior(), self.readout_of(self.readout.targets)
        forest = dict(self.learner.fits).get("effect") if self.arms == 2 else None

        def square(x: Tensor, raw: pd.DataFrame, effects: Tensor) -> Tensor:
            draws: Iterable[Tensor] = ()
            if self.features is None:
                draws = map(contrasts, self._draws(x, readout))
            elif posterior.over_modifiers is not None:
                draws = posterior.over_modifiers(x.T[None, None])[0].mT
            return posterior.spread(effects, draws).square

        squares = self._run(square, effects.shape[1:], x, raw, effects)
        return np.sqrt(np.maximum(squares, forest.variance(x) if isinstance(forest, ForestFit) else 0))

    def draws(self, x: Features, raw: pd.DataFrame) -> Float[np.ndarray, "row draw target"]:
        """The effects by each draw from the posterior, if there are any, for all the columns of `Inputs`."""
        readout = self.readout_of(self.readout.targets)

        def draws(x: Tensor, raw: pd.DataFrame) -> Tensor:
            effects = [contrasts(means)[:, None] for means in self._draws(x, readout)]
            return torch.cat([x.new_zeros(len(x), 0, len(self.targets)), *effects], 1)

        return self._run(draws, (0, len(self.targets)), x, raw)

    def readout_of(self, outcomes: Sequence[Target]) -> Readout:
        return Readout(outcomes, self.grid, self.causes, self.numerics, device_of(self))

    def _learnt(self, x: Tensor, hazard: EventHazards) -> Tensor:
        chance = self.propensity(x) if self.learner.name == "x" else x[:, :0]
        return self.learner(x, self.readout.means(hazard), chance)

    def _means(self, x: Tensor, raw: pd.DataFrame, readout: Readout) -> Tensor:
        hazard = self.hazards(x, raw)
        if self.coherence is None or not self.learner.moves():
            return readout.means(hazard)
        return self.coherence.means(hazard, self._learnt(x, hazard), readout)

    def _posterior(self) -> Posterior:
        return self.error_model or Posterior()

    def _draws(self, x: Tensor, readout: Readout) -> Iterator[Tensor]:
        hazards = self._posterior().hazards or self.hazards
        for hazard in hazards.draws(x.float()):
            yield from readout.means(hazard.flatten(0, 1)).to(x).unflatten(0, hazard.shape[:2])

    def _added_up(self, effects: Tensor) -> Tensor:
        return add_up(effects, self.targets, self.causes) if self.numerics.add_up else effects

    def _run(
        self,
        compute: Callable[..., Tensor],
        shape: tuple[int, ...],
        x: Features,
        *more: pd.DataFrame | Values,
    ) -> np.ndarray:
        """`shape` is that of a row's result."""
        if not len(x):
            return np.empty((0, *shape))
        return _in_batches(compute, self.readout, self.arms, device_of(self), x, *more)

    def _finite(self, values: np.ndarray) -> np.ndarray:
        if not np.isfinite(values).all():
            raise InputError(
                f"The learner {self.learner.name!r} predicted effects that are infinite or undefined. "
                "Try another head, and look for extreme covariates or weights."
            )
        return values


class Effects(nn.Module):
    """From the encoded covariates, which are the first `plain` columns, and any encoders' to the effects."""

    def __init__(self, predictor: Predictor, views: Views | None, plain: int) -> None:
        super().__init__()
        self.predictor, self.views, self.plain = predictor, views, plain

    def forward(self, x: Float[Tensor, "row column"]) -> Float[Tensor, "row target"]:
        plain, encoded = x.double().tensor_split([self.plain], 1)
        views = [] if self.views is None else [self.views(plain).float().double()]
        return self.predictor(torch.cat([plain, *views, encoded], 1)).to(x.dtype)


def world_means(
    hazards: FittedHazards, readout: Readout, arms: int, x: Features, raw: pd.DataFrame, fold: int | None
) -> Float[np.ndarray, "row world outcome"]:
    """The value of each world according to one fold's hazards, or with None according to all."""

    def means(x: Tensor, raw: pd.DataFrame) -> Tensor:
        return readout.means(hazards(x, raw) if fold is None else hazards.held_out(x, raw, fold)[0])

    if not len(x):
        return np.empty((0, arms, len(readout.targets)))
    return _in_batches(means, readout, arms, device_of(hazards), x, raw)


@torch.no_grad()
def _in_batches(
    compute: Callable[..., Tensor],
    readout: Readout,
    arms: int,
    device: torch.device,
    *tables: pd.DataFrame | np.ndarray,
) -> np.ndarray:
    """`compute`, of some rows of each table at a time. An array reaches it as a tensor on the device."""
    causes, steps, _ = readout.maps.shape
    size = batch_size(2 * arms * causes, steps, device)

    def part(table: pd.DataFrame | np.ndarray, rows: slice) -> pd.DataFrame | Tensor:
        if isinstance(table, pd.DataFrame):
            return table.iloc[rows]
        return torch.tensor(table[rows]).to(device).double()

    with plain_kernels():
        batches = (slice(start, start + size) for start in range(0, len(tables[0]), size))
        results = (compute(*(part(table, rows) for table in tables)) for rows in batches)
        return np.concatenate([result.cpu().numpy() for result in results])
