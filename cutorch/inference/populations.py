"""Whom an average is over: everyone, those given one arm, those who could have had any, or the source.

A population tilts the cohort. Its mean of a world's value f is

    Σ w (member · f + balance · df) / Σ w member

which solves the efficient influence function: `member` accounts for the tilt being estimated.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from jaxtyping import Float

from cutorch.core.errors import InputError
from cutorch.core.estimands import Target
from cutorch.fitting.cross_fitted import CrossFittedScores, Tilt
from cutorch.io.cells import key_of, label_of
from cutorch.stats.arrays import own_arm
from cutorch.stats.sampling import Estimate, Sampling

ARMS = ("control", "treated")
TINY = 1e-30  # A chance of exactly 0 must not give 0 / 0.


def arm_names(labels: Sequence[str]) -> tuple[str, ...]:
    """As tables name the arms: two by their roles, and more by the user's labels."""
    return ARMS if len(labels) == 2 else tuple(labels)


def find_label(labels: Sequence[str], given: object, argument: str, aliases: Sequence[str] = ()) -> int:
    """The position of an arm or a cause, with 1 and "1" alike. The user's labels come before aliases."""
    for names in (labels, aliases):
        keys = [key_of(each) for each in names]
        if isinstance(given, str) and given in names:
            return names.index(given)
        if key_of(label_of(given)) in keys:
            return keys.index(key_of(label_of(given)))
    choices = ", ".join(map(repr, dict.fromkeys([*labels, *aliases])))
    raise InputError(f"{argument} is {given!r}. Choose from {choices}.")


def population_names(cross_fitted: CrossFittedScores) -> tuple[str, ...]:
    if cross_fitted.cohort.start is not None:  # Who is treated is settled only after baseline.
        return "all", "overlap"
    source = () if cross_fitted.source is None else ("source",)
    return tuple(dict.fromkeys(("all", *arm_names(cross_fitted.cohort.coding.arms), "overlap", *source)))


def find_population(names: Collection[str], given: object) -> str:
    if isinstance(given, str) and given == "source" and given not in names:
        raise InputError(
            "target is 'source', the population from which patients entered late, and this fit has no "
            "delayed entry: the cohort is its own source. Use target 'all', or fit with entry=."
        )
    return list(names)[find_label(list(names), given, "target")]


def tilt(cross_fitted: CrossFittedScores, name: str) -> Tilt:
    """The propensity is clipped only where it is a divisor."""
    if name == "source" and cross_fitted.source is not None:
        return cross_fitted.source
    arm, chance = cross_fitted.cohort.arm, cross_fitted.raw_propensity
    divisor = np.asarray(own_arm(cross_fitted.propensity, arm), np.float64)
    if name == "all":
        return Tilt(np.broadcast_to(1.0, len(arm)), 1 / divisor)
    if name == "overlap":
        inverse = 1 / np.maximum(chance, TINY, dtype=np.float64)
        balance = own_arm(inverse, arm) / inverse.sum(1)
        return Tilt(balance**2, balance)
    given = arm_names(cross_fitted.cohort.coding.arms).index(name)
    return Tilt(1.0 * (arm == given), np.where(arm == given, 1, chance[:, given] / divisor))


def narrowed(cross_fitted: CrossFittedScores, wanted: Collection[Target]) -> CrossFittedScores:
    """The scores of these targets' outcomes alone, so that a question costs no more than it must."""
    outcomes = {each.outcome for each in wanted}
    kept = [position for position, each in enumerate(cross_fitted.outcomes) if each in outcomes]
    if len(kept) == len(cross_fitted.outcomes):
        return cross_fitted
    columns = [position for position, each in enumerate(cross_fitted.targets) if each.outcome in outcomes]
    square, crude = cross_fitted.residual_square, cross_fitted.unadjusted
    return replace(
        cross_fitted,
        targets=tuple(cross_fitted.targets[each] for each in columns),
        mean=cross_fitted.mean[:, :, kept],
        correction=cross_fitted.correction[:, :, kept],
        effects=cross_fitted.effects[:, columns],
        residual_square=None if square is None else square[:, kept],
        unadjusted=None if crude is None else crude[:, :, kept],
    )


@dataclass(frozen=True)
class Population:
    """The scores, weighted to one population. Targets are taken one by one, to keep memory small."""

    name: str
    cross_fitted: CrossFittedScores
    sampling: Sampling
    member: Float[np.ndarray, " row"]
    balance: Float[np.ndarray, " row"]

    @classmethod
    def of(cls, cross_fitted: CrossFittedScores, name: object) -> "Population":
        found, cohort = find_population(population_names(cross_fitted), name), cross_fitted.cohort
        sampling = Sampling(cohort.weight, cohort.cluster, cohort.arm)
        return cls(found, cross_fitted, sampling, *tilt(cross_fitted, found))

    @property
    def mass(self) -> Float[np.ndarray, " row"]:
        """How much each row counts in this population. In the source, a few count below zero."""
        return self.sampling.weight * self.member

    @cached_property
    def arm_weight(self) -> Float[np.ndarray, " row"]:
        """The weights that make each arm resemble this population."""
        return self.sampling.weight * self.balance

    def stack(self, answer: Callable[[int], pd.DataFrame]) -> pd.DataFrame:
        """Each target's table, under a first index level `estimand`."""
        tables = {target.name: answer(position) for position, target in enumerate(self.cross_fitted.targets)}
        return pd.concat(tables, names=["estimand"])

    def mean(self, tilted: Float[np.ndarray, "row ..."]) -> Estimate:
        """Σ w tilted / Σ w member"""
        return self.sampling.ratio(tilted, self.member)

    def tilted(self, mean: np.ndarray, correction: np.ndarray, rows: np.ndarray | slice) -> np.ndarray:
        """Over any set of rows chosen by covariates, Σ w tilted / Σ w member is its mean."""
        return (self.member[rows] * mean.T + self.balance[rows] * correction.T).T

    def levels(self, outcome: int) -> Float[np.ndarray, "row world"]:
        mean, correction = self.cross_fitted.mean[:, :, outcome], self.cross_fitted.correction[:, :, outcome]
        return self.tilted(mean, correction, slice(None))

    def scores(self, target: int) -> Float[np.ndarray, " row"]:
        """The `levels` of a target's effect."""
        outcome, world = self.cross_fitted.place(target)
        levels = self.levels(outcome)
        return levels[:, world] - levels[:, 0]
