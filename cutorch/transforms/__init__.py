"""Censoring unbiased transformations (CUTs): pure tensor functions, differentiable, on any device.

The last axes are always (arm, cause, step), or those of them that apply. Hazards are chances within a
step, and within a step events come before censoring. A CUT returns masses, one for each cause and
step; `Grid.incidence` and `Grid.time_lost` are the linear maps from masses to estimands. `hazard` and
`censoring` are those of the row's own arm, but in `separable` and `world_masses`, which take both arms'
hazards and a cause's position from 0. `floor` is the floor under G.
"""

from cutorch.core.grid import Grid
from cutorch.transforms.cuts import aipcw, buckley_james, ipcw, ipcw1_survival, ipcw2_survival
from cutorch.transforms.process import Outcome, masses
from cutorch.transforms.separable import separable, world_masses

__all__ = [
    "Grid",
    "Outcome",
    "aipcw",
    "buckley_james",
    "ipcw",
    "ipcw1_survival",
    "ipcw2_survival",
    "masses",
    "separable",
    "world_masses",
]
