"""What can be estimated: each estimand is a contrast of two worlds, and a target is one at a horizon."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from cutorch.core.errors import InputError

Array = TypeVar("Array", bound=Any)
"""A NumPy array or a tensor."""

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
        in_time: An area in units of time (`rmst`, `rmtl`), under the curve of a probability or a count.
        cause: The cause's position, from 0; None for being free of every event.
        benefit: The sign of a good effect: more survival is good, and more of a cause is bad, unless it is
            desirable. It is 0 for being free of events of which some are good news and some bad.
        recurrent: A mean count of recurrent events, or its area. Their position follows the causes'.
    """

    name: str
    in_time: bool
    cause: int | None
    benefit: int
    worlds: tuple[World, World] = TOTAL
    recurrent: bool = False

    @property
    def probability(self) -> bool:
        return not self.in_time and not self.recurrent

    @property
    def separable(self) -> bool:
        return self.worlds != TOTAL


@dataclass(frozen=True)
class Target:
    """An estimand at a horizon, for one arm against the reference: one column of the results.

    Attributes:
        origin: The time from which it counts. Like the horizon, it is on the user's scale.
        versus: With more than two arms, the labels of `arm` and of the reference.
    """

    estimand: Estimand
    horizon: float
    origin: float = 0.0
    arm: int = 1
    versus: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        name = f"{self.estimand.name}_t{np.format_float_positional(self.horizon, trim='-')}"
        return f"{name}_{'_vs_'.join(self.versus)}" if self.versus else name

    @property
    def outcome(self) -> "Target":
        """The estimand at the horizon, whichever arms are compared."""
        return replace(self, arm=1, versus=())

    @property
    def size(self) -> float:
        """Its value if one event, or one life, counted from start to end."""
        return self.horizon - self.origin if self.estimand.in_time else 1.0

    @property
    def bound(self) -> float:
        """No value or effect is larger than this."""
        return np.inf if self.estimand.recurrent else self.size


def choose_estimands(
    names: str | Sequence[str] | None,
    causes: Sequence[str],
    desirable: Collection[str] = (),
    recurrent: bool = False,
) -> tuple[Estimand, ...]:
    """The estimands that `names` ask for among these causes; None asks for every total effect."""
    signs = [1 if label in desirable else -1 for label in causes]
    waiting = -signs[0] if len(set(signs)) == 1 else 0
    free = [Estimand("survival", False, None, waiting), Estimand("rmst", True, None, waiting)]
    if recurrent:
        areas = {"count": False, "count_area": True}
        free[:0] = [Estimand(name, area, len(causes), -1, recurrent=True) for name, area in areas.items()]
    total = [
        Estimand(f"{scale}_{label}", scale == "rmtl", cause, signs[cause])
        for cause, label in enumerate(causes)
        for scale in ("cif", "rmtl")
    ]
    if names is None:
        return tuple(free + total if len(causes) > 1 else free)
    separable = [
        replace(each, name=f"{each.name}_{part}", worlds=worlds)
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


def targets_of(
    estimands: Sequence[Estimand], horizons: Sequence[float], origin: float = 0.0, arms: Sequence[str] = ()
) -> tuple[Target, ...]:
    """By estimand, then horizon, then arm. With no `arms` or two, these are the outcomes too."""
    pairs = [(label, arms[0]) for label in arms[1:]] if len(arms) > 2 else [()]
    return tuple(
        Target(estimand, float(horizon), origin, arm, versus)
        for estimand in estimands
        for horizon in horizons
        for arm, versus in enumerate(pairs, 1)
    )


def outcomes_of(targets: Sequence[Target]) -> tuple[Target, ...]:
    return tuple(target.outcome for target in targets if target.arm == 1)


def contrasts(levels: Array) -> Array:
    """Each world less the first: from (row, world, outcome) to (row, target), in `targets_of`'s order."""
    rows, worlds, outcomes = levels.shape
    return (levels[:, 1:] - levels[:, :1]).swapaxes(1, 2).reshape(rows, outcomes * (worlds - 1))
