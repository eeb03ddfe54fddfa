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
from cutorch.transforms.process import Arms, Causes, Outcome, Steps, masses, own_arm
from cutorch.transforms.separable import world_correction, world_masses
from cutorch.transforms.total import aipcw, ipcw, ipcw1_survival, ipcw2_survival

CUTS = ("aipcw", "bj", "ipcw1", "ipcw2")

Values = Float[Tensor, "row target"]
Worlds = Float[Tensor, "row world target"]


class Readout:
    """Reads a list of targets off tensors on one grid."""

    def __init__(self, targets: Sequence[Target], grid: Grid, causes: int, numerics: Numerics) -> None:
        self.targets, self.grid, self.numerics = targets, grid, numerics
        maps, start = np.zeros((causes, len(grid), len(targets))), np.zeros(len(targets))
        for column, target in enumerate(targets):
            line = (grid.time_lost if target.estimand.in_time else grid.incidence)(target.horizon)
            if target.estimand.cause is None:
                maps[:, :, column], start[column] = -line, target.bound
            else:
                maps[target.estimand.cause, :, column] = line
        self.maps, self.start = torch.from_numpy(maps), torch.from_numpy(start)

    def means(self, hazard: Arms) -> Worlds:
        """The value of each target's two worlds according to the hazards."""
        arms = self.start.to(hazard) + self._read(masses(hazard))
        return self._place(arms, lambda cause, world: world_masses(hazard, cause, world))

    def corrections(
        self, hazard: Arms, censoring: Steps, arm: Int[Tensor, " row"], outcome: Outcome
    ) -> Worlds:
        """What each row's outcome adds to each world. A world of one arm needs no division by S."""
        floors = self.numerics.censoring_floor, self.numerics.survival_floor
        own = own_arm(hazard, arm)
        change = self._read(aipcw(own, censoring, outcome, floors[0]) - masses(own))
        arms = torch.stack([change * (arm == each)[:, None] for each in (0, 1)], 1)
        return self._place(
            arms,
            lambda cause, world: world_correction(hazard, censoring, arm, outcome, cause, world, *floors),
        )

    def transform(
        self, cut: str, hazard: Arms, censoring: Steps, arm: Int[Tensor, " row"], outcome: Outcome
    ) -> Values:
        """The transformed outcome of each row, by one of `CUTS`."""
        if cut in ("ipcw1", "ipcw2"):
            return self._weighted(cut, censoring, outcome)
        censoring = torch.zeros_like(censoring) if cut == "bj" else censoring
        return corrected(self.means(hazard), self.corrections(hazard, censoring, arm, outcome), arm)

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

    def _read(self, mass: Causes) -> Tensor:
        return mass.flatten(-2) @ self.maps.to(mass).flatten(0, 1)

    def _place(self, arms: Float[Tensor, "row arm target"], mixed: Callable[[int, World], Steps]) -> Worlds:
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
    """The CUT f(w_A) + (2A − 1)(df(w1) − df(w0)). For a total effect this is the AIPCW CUT itself."""
    change = correction[:, 1] - correction[:, 0]
    return torch.where(arm[:, None] == 1, mean[:, 1] + change, mean[:, 0] - change)
