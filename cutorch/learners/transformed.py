"""The learners that fit one weighted regression: minimise Σ w (Y* − ψ(x))².

To add one, write its row of the table here, and list it in `CHOICES` and `TWO_ARMS`; and in `SEVERAL_ARMS`
if it has a form with a column for each arm.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from cutorch.core.errors import InputError
from cutorch.core.estimands import Array

Column = Float[np.ndarray, "row 1"]
Values = Float[np.ndarray, "row outcome"]
Arms = Float[np.ndarray, "row arm outcome"]

RARE_ARM = 0.05  # Under this share of the rows, the weights b² would rest on that arm's few.


class Rows(NamedTuple):
    """What a learner reads: a CUT, the arm, the chance of each arm, and the CUT's mean in each.

    Attributes:
        y: As (row, outcome).
        arm: From 0, the reference.
        chance: As (row, arm).
        mean: As (row, arm, outcome).
    """

    y: Values
    arm: Int[np.ndarray, " row"]
    chance: Float[np.ndarray, "row arm"]
    mean: Arms

    @property
    def given(self) -> Float[np.ndarray, "row arm 1"]:
        """[A = a]"""
        return np.eye(self.chance.shape[1], dtype=self.mean.dtype)[self.arm, :, None]

    @property
    def own_chance(self) -> Column:
        return self.chance[np.arange(len(self.arm)), self.arm, None]

    @property
    def residual(self) -> Values:
        """Y − μ_A"""
        return self.y - self.mean[np.arange(len(self.arm)), self.arm]

    @property
    def mu(self) -> Values:
        """Σ_a π_a μ_a"""
        return sum(self.chance[:, arm, None] * self.mean[:, arm] for arm in range(self.chance.shape[1]))  # type: ignore[return-value]

    @property
    def sign(self) -> Column:
        """2A − 1, with two arms."""
        return 2 * self.arm[:, None] - 1

    @property
    def plugin(self) -> Values:
        """μ_1 − μ_0, with two arms."""
        return self.mean[:, 1] - self.mean[:, 0]


Transformed = tuple[np.ndarray, Column | float]
"""Y*, and w."""
Learner = Callable[[Rows], Transformed]
OWN = "own"


def iptw(d: Rows) -> Transformed:
    return d.sign * d.y / d.own_chance, 1.0


def ra(d: Rows) -> Transformed:
    """Each row's outcome against the other arm's mean."""
    return d.plugin + d.sign * d.residual, 1.0


def aiptw(d: Rows) -> Transformed:
    return d.plugin + d.sign * d.residual / d.own_chance, 1.0


def mc(d: Rows) -> Transformed:
    return 2 * d.sign * d.y, 1 / (4 * d.own_chance)


def mcea(d: Rows) -> Transformed:
    return 2 * d.sign * (d.y - d.mu), 1 / (4 * d.own_chance)


def r(d: Rows) -> Transformed:
    """Residual on residual; rows with little overlap count for little."""
    arm_residual = d.arm[:, None] - d.chance[:, 1:]
    return (d.y - d.mu) / arm_residual, arm_residual**2


def u(d: Rows) -> Transformed:
    return r(d)[0], 1.0


def ra_by_arm(d: Rows) -> Transformed:
    return d.mean + d.given * d.residual[:, None], 1.0


def aiptw_by_arm(d: Rows) -> Transformed:
    return d.mean + d.given * (d.residual / d.own_chance)[:, None], 1.0


def r_by_arm(d: Rows) -> Transformed:
    """It has the minimiser of the R-loss of several arms, whose weights are a matrix that no head takes."""
    overlap = 1 / (1 / d.chance).sum(1, keepdims=True)
    if d.given.mean(0).min() < RARE_ARM:
        return aiptw_by_arm(d)[0], overlap
    balance = overlap / d.own_chance
    return d.mean + d.given * (d.residual / balance)[:, None], balance**2


# `if` is tied to the AIPCW CUT and the first split; `causal_forest` and `plugin` to their heads.
TWO_ARMS: dict[str, Learner] = {
    "r": r,
    "u": u,
    "aiptw": aiptw,
    "if": aiptw,
    "iptw": iptw,
    "ra": ra,
    "mc": mc,
    "mcea": mcea,
    "causal_forest": r,
    "plugin": ra,
}
SEVERAL_ARMS: dict[str, Learner] = {
    "r": r_by_arm,
    "aiptw": aiptw_by_arm,
    "if": aiptw_by_arm,
    "ra": ra_by_arm,
    "causal_forest": r_by_arm,
    "plugin": ra_by_arm,
}


def columns(by_arm: Array) -> Array:
    """What a head fits: each arm less the mean of all, so that none is special; of two, their difference."""
    if by_arm.shape[1] == 2:
        return by_arm[:, 1] - by_arm[:, 0]
    return (by_arm - by_arm.mean(1)[:, None]).reshape(by_arm.shape[0], -1)


def transformed(learner: str | Learner, rows: Rows) -> Transformed:
    if not isinstance(learner, str):
        return _checked(learner(rows), rows)
    if rows.chance.shape[1] == 2:
        return TWO_ARMS[learner](rows)
    by_arm, weight = SEVERAL_ARMS[learner](rows)
    return columns(by_arm), weight


def _checked(answer: Any, rows: Rows) -> Transformed:
    """That of the user's own learner. With more than two arms, its target must have a value for each."""
    shapes = [rows.y.shape] * (rows.chance.shape[1] == 2) + [rows.mean.shape]
    with suppress(TypeError, ValueError):
        target, weight = (np.asarray(each, float) for each in answer)
        weight = np.broadcast_to(weight.reshape(-1, 1), (len(rows.y), 1))
        usable = np.isfinite(target).all() and np.isfinite(weight).all() and weight.min() >= 0 < weight.max()
        if target.shape in shapes and usable:
            return target if target.ndim == 2 else columns(target), weight
    raise InputError(
        f"Your learner must return a finite target of the shape {' or '.join(map(str, shapes))}, and a "
        "weight of 0 or more, not all 0: one number, or one for each row."
    )
