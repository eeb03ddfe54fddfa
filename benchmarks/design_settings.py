"""Settings with delayed entry, four arms, and a history that drives censoring, each with its true values.

Five covariates are uniform on [−1, 1], of which the last two are noise. There are two causes.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit, softmax

HORIZON = 4.0
ESTIMANDS = ["survival", "rmst", "cif_1", "rmtl_1"]

Terms = list[tuple[np.ndarray | float, np.ndarray]]
"""A function of time as a sum of terms (a, r): a exp(−r t)."""


@dataclass(frozen=True)
class Draw:
    """`design` is the keywords of `fit` that tell of the complication; `levels` is (row, arm, estimand)."""

    frame: pd.DataFrame
    design: dict[str, object]
    levels: np.ndarray


def values(alive: Terms, first_cause: Terms) -> np.ndarray:
    """The estimands, from the survival curve and the density of the first cause."""

    def area(rate: np.ndarray) -> np.ndarray:
        return -np.expm1(-rate * HORIZON) / rate

    parts = [
        sum(a * np.exp(-r * HORIZON) for a, r in alive),
        sum(a * area(r) for a, r in alive),
        sum(a * area(r) for a, r in first_cause),
        sum(a * (HORIZON - area(r)) / r for a, r in first_cause),
    ]
    return np.stack(parts, -1)


def constant(one: np.ndarray, two: np.ndarray) -> np.ndarray:
    return values([(1, one + two)], [(one, one + two)])


def rates(x: np.ndarray, arm: np.ndarray | int) -> tuple[np.ndarray, np.ndarray]:
    one = 0.25 * np.exp(0.7 * x[0] + 0.3 * x[2] - arm * (0.4 + 0.5 * x[0]))
    return one, 0.08 * np.exp(0.4 * x[1] + 0.1 * arm)


def censoring_rate(x: np.ndarray, arm: np.ndarray) -> np.ndarray:
    return 0.2 * np.exp(0.4 * x[1] + 0.3 * x[0] + 0.2 * arm)


def two_arms(rows: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    x = random.uniform(-1, 1, (rows, 5)).T
    return x, random.binomial(1, expit(0.8 * x[0] - 0.5 * x[1]))


def first_event(
    random: np.random.Generator, one: np.ndarray, two: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    return random.exponential(1 / (one + two)), 1 + (random.random(len(one)) * (one + two) > one)


def table(
    x: np.ndarray, arm: np.ndarray, time: np.ndarray, cause: np.ndarray, end: np.ndarray
) -> pd.DataFrame:
    frame = pd.DataFrame(x.T, columns=[f"x{j + 1}" for j in range(len(x))])
    return frame.assign(time=np.minimum(time, end), event=cause * (time <= end), treatment=arm)


def entry(rows: int, random: np.random.Generator) -> Draw:
    """Some enter at 0, and the rest evenly up to a latest time, which is later for the treated."""
    x, arm = two_arms(2 * rows + 200, random)
    time, cause = first_event(random, *rates(x, arm))
    start = random.uniform(0, 1.6 + 1.6 * arm + 0.6 * x[0])
    start *= random.random(len(arm)) > expit(-0.3 - 0.8 * arm + 0.4 * x[2])
    end = start + random.exponential(1 / censoring_rate(x, arm))
    seen = np.flatnonzero(time > start)[:rows]
    frame = table(x, arm, time, cause, end).iloc[seen].reset_index(drop=True)
    return Draw(frame, {"entry": start[seen]}, np.stack([constant(*rates(x[:, seen], a)) for a in (0, 1)], 1))


def arms(rows: int, random: np.random.Generator) -> Draw:
    """Each arm is given to a different kind of patient, and each is the best for some."""
    x = random.uniform(-1, 1, (rows, 5)).T
    chance = softmax([0 * x[0], 1.4 * x[0], -1.4 * x[0], x[1] - 0.5], 0)
    arm = (random.random(rows) > chance.cumsum(0)[:-1]).sum(0)
    one, two = rates(x, 0)
    one = one * np.exp([0 * x[0], -0.3 - 0.8 * x[0], -0.2 + 0.8 * x[0], 0.1 - 0.7 * x[1]])
    time, cause = first_event(random, one[arm, np.arange(rows)], two)
    frame = table(x, arm, time, cause, random.exponential(1 / censoring_rate(x, arm % 2)))
    return Draw(frame, {"arms": [0, 1, 2, 3]}, np.stack([constant(each, two) for each in one], 1))


def history(rows: int, random: np.random.Generator) -> Draw:
    """People worsen, which makes cause 1 ten times as likely. Those who worsen on treatment stop it."""
    x, arm = two_arms(rows, random)
    worsening, older = 0.4 * np.exp(0.4 * x[2]), 1 + 0.5 * (x[1] > 0)
    (one, two), worse = rates(x, arm), random.exponential(1 / worsening)
    early, late = first_event(random, 0.3 * one, two), first_event(random, 3 * one, two)
    time, cause = (
        np.where(early[0] < worse, early[0], worse + late[0]),
        np.where(early[0] < worse, early[1], late[1]),
    )
    end = random.exponential(1 / (0.06 * older))
    end = np.where(end < worse, end, worse + random.exponential(1 / ((0.08 + 0.62 * arm) * older)))
    frame = table(x, arm, time, cause, end).assign(id=np.arange(rows))
    changes = pd.DataFrame({"id": frame["id"], "time": worse, "worse": 1})[worse < frame["time"]]
    records = pd.concat(
        [pd.DataFrame({"id": frame["id"], "time": 0.0, "worse": 0}), changes], ignore_index=True
    )

    def level(a: int) -> np.ndarray:
        one, two = rates(x, a)
        well, ill = worsening + 0.3 * one + two, 3 * one + two
        share = worsening / (well - ill)
        return values(
            [(1 - share, well), (share, ill)], [(0.3 * one - 3 * one * share, well), (3 * one * share, ill)]
        )

    return Draw(frame, {"id": "id", "history": records}, np.stack([level(0), level(1)], 1))


DESIGNS: dict[str, Callable[[int, np.random.Generator], Draw]] = {
    "entry": entry,
    "arms": arms,
    "history": history,
}


def draw(name: str, seed: int, rows: int = 4000) -> Draw:
    return DESIGNS[name](rows, np.random.default_rng(seed))
