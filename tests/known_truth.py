"""Evidence built from a known law, so that inference is tested apart from any fitted network.

Event times are exponential and uncensored. The targets are `survival` and `cif_1`, its mirror image.
"""

import warnings
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, softmax

from cutorch.analysis import Analysis
from cutorch.core.estimands import choose_estimands, contrasts, outcomes_of, targets_of
from cutorch.core.findings import noting
from cutorch.designs import EVERY
from cutorch.fitting.players import Players
from cutorch.fitting.scores import Scores
from cutorch.inference.summary import summarise
from cutorch.screening import make_cohort

TIMES = np.linspace(0, 1, 21)
ESTIMANDS = choose_estimands(["survival", "cif_1"], ["1"])
LABELS = np.array(["A", "B", "C"])


def patients(rows, random):
    return pd.DataFrame(
        {
            "age": random.normal(60, 10, rows),
            "marker": random.normal(0, 1, rows),
            "stage": random.choice(["I", "II", "III"], rows, p=[0.5, 0.3, 0.2]),
        }
    )


def survival(frame, time=1.0, modifier=1.0, arms=2):
    """[row, arm]. Treatment helps where `marker` is positive, and harms where it is negative.

    A third arm does the opposite, and is a little worse on the whole.
    """
    base, tilt = 0.7 * np.exp(0.04 * (frame["age"].to_numpy() - 60)), modifier * frame["marker"].to_numpy()
    return np.exp(-time * base[:, None] * np.exp(np.c_[0 * tilt, -tilt, tilt + 0.6 * modifier][:, :arms]))


def true_effect(frame, modifier=1.0):
    return np.diff(survival(frame, modifier=modifier))[:, 0]


def chance(frame, confounding=0.6):
    return expit(confounding * (frame["marker"].to_numpy() + (frame["age"].to_numpy() - 60) / 20))


def chances(frame, confounding=0.6):
    """[row, arm] of three arms."""
    return softmax(confounding * np.c_[0 * frame["age"], frame["marker"], (frame["age"] - 60) / 10], axis=1)


def worlds(cohort, outcomes, modifier=1.0):
    """The true means, and each row's correction of them."""
    mean, seen = [], []
    for outcome in outcomes:
        values = (
            survival(cohort.covariates, outcome.horizon, modifier, cohort.arms),
            1.0 * (cohort.time > outcome.horizon),
        )
        for kept, value in zip((mean, seen), values, strict=True):
            kept.append(value if outcome.estimand.cause is None else 1 - value)
    mean, seen = np.stack(mean, axis=-1), np.stack(seen, axis=-1)
    return mean, (seen[:, None] - mean) * (cohort.arm[:, None] == np.arange(cohort.arms))[:, :, None]


@dataclass(frozen=True)
class KnownFit:
    """Its curves are those of the law with `modifier` 1."""

    scores: Scores
    predict: Any = None
    plan: Any = None
    outside: bool = False

    @property
    def model(self):
        return SimpleNamespace(encoding=self.scores.cohort.encoding, predictor=self.scores)

    def players(self, rows):
        cohort = self.scores.cohort
        predict = self.predict or (lambda x: np.zeros((len(x), len(self.scores.targets))))
        return Players(cohort.encoding.names, np.array(cohort.encoding.sources), cohort.x[rows], predict)

    def stream_worlds(self, outcomes, rows=None):
        mean, correction = worlds(self.scores.cohort, outcomes)
        chunks = np.array_split(np.arange(len(mean)) if rows is None else rows, 3)
        return ((each, mean[each], correction[each]) for each in chunks)


def draw(seed=0, rows=1000, modifier=1.0, confounding=0.6, frame=None, propensity=None, arms=2, **roles):
    """With the true nuisances, and the true effects as predictions. Of three arms, the labels are LABELS."""
    random = np.random.default_rng(seed)
    frame = patients(rows, random) if frame is None else frame
    own = np.arange(len(frame))
    if arms == 2:
        treated = chance(frame, confounding) if propensity is None else propensity
        arm = labels = random.binomial(1, treated)
        propensity = np.c_[1 - treated, treated]
    else:
        propensity = chances(frame, confounding) if propensity is None else propensity
        arm = random.multinomial(1, propensity).argmax(1)
        labels, roles = LABELS[arm], roles | {"arms": list(LABELS)}
    alive = survival(frame, modifier=modifier, arms=arms)
    time = random.exponential(size=len(frame)) / -np.log(alive[own, arm])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        cohort = make_cohort(frame, time=np.minimum(time, 2), event=1 * (time < 2), treatment=labels, **roles)
    targets = targets_of(ESTIMANDS, [1.0], arms=cohort.coding.arms)
    mean, correction = worlds(cohort, outcomes_of(targets), modifier)
    return Scores(
        cohort=cohort,
        targets=targets,
        horizons=(1.0,),
        propensity=propensity,
        raw_propensity=propensity,
        mean=mean,
        baseline=mean[:, 0],
        correction=correction,
        effects=contrasts(mean),
        fold=None,
        uncensored=np.ones((len(frame), 1)),
        risk=1 - alive[own, arm, None, None],
        observed_risk=1.0 * (time <= 1)[:, None, None],
        floored={"censoring": 0, "propensity": 0, "survival": 0},
        times=TIMES,
        residual_square=correction.sum(1) ** 2,
    )


def samples(count, rows, **law):
    """Independent cohorts, cut from one draw, so that the data's checks run only once."""
    whole = draw(rows=count * rows, **law)

    def cut(holder, part):
        arrays = {name: each for name, each in vars(holder).items() if isinstance(each, np.ndarray)}
        return replace(holder, **{name: each[part] for name, each in arrays.items() if name != "times"})

    for part in np.arange(count * rows).reshape(count, rows):
        cohort = replace(cut(whole.cohort, part), covariates=whole.cohort.covariates.iloc[part])
        yield replace(cut(whole, part), cohort=cohort)


def with_cohort(cross_fitted, **fields):
    return replace(cross_fitted, cohort=replace(cross_fitted.cohort, **fields))


def with_coding(scores, **fields):
    """With the design that follows from these fields."""
    coding = replace(scores.cohort.coding, **fields)
    return with_cohort(scores, coding=replace(coding, design=EVERY.of(coding)))


def analyse(cross_fitted, predict=None):
    """Warnings are tested where they are raised; elsewhere they are in `diagnostics()`."""
    with warnings.catch_warnings(), noting() as trouble:
        warnings.simplefilter("ignore")
        return Analysis(
            summarise(cross_fitted, {"learner": "the truth"}, trouble), KnownFit(cross_fitted, predict)
        )


def covers(table, truth):
    return ((table["lower"] <= truth) & (truth <= table["upper"])).to_numpy()
