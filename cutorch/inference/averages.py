"""Each world's adjusted mean and their difference, the average effect, in every population."""

import numpy as np
import pandas as pd

from cutorch.core.estimands import Estimand
from cutorch.fitting.evidence import Evidence
from cutorch.inference.populations import TILTS, Population

ARMS = ("control", "treated")
EFFECT = "effect"
WORLDS_AND_EFFECT = np.array([[1.0, 0.0, -1.0], [0.0, 1.0, 1.0]])


def world_names(estimand: Estimand) -> tuple[str, ...]:
    """The arms, or for a separable effect "(arm acting on the cause, arm acting on the others)"."""
    return tuple(map(str, estimand.worlds)) if estimand.separable else ARMS


def averages(evidence: Evidence) -> pd.DataFrame:
    """One row for each population, target and world, and one more for each effect."""
    rows = []
    for name in TILTS:
        population = Population.of(evidence, name)
        for position, target in enumerate(evidence.targets):
            means = population.sampling.ratio(
                population.levels(position) @ WORLDS_AND_EFFECT, population.member
            )
            freedom = np.inf if evidence.cohort.cluster is None else means.freedom[0]
            worlds = (*world_names(target.estimand), EFFECT)
            rows += [
                (name, target.name, world, value, error, freedom)
                for world, value, error in zip(worlds, means.value, np.sqrt(means.variance), strict=True)
            ]
    return pd.DataFrame(rows, columns=["population", "estimand", "world", "estimate", "std_error", "freedom"])
