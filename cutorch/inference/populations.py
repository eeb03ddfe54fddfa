"""Whom an average is over: everyone, the treated, the controls, or those who could have had either arm.

A population tilts the cohort by h(π). Its mean of a world's value f is

    Σ w (member · f + balance · df) / Σ w member

with member = h + h' (A − π) and balance = h / P(the row's arm | x). This solves the efficient influence
function: the term in h' pays for having estimated π.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Float

from cutorch.core.errors import InputError
from cutorch.fitting.evidence import Evidence
from cutorch.inference.sampling import Sampling

Tilt = Callable[[np.ndarray, np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]

# (arm, π, clipped π) -> (member, balance). Only divisors are clipped.
TILTS: dict[str, Tilt] = {
    "all": lambda a, p, clipped: (np.ones_like(p), a / clipped + (1 - a) / (1 - clipped)),
    "treated": lambda a, p, clipped: (a, a + (1 - a) * p / (1 - clipped)),
    "control": lambda a, p, clipped: (1 - a, 1 - a + a * (1 - p) / clipped),
    "overlap": lambda a, p, clipped: ((a - p) ** 2, np.abs(a - p)),
}


def check_population(name: str) -> None:
    if not isinstance(name, str) or name not in TILTS:
        raise InputError(f"target is {name!r}. Choose from {', '.join(map(repr, TILTS))}.")


@dataclass(frozen=True)
class Population:
    """The evidence as it bears on one population. Targets are taken one by one, to keep memory small."""

    name: str
    evidence: Evidence
    sampling: Sampling
    member: Float[np.ndarray, " row"]
    balance: Float[np.ndarray, " row"]

    @classmethod
    def of(cls, evidence: Evidence, name: str) -> "Population":
        check_population(name)
        columns = evidence.cohort.arm, evidence.raw_propensity[:, 1], evidence.propensity[:, 1]
        member, balance = TILTS[name](*(np.asarray(column, dtype=np.float64) for column in columns))
        sampling = Sampling(evidence.cohort.weight, evidence.cohort.cluster, evidence.cohort.arm)
        return cls(name, evidence, sampling, member, balance)

    @property
    def mass(self) -> Float[np.ndarray, " row"]:
        """How much each row counts in this population."""
        return self.sampling.weight * self.member

    def stack(self, answer: Callable[[int], pd.DataFrame]) -> pd.DataFrame:
        """Each target's table, under a first index level `estimand`."""
        tables = {target.name: answer(position) for position, target in enumerate(self.evidence.targets)}
        return pd.concat(tables, names=["estimand"])

    def levels(self, target: int) -> Float[np.ndarray, "row world"]:
        mean, correction = self.evidence.mean[:, :, target], self.evidence.correction[:, :, target]
        return self.member[:, None] * mean + self.balance[:, None] * correction

    def scores(self, target: int) -> Float[np.ndarray, " row"]:
        """Over any set of rows chosen by covariates, Σ w scores / Σ w member is its average effect."""
        levels = self.levels(target)
        return levels[:, 1] - levels[:, 0]
