"""Whom an average is over: everyone, those given one arm, those who could have had any, or the source.

A population tilts the cohort. Its mean of a world's value f is

    Σ w (member · f + balance · df) / Σ w member

which solves the efficient influence function: `member` accounts for the tilt being estimated.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from cutorch.core.errors import InputError
from cutorch.core.estimands import Target
from cutorch.data import Cohort
from cutorch.data.design import Need
from cutorch.fitting.scores import Scores, Tilt
from cutorch.io.cells import key_of, label_of
from cutorch.stats.arrays import own_arm
from cutorch.stats.sampling import Estimate, Sampling

ARMS = ("control", "treated")
TINY = 1e-30  # A chance of exactly 0 must not give 0 / 0.
LEAST_CHANCE = 0.1  # Of an even chance among the arms.
POOR_OVERLAP = 0.05  # The share of a population that may be out of an arm's reach.


def arm_names(labels: Sequence[str]) -> tuple[str, ...]:
    """The arms' names in tables: two go by their roles, and more by the user's labels."""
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


def least_chances(cohort: Cohort) -> Float[np.ndarray, " arm"]:
    """The propensity below which a row is out of an arm's reach: 5% with two arms, or less for a rare arm."""
    shares = np.bincount(cohort.arm, cohort.weight) / cohort.weight.sum()
    return np.minimum(LEAST_CHANCE / cohort.arms, shares / 4)


def population_names(scores: Scores) -> tuple[str, ...]:
    """The values that `target` may take."""
    cohort = scores.cohort
    arms = arm_names(cohort.coding.arms) if cohort.design.meets(Need.OWN_ARM) else ()
    return tuple(dict.fromkeys(("all", *arms, "overlap", *scores.populations)))


def find_population(names: Collection[str], given: object) -> str:
    """The name of the population that the user gave as `target`."""
    return list(names)[find_label(list(names), given, "target")]


def tilt(scores: Scores, name: str) -> Tilt:
    """A population's tilt of the cohort. Sites that lack an arm get their correction from the others."""
    member, balance = scores.populations.get(name) or _usual_tilt(scores, name)
    return Tilt(member, balance * scores.cohort.standing_for(member))


def _usual_tilt(scores: Scores, name: str) -> Tilt:
    """The propensity is clipped only where it is a divisor."""
    arm, chance = scores.cohort.arm, scores.raw_propensity
    divisor = np.asarray(own_arm(scores.propensity, arm), np.float64)
    if name == "all":
        return Tilt(np.broadcast_to(1.0, len(arm)), 1 / divisor)
    if name == "overlap":
        inverse = 1 / np.maximum(chance, TINY, dtype=np.float64)
        balance = own_arm(inverse, arm) / inverse.sum(1)
        return Tilt(balance**2, balance)
    given = arm_names(scores.cohort.coding.arms).index(name)
    return Tilt(1.0 * (arm == given), np.where(arm == given, 1, chance[:, given] / divisor))


def narrowed(scores: Scores, wanted: Collection[Target]) -> Scores:
    """The scores of these targets' outcomes alone, so that a question costs no more than it must."""
    outcomes = {each.outcome for each in wanted}
    kept = [position for position, each in enumerate(scores.outcomes) if each in outcomes]
    if len(kept) == len(scores.outcomes):
        return scores
    columns = [position for position, each in enumerate(scores.targets) if each.outcome in outcomes]
    square, crude = scores.residual_square, scores.unadjusted
    return replace(
        scores,
        targets=tuple(scores.targets[each] for each in columns),
        mean=scores.mean[:, :, kept],
        correction=scores.correction[:, :, kept],
        effects=scores.effects[:, columns],
        baseline=scores.baseline[:, kept],
        residual_square=None if square is None else square[:, kept],
        unadjusted=None if crude is None else crude[:, :, kept],
        imputed=tuple(narrowed(each, wanted) for each in scores.imputed),
    )


