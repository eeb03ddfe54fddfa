"""Settings in which a quarterly marker says when treatment starts or stops, with their true effects.

The marker raises the hazard, and the drug lowers both.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

VISITS, GAP, GRACE, HORIZON = 12, 0.25, 0.5, 3.0
WITHIN = round(GRACE / GAP) + 1
NEVER = np.inf

Stopping = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
"""The chance of stopping at a visit, from the arm, the marker, and its change since the last visit."""
STOPPING: dict[str, Stopping] = {
    "change": lambda arm, marker, change: expit(-3.2 + 2.5 * arm * change),
    "threshold": lambda arm, marker, change: np.where((arm == 1) & (marker > 0.9), 0.8, 0.02),
}


class Draw(NamedTuple):
    frame: pd.DataFrame
    keywords: dict[str, Any]


class Lives(NamedTuple):
    markers: np.ndarray
    start: np.ndarray
    death: np.ndarray


@dataclass(frozen=True)
class Law:
    """With `between`, people start at any time. `trend` is the log hazard ratio of the last change."""

    works: bool = True
    between: bool = False
    trend: float = 0.0

    def live(self, x: np.ndarray, random: np.random.Generator, plan: np.ndarray | None = None) -> Lives:
        """The last column of `x` is the first marker. A `plan` is each row's time of starting."""
        rows = len(x)
        markers, death = np.zeros((rows, VISITS)), np.full(rows, NEVER)
        start = np.full(rows, NEVER) if plan is None else plan
        for visit, now in enumerate(np.arange(VISITS) * GAP):
            drift = 0.8 * markers[:, visit - 1] - 0.15 * self.works * (start < now)
            marker = markers[:, visit] = drift + random.normal(0, 0.6, rows) if visit else x[:, -1]
            chance = expit((-1.5 if visit < WITHIN else -3.2) + 0.7 * marker + 0.3 * x[:, 0])
            wait = GAP * np.log1p(-random.random(rows)) / np.log1p(-chance)
            if plan is None:
                start = np.where((start == NEVER) & (wait < GAP), now + wait * self.between, start)
            change = marker - markers[:, max(visit - 1, 0)]
            rate = 0.25 * np.exp(0.6 * marker + self.trend * change + 0.3 * x[:, 0])
            untreated, spare = (start - now).clip(0, GAP), random.exponential(1 / rate)
            slowed = np.exp(self.works * (0.2 + 0.45 * x[:, 1]))
            wait = np.where(spare < untreated, spare, untreated + (spare - untreated) * slowed)
            death = np.where((death == NEVER) & (wait < GAP), now + wait, death)
        return Lives(markers, start, death)

    def later(self, seed: int, rows: int = 4000) -> Draw:
        random = np.random.default_rng([seed, 1])
        x = random.normal(size=(rows, 4))
        lives = self.live(x, random)
        frame, keywords = _observed(x, lives, random)
        frame["started"] = np.where(lives.start < frame["time"], lives.start, np.nan)
        return Draw(frame, keywords | {"treatment_time": "started", "grace": GRACE})

    def stopping(self, name: str, seed: int, rows: int = 4000) -> Draw:
        random = np.random.default_rng([seed, 2])
        x = random.normal(size=(rows, 4))
        arm = random.binomial(1, expit(0.4 * x[:, 0]))
        lives = self.live(x, random, np.where(arm, 0, NEVER))
        chance = STOPPING[name](arm[:, None], lives.markers[:, 1:], np.diff(lives.markers))
        stops = random.random(chance.shape) < chance
        stop = np.where(stops.any(1), GAP * (1 + stops.argmax(1)), NEVER)
        frame, keywords = _observed(x, lives, random)
        frame = frame.assign(treatment=arm, stopped=np.where(stop < frame["time"], stop, np.nan))
        return Draw(frame, keywords | {"treatment": "treatment", "deviation": "stopped"})

    @cache  # noqa: B019
    def timing(self, rows: int = 400_000) -> tuple[np.ndarray, np.ndarray]:
        """The times of the starts within the grace period, and their chances had nobody died."""
        random = np.random.default_rng(0)
        lives = self.live(random.normal(size=(rows, 4)), random)
        times, count = np.unique(
            lives.start[(lives.start <= GRACE) & (lives.start < lives.death)], return_counts=True
        )
        hazard = count / (rows - np.searchsorted(np.sort(np.minimum(lives.start, lives.death)), times))
        mass = hazard * np.r_[1, (1 - hazard[:-1]).cumprod()]
        return times, mass / mass.sum()

    def effects(self, x: np.ndarray, lives: int, at_once: bool = False) -> np.ndarray:
        """(row, estimand), for survival and RMST: of starting within the grace period, or `at_once`."""
        x, (times, chances) = np.repeat(x, lives, 0), self.timing()
        start = np.random.default_rng(1).choice(times, len(x), p=chances) * (not at_once)
        deaths = [self.live(x, np.random.default_rng(2), plan).death for plan in (start, start + NEVER)]
        treated, control = (np.c_[each > HORIZON, each.clip(max=HORIZON)] for each in deaths)
        return (treated - control).reshape(-1, lives, 2).mean(1)

    @cache  # noqa: B019
    def average(self, at_once: bool = False) -> np.ndarray:
        return self.effects(np.random.default_rng(3).normal(size=(1_000_000, 4)), 1, at_once).mean(0)


def _observed(x: np.ndarray, lives: Lives, random: np.random.Generator) -> Draw:
    rows = len(x)
    end = np.minimum(random.exponential(12, rows), HORIZON + 0.1)
    frame = pd.DataFrame(x, columns=["x1", "x2", "x3", "marker_0"])
    frame = frame.assign(
        id=np.arange(rows), time=np.minimum(lives.death, end), event=1 * (lives.death <= end)
    )
    made = np.tile(np.arange(VISITS) * GAP, rows)
    history = pd.DataFrame(
        {"id": np.repeat(np.arange(rows), VISITS), "time": made, "marker": lives.markers.ravel()}
    )
    history = history[made < np.repeat(frame["time"].to_numpy(), VISITS)]
    return Draw(frame, {"time": "time", "event": "event", "id": "id", "history": history})
