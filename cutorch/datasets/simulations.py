"""Eight published simulation settings; four with notes, scans or coded records; one with recurrent events.

`xu1` to `xu4` are Settings 1 to 4 of Xu et al.: one cause (1, 2) or two (3, 4), under good overlap
(1, 3) or poor (2, 4). `cui1` to `cui4` are those of Cui, Kosorok, Sverdrup, Wager and Zhu (2023).

Published figures refer to these very draws, so the order of the calls to the generator is fixed.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from numbers import Integral

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from scipy.special import expit, ndtr, pdtrc

from cutorch.core.errors import InputError
from cutorch.datasets.rich import RICH, Inputs
from cutorch.datasets.truth import PerRow, Truth, exponential_truth, smooth_truth, stepped_truth

SETTINGS = ("xu1", "xu2", "xu3", "xu4", "cui1", "cui2", "cui3", "cui4")
# A square root of the correlation matrix with 0.5 off the diagonal. That matrix has a repeated eigenvalue, so
# the root that a solver finds, and with it the draws, would depend on the processor.
CORRELATION_ROOT = np.array([[-2, 0, 2], [-2, -1, -1], [-2, 1, -1]]) / np.sqrt([6, 4, 12])
FRAILTY = 1.5  # The shape of its gamma distribution.


@dataclass(frozen=True, eq=False)
class Simulation:
    """A simulated cohort that knows its true effects.

    Attributes:
        X: The covariates `x1`, `x2`, ..., and any `note`, `scan` or `records`.
        event: 0 for censored, else the cause.
        propensity: The true chance of treatment.
        horizon: The one at which the setting was published.
        headline: The estimand by which the setting is scored.
        recurrences: Any recurrent events, by `id` and `time`. The `frame` then has an `id` too.
    """

    X: pd.DataFrame = field(repr=False)
    time: PerRow = field(repr=False)
    event: Int[np.ndarray, " row"] = field(repr=False)
    treatment: Int[np.ndarray, " row"] = field(repr=False)
    propensity: PerRow = field(repr=False)
    horizon: float
    headline: str
    _law: Callable[[float], Truth] = field(repr=False)
    recurrences: pd.DataFrame | None = field(default=None, repr=False)

    @property
    def frame(self) -> pd.DataFrame:
        """The columns `time`, `event` and `treatment`, then the covariates."""
        outcome = pd.DataFrame({"time": self.time, "event": self.event, "treatment": self.treatment})
        if self.recurrences is not None:
            outcome["id"] = outcome.index
        return pd.concat([outcome, self.X], axis=1)

    @cached_property
    def truth(self) -> Truth:
        """Estimand name -> each row's true effect at `horizon`."""
        return self.truth_at(self.horizon)

    def truth_at(self, horizon: float) -> Truth:
        """Estimand name -> each row's true effect at any horizon."""
        if not 0 < horizon < np.inf:
            raise InputError(f"The horizon is {horizon!r}. Give a positive number.")
        return self._law(float(horizon))


def simulate(name: str, seed: int = 0, n: int | None = None) -> Simulation:
    """Draw `n` rows from one of `SETTINGS`: by default 4,000 for Xu's and 2,000 for Cui's.

    "notes", "scans" and "multimodal" (4,000 rows) and "records" (6,000) are for trying the encoders.
    "recurrent" (3,000) has admissions that recur until death.
    """
    if name not in (names := (*SETTINGS, *RICH, "recurrent")):
        raise InputError(f"There is no simulation setting {name!r}. Choose from {', '.join(names)}.")
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"The simulation's seed is {seed!r}. Give a whole number, 0 or more.")
    if n is not None and (not isinstance(n, Integral) or n < 1):
        raise InputError(f"The simulation's size n is {n!r}. Give a whole number, 1 or more.")
    if name == "recurrent":
        return admissions(n or 3000, np.random.default_rng([seed, 400]))
    if name in RICH:
        inputs, usual, stream = RICH[name]
        rng = np.random.default_rng([seed, stream])
        return _rich(inputs(n or usual, rng), rng)
    family, usual = (_xu, 4000) if name.startswith("xu") else (_cui, 2000)
    return family(int(name[-1]), n or usual, np.random.default_rng([seed, SETTINGS.index(name)]))


