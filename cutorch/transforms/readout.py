"""From hazards and outcomes to the targets: masses are transformed once, and each target is a linear map."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor

from cutorch.core.estimands import Target, World
from cutorch.core.grid import Grid
from cutorch.core.settings import Numerics
from cutorch.transforms.cuts import augmented, ipcw, ipcw1_survival, ipcw2_survival
from cutorch.transforms.process import Arms, Causes, Outcome, Steps, masses, own_arm, surviving
from cutorch.transforms.separable import world_correction, world_masses

CUTS = ("aipcw", "bj", "ipcw1", "ipcw2")

Values = Float[Tensor, "row outcome"]
Worlds = Float[Tensor, "row world outcome"]


class Readout:
    """Reads outcomes off tensors on one grid. Their worlds are the arms, unless they are separable.

    A recurrent event leaves the state of being alive, and returns to it at once. So it is two more causes,
    whose hazards cancel. Every transformation then holds as it stands, and the first one's masses are counts.
    """

    def __init__(
        self,
        targets: Sequence[Target],
        grid: Grid,
        causes: int,
        numerics: Numerics,
        device: torch.device | None = None,
    ) -> None:
        self.targets, self.grid, self.numerics = targets, grid, numerics
        read = causes + any(target.estimand.recurrent for target in targets)
        maps, start = np.zeros((read, len(grid), len(targets))), np.zeros(len(targets))
        for column, target in enumerate(targets):
            line = (grid.time_lost if target.estimand.in_time else grid.incidence)(target.horizon)
            if target.estimand.cause is None:
                maps[:causes, :, column], start[column] = -line, target.bound
            else:
                maps[target.estimand.cause, :, column] = line
        self.maps, self.start = (torch.from_numpy(each).to(device) for each in (maps, start))

    def means(self, hazard: Arms) -> Worlds:
        """The value in each world according to the hazards."""
        return self.place(
            self.values(masses(hazard)), lambda cause, world: world_masses(hazard, cause, world)
        )

    def values(self, mass: Causes) -> Tensor:
        """The total outcomes that these masses give, along a last axis."""
        return self.start.to(mass) + self._read(mass)

    def corrections(
        self, hazard: Arms, divisor: Steps, arm: Int[Tensor, " row"], outcome: Outcome, transformed: Causes
    ) -> Worlds:
        """What each row's outcome adds to each world. For one arm's, the `transformed` masses tell that."""
        own, floor = own_arm(hazard, arm), self.numerics.survival_floor
        change = self._read(transformed - masses(own))
        given = arm[:, None] == torch.arange(hazard.shape[1], device=arm.device)
        return self.place(
            given[..., None] * change[:, None],
            lambda cause, world: world_correction(hazard, divisor, arm, outcome, cause, world, floor),
        )

    def transform(
        self,
        cut: str,
        hazard: Arms,
        censoring: Steps,
        arm: Int[Tensor, " row"],
        outcome: Outcome,
        divisor: Steps | None = None,
    ) -> Values:
        """The transformed outcome of each row, by one of `CUTS`. The `divisor` is G unless it is given."""
        if cut in ("ipcw1", "ipcw2"):
            return self._weighted(cut, censoring, outcome)
        if cut == "bj":
            divisor = torch.ones_like(censoring)
        elif divisor is None:
            divisor = surviving(censoring).clamp(min=self.numerics.censoring_floor)
        transformed = augmented(own_arm(hazard, arm), divisor, outcome)
        return corrected(
            self.means(hazard), self.corrections(hazard, divisor, arm, outcome, transformed), arm
        )

    def residual_squares(self, hazard: Causes, transformed: Causes) -> Values:
        """The CUT of (Y − μ)² in the row's own arm. Squaring the CUT would count censoring as variance."""
        y, mu = self._read(transformed), self._read(masses(hazard))
        return self._read(transformed, self.maps.square()) - 2 * mu * y + mu**2

    def _weighted(self, cut: str, censoring: Steps, outcome: Outcome) -> Values:
        floor = self.numerics.censoring_floor
        columns = list(self._read(ipcw(censoring, outcome, floor)).unbind(-1))
        for column, target in enumerate(self.targets):
            if target.estimand.cause is None:
                step = self.grid.step_of(target.horizon)
                if cut == "ipcw1":
                    curve = ipcw1_survival(censoring, outcome, floor)
                else:
                    curve = ipcw2_survival(censoring, outcome, step, floor)
                area = torch.from_numpy(self.grid.area(target.horizon)).to(curve)
                columns[column] = curve @ area if target.estimand.in_time else curve[:, step]
        return torch.stack(columns, -1)

    def _read(self, mass: Causes, maps: Tensor | None = None) -> Tensor:
        maps = self.maps if maps is None else maps
        return mass[..., : len(maps), :].flatten(-2) @ maps.to(mass).flatten(0, 1)

    def place(self, arms: Float[Tensor, "row arm target"], mixed: Callable[[int, World], Steps]) -> Worlds:
        """Each target's worlds: from `arms` where a world is one arm, else from the `mixed` masses."""
        if not any(target.estimand.separable for target in self.targets):
            return arms
        mixed, maps = cache(mixed), self.maps.to(arms)

        def value(column: int, target: Target, world: World) -> Tensor:
            cause = target.estimand.cause
            if cause is None or world[0] == world[1]:
                return arms[:, world[0], column]
            return mixed(cause, world) @ maps[cause, :, column]

        pairs = [
            torch.stack([value(column, target, world) for world in target.estimand.worlds], -1)
            for column, target in enumerate(self.targets)
        ]
        return torch.stack(pairs, -1)


def corrected(mean: Worlds, correction: Worlds, arm: Int[Tensor, " row"]) -> Values:
    """The CUT f(w_A) + df(w_A) − df(the other world), which is 0 but for a separable effect."""
    return own_arm((mean + 2 * correction)[:, :, None], arm)[:, 0] - correction.sum(1)
