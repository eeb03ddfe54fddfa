"""Every setting by its name, and ten stress settings of one cause each, which are scored on RMST."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from generator import setting
from hard import HARD
from laws import observe
from scipy.special import expit

from cutorch.datasets import SETTINGS, Simulation, simulate
from cutorch.datasets.truth import smooth_truth, stepped_truth

Columns = np.ndarray  # The covariates, transposed: x[0] is the first.


@dataclass(frozen=True)
class Weibull:
    """S(t) = exp(−e^risk (t / 3)^shape), with exponential censoring and standard normal covariates."""

    risk: Callable[[Columns, int], np.ndarray]
    shape: Callable[[Columns, int], np.ndarray | float] = lambda x, a: 1.2
    logit: Callable[[Columns], np.ndarray] = lambda x: 0.5 * x[0] - 0.4 * x[2]
    censoring: Callable[[Columns, np.ndarray], np.ndarray] = lambda x, a: -2 + 0.3 * x[1]
    rows: int = 2000
    covariates: int = 10
    visits: bool = False
    horizon: float = 4.0

    def draw(self, random: np.random.Generator, rows: int) -> Simulation:
        x = random.normal(size=(self.covariates, rows))
        propensity = expit(self.logit(x))
        arm, spent = random.binomial(1, propensity), random.exponential(size=rows)
        event = np.choose(
            arm, [3 * (spent / np.exp(self.risk(x, a))) ** (1 / self.shape(x, a)) for a in (0, 1)]
        )
        censored = random.exponential(np.exp(-self.censoring(x, arm)))
        if self.visits:
            event, censored = np.ceil(event), np.floor(censored)

        def survival(a: int, t: float) -> np.ndarray:
            return np.exp(-np.exp(self.risk(x, a)) * (t / 3) ** self.shape(x, a))

        law = partial(stepped_truth if self.visits else smooth_truth, survival)
        return observe(x.T, arm, propensity, event, censored, self.horizon, law)


def plain(x: Columns, a: int) -> np.ndarray:
    return 0.5 * x[0] - 0.4 * x[1] + 0.3 * x[2] + a * (-0.3 + 0.4 * x[0] - 0.3 * x[3])


STRESS = {
    "thresholds": Weibull(
        lambda x, a: 0.5 * x[0] * x[1] + 0.6 * (x[2] > 0) - a * 1.2 * (x[0] > 0) * (x[3] > -0.5), rows=4000
    ),
    "curved": Weibull(
        lambda x, a: np.sin(1.5 * x[0]) + 0.3 * x[1] ** 2 - 0.3 + a * 0.6 * (np.abs(x[2]) - 1), rows=4000
    ),
    "crossing": Weibull(
        lambda x, a: 0.4 * x[0] - 0.3 * x[2], lambda x, a: np.exp(a * (0.5 + 0.5 * x[1]) - 0.2), horizon=2.5
    ),
    "no_effect": Weibull(
        lambda x, a: 0.8 * x[0] + 0.5 * x[1] - 0.4 * x[2], logit=lambda x: x[0] + 0.7 * x[1]
    ),
    "wide": Weibull(plain, covariates=200),
    "dense": Weibull(
        lambda x, a: 0.15 * x.sum(0) + a * 0.12 * (x[::2].sum(0) - x[1::2].sum(0)), covariates=20
    ),
    "visits": Weibull(plain, visits=True),
    "rare_treatment": Weibull(plain, logit=lambda x: -2.8 + 0.6 * x[0], rows=3000),
    "heavy_censoring": Weibull(plain, censoring=lambda x, a: -0.9 + 0.6 * x[0] - 0.4 * x[1] + 0.3 * a),
    "small": Weibull(plain, rows=300, covariates=6),
}


def draw(name: str, seed: int, rows: int | None = None) -> Simulation:
    """From a published, hard or stress setting, or from a random one such as `random_104`."""
    if name in SETTINGS:
        return simulate(name, seed, rows)
    if name in HARD:
        return HARD[name](seed, rows) if rows else HARD[name](seed)
    if name.startswith("random_"):
        return setting(int(name.removeprefix("random_"))).draw(seed, rows)
    return STRESS[name].draw(np.random.default_rng([seed, *name.encode()]), rows or STRESS[name].rows)


def pair(name: str, seed: int, rows: int | None = None) -> tuple[Simulation, Simulation]:
    """Rows to train on, and 4,000 new ones to score."""
    return draw(name, seed, rows), draw(name, 1000 + seed, 4000)