def _observe(
    x: Float[np.ndarray, "row covariate"],
    arm: Int[np.ndarray, " row"],
    propensity: PerRow,
    event_time: PerRow,
    censoring_time: PerRow,
    horizon: float,
    law: Callable[[float], Truth],
    cause: Int[np.ndarray, " row"] | None = None,
) -> Simulation:
    covariates = pd.DataFrame(x, columns=[f"x{i + 1}" for i in range(x.shape[1])])
    time = np.minimum(event_time, censoring_time).astype(float)
    event = np.where(event_time <= censoring_time, 1 if cause is None else cause, 0)
    headline = "rmst" if cause is None else "rmtl_1"
    return Simulation(covariates, time, event, arm, propensity, horizon, headline, law)


def _xu(setting: int, n: int, rng: np.random.Generator) -> Simulation:
    x = np.c_[rng.standard_normal((n, 3)) @ CORRELATION_ROOT.T, rng.integers(0, 2, (n, 3))]

    def linear(intercept: float, *slopes: float) -> PerRow:
        return intercept + x @ np.array(slopes)

    def censor(control: PerRow, treated: PerRow) -> PerRow:
        log_time = np.where(arm, treated + 0.8 * rng.logistic(size=n), control + 0.8 * rng.normal(size=n))
        return np.minimum(np.exp(log_time), 10)

    good, poor = (0.3, 0.2, 0.3, 0.3, -0.2, -0.3, -0.2), (-1, 1, 1.5, 1.5, -1, -1.5, -1)
    propensity = expit(linear(*(good if setting % 2 else poor)))
    arm = rng.binomial(1, propensity)

    if setting <= 2:
        m0, m1 = linear(0.8, -0.8, 1, 0.8, 0.4, -0.4, 0.8), linear(0.4, 0.6, -0.8, 1.2, 0.6, -0.3, 0.5)
        time = np.exp(np.where(arm, m1 + rng.normal(size=n), m0 + 0.2 * rng.logistic(size=n)))
        end = censor(linear(1.8, 0.6, -0.8, 0.5, 0.7, -0.4, -0.2), linear(2.2, 0.6, -0.8, 0.5, 0.7, 0.8, 1.2))
        law = partial(smooth_truth, lambda a, t: ndtr(m1 - np.log(t)) if a else expit((m0 - np.log(t)) / 0.2))
        return _observe(x, arm, propensity, time, end, 4.0, law)

    def rate(cause: int, a: int) -> PerRow:
        base, *coefficients = {
            (0, 0): (0.12, 0.1, 0.1, -0.2, 0.2, 0.1, 0.8, -0.2),
            (0, 1): (0.15, 0.17, 0.2, -0.1, 0.4, 0.2, 0.3, 0.4),
            (1, 0): (0.1, 0.12, -0.1, 0.3, 0.1, 0.2, -0.4, 0.5),
            (1, 1): (0.08, 0.1, -0.2, -0.1, 0.2, 0.3, 0.3, -0.3),
        }[cause, a]
        return base * np.exp(linear(*coefficients))

    end = censor(linear(2.5, 0.6, -0.4, 0.7, 1.5, 1.2, 1.6), linear(2, 0.6, 0.8, 0.5, 1.2, 1.6, 1.2))
    first, second = (rng.exponential(1 / np.where(arm, rate(j, 1), rate(j, 0))) for j in (0, 1))
    time, cause = np.minimum(first, second), np.where(first < second, 1, 2)
    return _observe(x, arm, propensity, time, end, 4.0, partial(exponential_truth, rate), cause)


def _rich(inputs: Inputs, rng: np.random.Generator) -> Simulation:
    """The sick are treated more often, die sooner and leave sooner. The drug helps those who respond."""
    columns, sick, responds = inputs
    n = len(sick)
    x = np.c_[rng.normal(size=(n, 2)), rng.integers(0, 2, n)]

    def rate(a: int | np.ndarray) -> PerRow:
        return 0.17 * np.exp(0.3 * x[:, 0] + 0.7 * sick + a * (-0.25 - 0.55 * responds + 0.15 * x[:, 1]))

    propensity = expit(0.3 * x[:, 0] + 0.8 * sick)
    arm = rng.binomial(1, propensity)
    time, end = rng.exponential(1 / rate(arm)), rng.exponential(9 * np.exp(-0.3 * sick))
    law = partial(smooth_truth, lambda a, t: np.exp(-rate(a) * t))
    plain = _observe(x, arm, propensity, time, end, 4.0, law)
    return replace(plain, X=pd.concat([plain.X, pd.DataFrame(columns)], axis=1))


