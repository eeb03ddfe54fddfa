"""What can be estimated: each estimand is a contrast of two worlds, and a target is one at a horizon."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cutorch.core.errors import InputError

World = tuple[int, int]
"""The arm that acts on the cause in hand, and the arm that acts on the other causes."""

TOTAL: tuple[World, World] = ((0, 0), (1, 1))
SEPARABLE: dict[str, tuple[World, World]] = {
    "direct": ((0, 1), (1, 1)),
    "indirect": ((0, 0), (0, 1)),
    "direct_at_0": ((0, 0), (1, 0)),
    "direct_at_1": ((0, 1), (1, 1)),
    "indirect_at_0": ((0, 0), (0, 1)),
    "indirect_at_1": ((1, 0), (1, 1)),
}


@dataclass(frozen=True)
class Estimand:
    """The value in `worlds[1]` less that in `worlds[0]`.

    Attributes:
        name: As it was asked for.
        in_time: An area in units of time (`rmst`, `rmtl`), not a probability.
        cause: The cause's position, from 0; None for being free of every event.
    """

    name: str
    in_time: bool
    cause: int | None
    worlds: tuple[World, World] = TOTAL

    @property
    def separable(self) -> bool:
        return self.worlds != TOTAL

    @property
    def benefit(self) -> int:
        """The sign of a good effect: more survival is good, more incidence is bad."""
        return 1 if self.cause is None else -1


@dataclass(frozen=True)
class Target:
    """An estimand at a horizon: one column of the results."""

    estimand: Estimand
    horizon: float

    @property
    def name(self) -> str:
        return f"{self.estimand.name}_t{np.format_float_positional(self.horizon, trim='-')}"

    @property
    def bound(self) -> float:
        """No effect is larger than this."""
        return self.horizon if self.estimand.in_time else 1.0


def choose_estimands(names: str | Sequence[str] | None, causes: Sequence[str]) -> tuple[Estimand, ...]:
    """The estimands that `names` ask for among these causes; None asks for every total effect."""
    free = [Estimand("survival", False, None), Estimand("rmst", True, None)]
    total = [
        Estimand(f"{scale}_{label}", scale == "rmtl", cause)
        for cause, label in enumerate(causes)
        for scale in ("cif", "rmtl")
    ]
    if names is None:
        return tuple(free + total if len(causes) > 1 else free)
    separable = [
        Estimand(f"{each.name}_{part}", each.in_time, each.cause, worlds)
        for each in total
        for part, worlds in SEPARABLE.items()
    ]
    known = {each.name: each for each in separable + free + total}
    asked = [names] if isinstance(names, str) else names
    if not isinstance(asked, Sequence | np.ndarray) or len(asked) == 0:
        raise InputError(f"estimands is {names!r}. Give a list of names, such as ['survival', 'rmst'].")
    for name in asked:
        if not isinstance(name, str) or name not in known:
            raise InputError(
                f"There is no estimand {name!r} for these data. Choose from "
                f"{', '.join(each.name for each in free + total)}. With competing risks, a cif or rmtl "
                f"name may end in {', '.join('_' + part for part in SEPARABLE)}."
            )
        if known[name].separable and len(causes) < 2:
            raise InputError(
                f"{name} is a separable effect, which needs a competing cause, and these data have one "
                "cause. Ask for the total effect."
            )
    return tuple(known[name] for name in dict.fromkeys(asked))


def targets_of(estimands: Sequence[Estimand], horizons: Sequence[float]) -> tuple[Target, ...]:
    return tuple(Target(estimand, float(horizon)) for estimand in estimands for horizon in horizons)
