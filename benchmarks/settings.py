"""Stress settings beside the eight published ones. Each has one cause, and is scored on RMST."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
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

        frame = pd.DataFrame(x.T, columns=[f"x{i + 1}" for i in range(len(x))])
        seen, truth = (event <= censored).astype(int), stepped_truth if self.visits else smooth_truth
        time = np.minimum(event, censored)
        return Simulation(
            frame, time, seen, arm, propensity, self.horizon, "rmst", lambda h: truth(survival, h)
        )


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
    if name in SETTINGS:
        return simulate(name, seed, rows)
    return STRESS[name].draw(np.random.default_rng([seed, *name.encode()]), rows or STRESS[name].rows)
