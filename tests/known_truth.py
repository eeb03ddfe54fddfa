"""Evidence built from a known law, so that inference is tested apart from any fitted network.

Event times are exponential and uncensored. The targets are `survival` and `cif_1`, its mirror image.
"""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import expit

from cutorch.analysis import Analysis, summarise
from cutorch.core.estimands import choose_estimands, targets_of
from cutorch.data import make_cohort
from cutorch.fitting.evidence import Evidence, influence

TIMES = np.linspace(0, 1, 21)
TARGETS = targets_of(choose_estimands(["survival", "cif_1"], ["1"]), [1.0])


def patients(rows, random):
    return pd.DataFrame(
        {
            "age": random.normal(60, 10, rows),
            "marker": random.normal(0, 1, rows),
            "stage": random.choice(["I", "II", "III"], rows, p=[0.5, 0.3, 0.2]),
        }
    )


def survival(frame, time=1.0, modifier=1.0):
    """[row, arm]. Treatment helps where `marker` is positive, and harms where it is negative."""
    base = 0.7 * np.exp(0.04 * (frame["age"].to_numpy() - 60))
    return np.exp(-time * np.stack([base, base * np.exp(-modifier * frame["marker"].to_numpy())], axis=1))


def true_effect(frame, modifier=1.0):
    return np.diff(survival(frame, modifier=modifier))[:, 0]


def chance(frame, confounding=0.6):
    return expit(confounding * (frame["marker"].to_numpy() + (frame["age"].to_numpy() - 60) / 20))


def draw(seed=0, rows=1000, modifier=1.0, confounding=0.6, frame=None, propensity=None, **roles):
    """With the true nuisances, and the true effects as predictions."""
    random = np.random.default_rng(seed)
    frame = patients(rows, random) if frame is None else frame
    propensity = chance(frame, confounding) if propensity is None else propensity
    arm, own = random.binomial(1, propensity), np.arange(len(frame))
    alive = survival(frame, modifier=modifier)
    time = random.exponential(size=len(frame)) / -np.log(alive[own, arm])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        cohort = make_cohort(frame, time=np.minimum(time, 2), event=1 * (time < 2), treatment=arm, **roles)

    def parts(targets):
        mean, seen = [], []
        for target in targets:
            values = survival(frame, target.horizon, modifier), 1.0 * (time > target.horizon)
            for kept, value in zip((mean, seen), values, strict=True):
                kept.append(value if target.estimand.cause is None else 1 - value)
        mean, seen = np.stack(mean, axis=-1), np.stack(seen, axis=-1)
        return mean, (seen[:, None] - mean) * (arm[:, None] == [0, 1])[:, :, None]

    def stream_levels(targets):
        levels = influence(*parts(targets), arm, propensity)
        return ((chunk, levels[chunk]) for chunk in np.array_split(own, 3))

    mean, correction = parts(TARGETS)
    return Evidence(
        cohort=cohort,
        targets=TARGETS,
        horizons=(1.0,),
        propensity=propensity,
        raw_propensity=propensity,
        mean=mean,
        correction=correction,
        effects=mean[:, 1] - mean[:, 0],
        fold=None,
        uncensored=np.ones((len(frame), 1)),
        risk=1 - alive[own, arm, None, None],
        observed_risk=1.0 * (time <= 1)[:, None, None],
        floored={"censoring": 0, "propensity": 0, "survival": 0},
        times=TIMES,
        stream_levels=stream_levels,
    )


def with_cohort(evidence, **fields):
    return replace(evidence, cohort=replace(evidence.cohort, **fields))


def analyse(evidence, predict=None):
    """Warnings are tested where they are raised; elsewhere they are in `diagnostics()`."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return Analysis(evidence, summarise(evidence, {"learner": "the truth"}), predict)


def covers(table, truth):
    return ((table["lower"] <= truth) & (truth <= table["upper"])).to_numpy()
