"""Censoring unbiased transformations (CUTs): pure tensor functions, differentiable, on any device.

The last axes are always (arm, cause, step), or those of them that apply. Hazards are chances within a
step, and within a step events come before censoring. A CUT returns masses, one for each cause and
step; `Grid.incidence` and `Grid.time_lost` are the linear maps from masses to estimands.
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
