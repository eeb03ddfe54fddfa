"""Confounders that a new patient's row does not show: a site, or a value that is missing.

The propensity allows for them, and so every average does. The hazards and the heads must predict without
them. They learn from rows weighted by P(arm | x) / P(arm | x and those confounders), among which only x
confounds, so that what they predict is the mean over the sites or over the missing values.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from jaxtyping import Float

from cutorch.core.grid import Grid
from cutorch.data import Cohort
from cutorch.fitting.plans import NuisancePlan
from cutorch.nuisance.hazards.protocol import SurvivalData
from cutorch.stats.arrays import PerRow, own_arm

Chances = Float[np.ndarray, "row arm"]


@dataclass(frozen=True)
class Further:
    """The propensity with such confounders, and `plain`, given x alone. With none, there is no `weight`.

    Attributes:
        imputed: The `Nuisances` of each completed cohort, if values are imputed.
    """

    propensity: Chances
    plain: Chances
    weight: PerRow | None = None
    imputed: tuple[Any, ...] = ()

    @classmethod
    def of(cls, cohort: Cohort, plain: Chances, grid: Grid, plan: NuisancePlan) -> "Further":
        """From the `plain` propensity, by whatever the cohort's design adds to it."""
        found = cls(plain, plain)
        if not (parts := [part for part in cohort.design if part.adjusts(cohort)]):
            return found
        for part in parts:
            found = part.adjust(found, cohort, grid, plan)
        margin = plan.numerics.propensity_clip * 2 / cohort.arms
        plain, chance = (each.clip(margin, 1 - margin) for each in (plain, found.propensity))
        weight = own_arm(plain / chance, cohort.arm) * cohort.standing_for(np.ones(len(cohort)))
        return replace(found, plain=plain, weight=weight)

    def weighted(self, data: SurvivalData) -> SurvivalData:
        """The rows as the hazards learn from them."""
        if self.weight is None:
            return data
        weight = data.weight * torch.from_numpy(self.weight).to(data.weight)
        return replace(data, weight=weight / weight.mean())