@dataclass(frozen=True)
class Population:
    """The scores, weighted to one population. Targets are taken one by one, to keep memory small.

    Attributes:
        member, balance: Its `Tilt`.
        density: For a population outside the cohort, how much more common each row's kind is there.
        imputed: The same in each completed cohort, if values are imputed. This one's `levels` are their mean.
    """

    name: str
    scores: Scores
    sampling: Sampling
    member: Float[np.ndarray, " row"]
    balance: Float[np.ndarray, " row"]
    density: Float[np.ndarray, " row"] | float = 1.0
    imputed: tuple["Population", ...] = ()

    @classmethod
    def of(cls, scores: Scores, name: object) -> "Population":
        found, cohort = find_population(population_names(scores), name), scores.cohort
        sampling = Sampling(cohort.weight, cohort.cluster, cohort.arm)
        if not (imputed := tuple(cls.of(each, found) for each in scores.imputed)):
            return cls(found, scores, sampling, *tilt(scores, found))
        member, balance = (np.mean([getattr(each, part) for each in imputed], 0) for part in Tilt._fields)
        return cls(found, scores, sampling, member, balance, imputed=imputed)

    @cached_property
    def extrapolated(self) -> Bool[np.ndarray, "row arm"]:
        """Whether each row is out of an arm's reach, so that its outcome there comes from the hazards alone.

        An arm stands for its own patients, and every arm for the overlap population.
        """
        cohort = self.scores.cohort
        weighted = [self.name not in (arm, "overlap") for arm in arm_names(cohort.coding.arms)]
        least = np.multiply.outer(self.density, least_chances(cohort))
        return (self.scores.raw_propensity < least) & weighted

    @cached_property
    def mass(self) -> Float[np.ndarray, " row"]:
        """How much each row counts in this population. In the source, a few count below zero."""
        return self.sampling.weight * self.member

    @cached_property
    def arm_weight(self) -> Float[np.ndarray, " row"]:
        """The weights that make each arm resemble this population."""
        return self.sampling.weight * self.balance

    def in_groups(self, groups: Collection[np.ndarray]) -> "Population":
        """For answers by disjoint groups: the `compared` rows of each stand for that group alone."""
        if (compared := self.scores.cohort.compared).all():
            return self
        balance = self.balance * self.mass[compared].sum() / self.mass.sum()
        for rows in groups:
            if (standing := self.mass[rows] @ compared[rows]) > 0:
                balance[rows] *= self.mass[rows].sum() / standing
        return replace(self, balance=balance, imputed=tuple(each.in_groups(groups) for each in self.imputed))

    def stack(self, answer: Callable[[int], pd.DataFrame]) -> pd.DataFrame:
        """Each target's table, under a first index level `estimand`."""
        tables = {target.name: answer(position) for position, target in enumerate(self.scores.targets)}
        return pd.concat(tables, names=["estimand"])

    def mean(self, tilted: Float[np.ndarray, "row ..."]) -> Estimate:
        """The population's mean of values that are `tilted` to it: Σ w tilted / Σ w member."""
        return self.sampling.ratio(tilted, self.member)

    def tilted(self, mean: np.ndarray, correction: np.ndarray, rows: Any = ...) -> np.ndarray:
        """The values whose Σ w tilted / Σ w member, over rows chosen by covariates, is their mean."""
        return (self.member[rows] * mean.T + self.balance[rows] * correction.T).T

    def levels(self, outcome: int) -> Float[np.ndarray, "row world"]:
        if self.imputed:
            return np.mean([each.levels(outcome) for each in self.imputed], 0)
        return self.tilted(self.scores.mean[:, :, outcome], self.scores.correction[:, :, outcome])

    def influence(self, target: int) -> Float[np.ndarray, " row"]:
        """The `levels` of a target's effect."""
        outcome, world = self.scores.place(target)
        levels = self.levels(outcome)
        return levels[:, world] - levels[:, 0]
