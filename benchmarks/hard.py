"""Settings that are hard for one reason each. The figures in the manual refer to these very draws."""

from functools import partial

import numpy as np
import pandas as pd
from laws import observe, truth_of
from scipy.special import expit, pdtrc

from cutorch.datasets import Simulation
from cutorch.datasets.truth import Truth, smooth_truth, stepped_truth


def nonlinear(seed: int, rows: int = 4000) -> Simulation:
    """Curved confounding, a product, a threshold, crossing hazards and informative censoring."""
    random, steps, horizon = np.random.default_rng([seed, 8]), 300, 4.0
    x = random.normal(size=(rows, 8)).T
    propensity = expit(0.8 * np.sin(2 * x[0]) + 0.4 * x[3])
    arm = random.binomial(1, propensity)

    def middles(end: float) -> np.ndarray:
        return (np.arange(steps) + 0.5) * end / steps

    def rise(a: int | np.ndarray, end: float) -> np.ndarray:
        t = middles(end)[:, None]
        effect = 0.5 * np.exp(-t) - 0.9 * (x[3] > 0) + 0.3 * np.abs(x[0])
        first = 0.15 * t**0.3 * np.exp(0.5 * np.sin(2 * x[0]) + 0.3 * x[1] * x[2] + a * effect)
        second = 0.08 * np.exp(0.5 * np.tanh(2 * x[4]) + a * (0.3 + 0.4 * x[1]))
        return np.stack(np.broadcast_arrays(first, second), 1) * end / steps

    own, spent, row = rise(arm, horizon), random.exponential(size=rows), np.arange(rows)
    total = own.sum(1)
    cumulative = total.cumsum(0)
    step = (cumulative < spent).sum(0).clip(max=steps - 1)
    event = (step + 1 - (cumulative[step, row] - spent) / total[step, row]) * horizon / steps
    cause = 1 + (own[step, 0, row] < random.random(rows) * total[step, row])
    censoring = random.weibull(1.3, rows) * 7 * np.exp(-0.4 * x[0] - 0.3 * arm * x[3])

    def law(end: float) -> Truth:
        return truth_of(partial(rise, end=end), middles(end), end)

    return observe(x.T, arm, propensity, event, censoring, horizon, law, cause)


def rare_arm(seed: int, rows: int = 5000) -> Simulation:
    """SurvHTE-Bench's scenario A (Noroozizadeh et al., 2026), with 5% treated at random."""
    random = np.random.default_rng(seed)
    x = random.random((rows, 5))
    rate = np.exp([x[:, 0] + (x[:, 1] - 0.5) * a for a in (0, 1)])
    events = (random.exponential(size=(2, rows)) / rate) ** 2
    arm = random.random(rows) < 0.05
    law = partial(smooth_truth, lambda a, t: np.exp(-rate[a] * t**0.5))
    return observe(x, arm, 0.05, np.choose(arm, events), 3 * random.random(rows), 2.0, law)


def late_events(seed: int, rows: int = 5000) -> Simulation:
    """SurvHTE-Bench's scenario E: about 79% are censored, mostly before the effect shows."""
    random = np.random.default_rng(seed)
    x = random.random((rows, 5))
    x1, x2, x3 = x.T[:3]
    mean = np.array([7 + x2**2 + x3 + 2 * (np.sqrt(x1) - 0.3) * a for a in (0, 1)])
    censoring = random.poisson(3 + np.logaddexp(0, 2 * x2 + x3))
    arm = random.random(rows) < 0.5
    law = partial(stepped_truth, lambda a, t: pdtrc(np.floor(t), mean[a]))
    return observe(x, arm, 0.5, np.choose(arm, random.poisson(mean)), censoring, 10.0, law)


def regime_switch(seed: int, rows: int = 5000) -> Simulation:
    """SurvITE's S4 (Curth, Lee and van der Schaar, 2021): what drives the risk changes at day 10."""
    random, days = np.random.default_rng(seed), 30
    x = 0.8**0.5 * random.normal(size=(rows, 10)) + 0.2**0.5 * random.normal(size=(rows, 1))

    def first(hazard: np.ndarray) -> np.ndarray:
        hit = random.random((rows, days)) < hazard
        return np.where(hit.any(1), hit.argmax(1) + 1, days + 1)

    base = np.where(np.arange(1, days + 1) <= 10, -5 * x[:, [0]] ** 2, 10 * x[:, [1]])
    hazards = [0.1 * expit(base - a * ((x[:, [2]] >= 0) + 0.5)) for a in (0, 1)]
    propensity = expit(1.5 * (x[:, 8] + x[:, 9]))
    arm = random.random(rows) < propensity
    censoring = np.minimum(first(0.01 * expit(10 * x[:, [3]] ** 2)), days)
    law = partial(stepped_truth, lambda a, t: np.prod(1 - hazards[a][:, : int(t)], 1))
    return observe(
        x, arm, propensity, np.choose(arm, [first(each) for each in hazards]), censoring, 20.0, law
    )


def _no_effect(
    x: pd.DataFrame,
    arm: np.ndarray,
    chance: np.ndarray | float,
    rate: np.ndarray,
    random: np.random.Generator,
) -> Simulation:
    """Exponential times at a rate that the treatment does not touch."""
    event, censoring = random.exponential(1 / rate), random.uniform(2, 12, len(x))
    nothing = dict.fromkeys(("survival", "rmst"), np.zeros(len(x)))
    return observe(x, arm, chance, event, censoring, 5.0, lambda horizon: nothing)


def interaction(seed: int, rows: int = 4000, covariates: int = 50) -> Simulation:
    """No effect, and the product of two covariates confounds."""
    random = np.random.default_rng(seed)
    x = random.normal(size=(rows, covariates))
    product = np.clip(x[:, 0] * x[:, 1], -2, 2)
    chance = expit(0.8 * product)
    frame = pd.DataFrame(x).add_prefix("x")
    return _no_effect(frame, random.random(rows) < chance, chance, 0.1 * np.exp(0.6 * product), random)


def clipped_tail(seed: int, rows: int = 30_000) -> Simulation:
    """No effect. In the 4% whose creatinine is over 2, it drives both the treatment and the risk."""
    random = np.random.default_rng(seed)
    x, sick, depth = random.normal(size=(rows, 4)), random.random(rows) < 0.04, random.random(rows)
    creatinine = np.where(sick, 2 + 2 * depth, random.normal(1, 0.15, rows))
    risk = np.where(sick, 0.9 * (4 * depth - 1), 0)
    frame = pd.DataFrame(x).add_prefix("x").assign(creatinine=creatinine)
    return _no_effect(frame, random.random(rows) < expit(risk), expit(risk), 0.05 * np.exp(risk), random)


def cluster_trial(seed: int, rows: int = 2000, sites: int = 20) -> Simulation:
    """No effect. Whole sites are randomised, each with a frailty; x4 to x6 describe the site."""
    random = np.random.default_rng(seed)
    site = np.repeat(np.arange(sites), rows // sites)
    x, shared = random.normal(size=(len(site), 4)), random.normal(size=(sites, 3))
    arm = (random.permutation(sites) % 2)[site]
    rate = 0.1 * np.exp(0.4 * x[:, 0] + 0.35 * random.normal(size=sites)[site])
    frame = pd.DataFrame(np.c_[x, shared[site]]).add_prefix("x").assign(site=site)
    return _no_effect(frame, arm, 0.5, rate, random)


HARD = {
    each.__name__: each
    for each in (nonlinear, rare_arm, late_events, regime_switch, interaction, clipped_tail, cluster_trial)
}
