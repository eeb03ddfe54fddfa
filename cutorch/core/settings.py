"""The small settings objects of `SurvivalHTE`, and the checks that all settings share."""

from collections.abc import Collection
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from cutorch.core.errors import InputError


def check_count(owner: Any, name: str, least: int, most: int, optional: bool = False) -> None:
    value = getattr(owner, name)
    if value is None and optional:
        return
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        raise InputError(
            f"{type(owner).__name__}'s {name} is {value!r}. Give a whole number from {least} to {most:,}."
        )
    object.__setattr__(owner, name, int(value))


def check_number(owner: Any, name: str, least: float, most: float) -> None:
    value = getattr(owner, name)
    if isinstance(value, bool) or not isinstance(value, Real) or not least <= float(value) <= most:
        raise InputError(
            f"{type(owner).__name__}'s {name} is {value!r}. Give a number from {least:g} to {most:g}."
        )
    object.__setattr__(owner, name, float(value))


def check_flag(owner: Any, name: str) -> None:
    if (value := getattr(owner, name)) not in (True, False):
        raise InputError(f"{type(owner).__name__}'s {name} is {value!r}. Give True or False.")


CHOICES = {
    "cut": ("aipcw", "bj", "ipcw1", "ipcw2", "ipcw"),
    "learner": (
        *("r", "u", "aiptw", "if", "iptw", "ra", "mc", "mcea", "causal_forest", "plugin"),
        *("x", "s", "t", "mt"),
    ),
    "head": ("stack", "constant", "linear", "neural", "boosted", "forest", "plugin"),
    "hazards": ("mt", "s", "t", "deephit", "logistic_hazard"),
}
"""The names that these settings take. They stand here so that a slip is found before torch is imported."""


def check_choice(name: str, value: Any, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"There is no {name} {value!r}. Choose from {', '.join(choices)}.")


@dataclass(frozen=True)
class CrossFit:
    """How the rows are split, so that none is scored by a model that was trained on it.

    Attributes:
        folds: The number of folds.
        repeats: How many splits the nuisances are averaged over. None takes up to five, more for
            fewer rows, so that the seed hardly moves the answer.
        arm_means: "hazards" takes each arm's mean outcome from the hazards. "regression" regresses the
            CUT over a second split and refits the propensity there: the paper's Steps 5 to 7.
    """

    folds: int = 5
    repeats: int | None = None
    arm_means: str = "hazards"

    def __post_init__(self) -> None:
        check_count(self, "folds", 2, 50)
        check_count(self, "repeats", 1, 50, optional=True)
        check_choice("arm_means", self.arm_means, ("hazards", "regression"))

    def repeats_for(self, rows: int) -> int:
        return self.repeats or min(5, max(1, round(2400 / rows)))


@dataclass(frozen=True)
class Numerics:
    """The grid, the floors under divisors, and the effects' constraints.

    Attributes:
        steps: The size of the time grid, besides 0 and the horizons. With no more distinct times than
            this, the grid is exact.
        censoring_floor: The least chance of being uncensored that is divided by.
        survival_floor: The least chance of being event-free that separable effects divide by.
        propensity_clip: A learned propensity is kept this far from 0 and 1.
        add_up: Make each row's effects the gaps between its curves, so that they obey the estimands'
            identities and ranges. False leaves the heads' effects and the hazards' curves apart.
    """

    steps: int = 128
    censoring_floor: float = 0.05
    survival_floor: float = 0.01
    propensity_clip: float = 0.01
    add_up: bool = True

    def __post_init__(self) -> None:
        check_count(self, "steps", 2, 10_000)
        check_number(self, "censoring_floor", 1e-6, 1)
        check_number(self, "survival_floor", 1e-6, 1)
        check_number(self, "propensity_clip", 1e-6, 0.5)
        check_flag(self, "add_up")
