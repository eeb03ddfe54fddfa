"""A first event on the grid: its processes are the causes, and its estimands are linear in their masses."""

from collections.abc import Sequence

import numpy as np
import torch

from cutorch.core.estimands import Target
from cutorch.core.grid import Grid
from cutorch.data import Cohort
from cutorch.fitting.first_stage import Endpoint, Nuisances
from cutorch.networks.inputs import Inputs
from cutorch.nuisance.hazards.protocol import SurvivalData
from cutorch.transforms.readout import Readout


class Causes(Endpoint):
    def on_grid(self, cohort: Cohort, grid: Grid, inputs: Inputs) -> SurvivalData:
        exit_step, cause = grid.locate(cohort.time, cohort.cause)
        return SurvivalData(
            x=torch.from_numpy(inputs.x),
            raw=inputs.raw,
            schema=inputs.schema,
            arm=torch.from_numpy(np.require(cohort.arm, requirements="W")),
            exit_step=torch.from_numpy(exit_step),
            cause=torch.from_numpy(cause),
            weight=torch.tensor(cohort.weight).float(),
            causes=len(cohort.coding.causes),
            steps=len(grid),
            arms=cohort.arms,
            cluster=None if cohort.cluster is None else torch.tensor(cohort.cluster),
        )

    def readout(self, nuisances: Nuisances, outcomes: Sequence[Target]) -> Readout:
        return Readout(outcomes, nuisances.grid, nuisances.data.causes, nuisances.numerics, nuisances.device)