def admissions(n: int, rng: np.random.Generator, works: bool = True) -> Simulation:
    """A gamma frailty, with a mean of 1, raises both the rate of admissions and the hazard of death."""
    x, frailty = rng.normal(size=(n, 6)), rng.gamma(FRAILTY, 1 / FRAILTY, n)
    x1, x2, x3, x4 = x[:, :4].T

    def rates(a: int | np.ndarray) -> tuple[PerRow, PerRow]:
        admission = 0.7 * np.exp(0.5 * x1 + 0.3 * np.abs(x2) - works * a * (0.1 + 0.6 * (x3 > 0)))
        return admission, 0.1 * np.exp(0.6 * x1 + 0.3 * x4 - works * a * 0.3)

    def survival(a: int, t: float) -> PerRow:
        return (1 + rates(a)[1] * t / FRAILTY) ** -FRAILTY

    def count(a: int, t: float) -> PerRow:
        """Whatever the frailty, admissions are to deaths as their rates are."""
        return np.divide(*rates(a)) * (1 - survival(a, t))

    def law(horizon: float) -> Truth:
        counts = smooth_truth(count, horizon)
        return smooth_truth(survival, horizon) | {"count": counts["survival"], "count_area": counts["rmst"]}

    propensity = expit(0.7 * x1 - 0.3 * x4)
    arm = 1 * (rng.random(n) < propensity)
    admission, death = (frailty * each for each in rates(arm))
    dies, end = rng.exponential(1 / death), np.minimum(rng.exponential(6 * np.exp(0.3 * arm - 0.4 * x1)), 4)
    cohort = _observe(x, arm, propensity, dies, end, 3.0, law)
    who = np.repeat(np.arange(n), rng.poisson(admission * cohort.time))
    recurrences = pd.DataFrame({"id": who, "time": rng.random(len(who)) * cohort.time[who]})
    return replace(cohort, headline="count", recurrences=recurrences)


def _cui(setting: int, n: int, rng: np.random.Generator) -> Simulation:
    x = rng.random((n, 15))
    x1, x2, x3 = x[:, :3].T
    beta_2_4 = 20 * x1 * (1 - x1) ** 3
    propensity = expit(x1) * expit(x2) if setting == 4 else (1 + beta_2_4) / 4
    arm = rng.binomial(1, propensity)
    low = x1 < 0.5

    def parameter(a: int | np.ndarray) -> PerRow:
        """The log-normal's location (1), the Weibull's rate (2) or the Poisson's mean (3, 4)."""
        if setting == 1:
            return -1.85 - 0.8 * low + 0.7 * x2**0.5 + 0.2 * x3 + (0.7 - 0.4 * low - 0.4 * x2**0.5) * a
        if setting == 2:
            return np.exp(x1 + (x2 - 0.5) * a)
        if setting == 3:
            return x2**2 + x3 + 6 + 2 * (x1**0.5 - 0.3) * a
        return x2 + x3 + np.maximum(0, x1 - 0.3) * a

    if setting == 1:
        leaving = np.exp(-1.75 - 0.5 * x2**0.5 + 0.2 * x3 + (1.15 + 0.5 * low - 0.3 * x2**0.5) * arm)
        time, end = np.exp(parameter(arm) + rng.normal(size=n)), rng.exponential(1 / leaving) ** 0.5
        law = partial(smooth_truth, lambda a, t: ndtr(parameter(a) - np.log(t)))
    elif setting == 2:
        time, end = rng.exponential(1 / parameter(arm)) ** 2, 3 * rng.random(n)
        law = partial(smooth_truth, lambda a, t: np.exp(-parameter(a) * t**0.5))
    else:
        wait = (12 if setting == 3 else 1) + np.logaddexp(0, x3)
        time, end = rng.poisson(parameter(arm)), rng.poisson(wait)
        law = partial(stepped_truth, lambda a, t: pdtrc(np.floor(t), parameter(a)))
    return _observe(x, arm, propensity, time, end, (1.5, 2.0, 15.0, 3.0)[setting - 1], law)
