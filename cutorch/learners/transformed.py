"""The learners that fit one weighted regression: minimise Σ w (Y* − ψ(x))²."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

Column = Float[np.ndarray, "row 1"]
Values = Float[np.ndarray, "row target"]


class Rows(NamedTuple):
    """A CUT, the arm, the propensity, and the CUT's mean in each arm."""

    y: Values
    a: Column
    pi: Column
    mu0: Values
    mu1: Values

    @property
    def mu(self) -> Values:
        return self.pi * self.mu1 + (1 - self.pi) * self.mu0

    @property
    def own_mu(self) -> Values:
        return np.where(self.a == 1, self.mu1, self.mu0)

    @property
    def sign(self) -> Column:
        return 2 * self.a - 1

    @property
    def inverse(self) -> Column:
        """± one over the chance of the row's own arm."""
        return (self.a - self.pi) / (self.pi * (1 - self.pi))


Transformed = tuple[Values, Column | float]


def iptw(d: Rows) -> Transformed:
    return d.inverse * d.y, 1.0


def ra(d: Rows) -> Transformed:
    """Each row's outcome against the other arm's mean."""
    return d.a * (d.y - d.mu0) + (1 - d.a) * (d.mu1 - d.y), 1.0


def aiptw(d: Rows) -> Transformed:
    return d.mu1 - d.mu0 + d.inverse * (d.y - d.own_mu), 1.0


def mc(d: Rows) -> Transformed:
    return 2 * d.sign * d.y, d.sign * d.inverse / 4


def mcea(d: Rows) -> Transformed:
    return 2 * d.sign * (d.y - d.mu), d.sign * d.inverse / 4


def r(d: Rows) -> Transformed:
    """Residual on residual; rows with little overlap count for little."""
    return (d.y - d.mu) / (d.a - d.pi), (d.a - d.pi) ** 2


def u(d: Rows) -> Transformed:
    return r(d)[0], 1.0


TRANSFORMED: dict[str, Callable[[Rows], Transformed]] = {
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
"""`if` is tied to the AIPCW CUT and the first split; `causal_forest` and `plugin` to their heads."""
