"""Each world's mean and their differences, the average effects, in a form that a checkpoint keeps."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from jaxtyping import Float

from cutorch.core.estimands import Estimand, Target
from cutorch.data import Cohort
from cutorch.inference.allowance import added_covariance
from cutorch.inference.populations import ARMS, Population, arm_names, find_label
from cutorch.stats.pooling import between, rubin_dof
from cutorch.stats.sampling import Estimate, intervals

EFFECT = "effect"


def world_names(estimand: Estimand, arms: Sequence[str]) -> tuple[str, ...]:
    """The arms, or for a separable effect "(arm acting on the cause, arm acting on the others)"."""
    return tuple(map(str, estimand.worlds)) if estimand.separable else arm_names(arms)


def contrast_matrix(worlds: int, reference: int) -> Float[np.ndarray, "contrast world"]:
    """Each other world less the reference."""
    identity = np.eye(worlds)
    return np.delete(identity - identity[reference], reference, axis=0)


@dataclass(frozen=True)
class Means:
    """One outcome in each world. Any contrast or ratio of worlds follows, with its error.

    Attributes:
        name, in_time, benefit, recurrent: The outcome's, as in `Target` and `Estimand`.
        dof: The degrees of freedom; infinite without clusters.
    """

    name: str
    worlds: tuple[str, ...]
    in_time: bool
    benefit: int
    value: Float[np.ndarray, " world"]
    covariance: Float[np.ndarray, "world world"]
    dof: float
    recurrent: bool = False

    @classmethod
    def of(
        cls, outcome: Target, cohort: Cohort, value: np.ndarray, covariance: np.ndarray, dof: float
    ) -> "Means":
        estimand, dof = outcome.estimand, np.inf if cohort.cluster is None else float(dof)
        worlds = world_names(estimand, cohort.coding.arms)
        return cls(
            outcome.name,
            worlds,
            estimand.in_time,
            estimand.benefit,
            value,
            covariance,
            dof,
            estimand.recurrent,
        )

    @property
    def probability(self) -> bool:
        return not self.in_time and not self.recurrent

    @property
    def separable(self) -> bool:
        return len(self.worlds) == 2 and self.worlds != ARMS

    def alone(self, target: Target) -> "Means":
        """The target's two worlds, as if there were no others."""
        pair = [0, target.arm]
        worlds, covariance = tuple(self.worlds[each] for each in pair), self.covariance[np.ix_(pair, pair)]
        return replace(self, name=target.name, worlds=worlds, value=self.value[pair], covariance=covariance)

    def complement(self) -> "Means":
        """One less a probability: from the chance of being event-free to the risk."""
        return replace(self, value=1 - self.value, benefit=-self.benefit)

    def table(self, matrix: np.ndarray, index: pd.Index) -> tuple[pd.DataFrame, np.ndarray]:
        """These combinations of the worlds, as `intervals` and `p_values` read them; and their covariance."""
        covariance = matrix @ self.covariance @ matrix.T
        # One cluster alone shows nothing of how clusters differ.
        error = np.sqrt(np.diag(covariance).clip(0)) if self.dof > 0 else np.inf
        columns = {"estimate": matrix @ self.value, "std_error": error, "dof": self.dof}
        return pd.DataFrame(columns, index), covariance

    def levels(self, level: float) -> pd.DataFrame:
        return intervals(self.table(np.eye(len(self.worlds)), pd.Index(self.worlds, name="world"))[0], level)

    def contrasts(self, reference: int) -> tuple[pd.DataFrame, Float[np.ndarray, "contrast contrast"]]:
        others = [world for position, world in enumerate(self.worlds) if position != reference]
        named = [f"{self.name}_{world}_vs_{self.worlds[reference]}" for world in others]
        index = pd.Index(named if len(named) > 1 else [self.name], name="estimand")
        return self.table(contrast_matrix(len(self.worlds), reference), index)


@dataclass(frozen=True)
class Averages:
    """Every outcome's means in one population.

    Attributes:
        arms: The user's labels; none in a checkpoint of format 1.
    """

    outcomes: tuple[Means, ...]
    arms: tuple[str, ...]

    def __iter__(self) -> Iterator[Means]:
        return iter(self.outcomes)

    def position(self, reference: object) -> int:
        if reference is None:
            return 0
        return find_label(self.arms, reference, "reference", ARMS if len(self.arms) <= 2 else ())

    def means(self, level: float) -> pd.DataFrame:
        return pd.concat({means.name: means.levels(level) for means in self}, names=["estimand"])

    def contrasts(self) -> pd.DataFrame:
        """The effects with their degrees of freedom, as `p_values` reads them."""
        return pd.concat(means.contrasts(0)[0] for means in self)

    def effects(self, level: float, reference: object = None) -> pd.DataFrame:
        """An outcome's intervals hold for all its contrasts at once."""
        contrasts = (means.contrasts(self.position(reference)) for means in self)
        return pd.concat(intervals(table, level, covariance) for table, covariance in contrasts)


def means_among(population: Population, outcome: int, rows: np.ndarray, means: Estimate) -> Means:
    """The worlds' means among some rows, with the allowance for what those rows cannot show."""
    target = population.scores.outcomes[outcome]
    covariance = means.covariance + added_covariance(population, target, rows)
    return Means.of(target, population.scores.cohort, means.value, covariance, means.dof[0])


def averages(population: Population) -> Averages:
    """Every outcome's means in the whole of a population."""
    if population.imputed:
        return pooled([averages(each) for each in population.imputed])
    cohort, outcomes = population.scores.cohort, range(len(population.scores.outcomes))
    rows = np.arange(len(cohort))
    found = (means_among(population, at, rows, population.mean(population.levels(at))) for at in outcomes)
    return Averages(tuple(found), cohort.coding.arms)


def pooled(imputed: Sequence[Averages]) -> Averages:
    """The averages of the completed cohorts, by Rubin's rules. One stays as it is."""
    if len(imputed) == 1:
        return imputed[0]

    def one(*means: Means) -> Means:
        values, contrast = np.array([each.value for each in means]), contrast_matrix(len(means[0].worlds), 0)
        covariance = np.mean([each.covariance for each in means], 0) + between(values)
        dof = rubin_dof(values @ contrast.T, np.diag(contrast @ covariance @ contrast.T), means[0].dof)
        return replace(means[0], value=values.mean(0), covariance=covariance, dof=dof)

    return replace(imputed[0], outcomes=tuple(map(one, *imputed)))
