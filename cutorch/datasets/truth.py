"""True effects from the law of the event time: estimand name -> each row's effect at a horizon."""

from collections.abc import Callable

import numpy as np

from cutorch.core.estimands import SEPARABLE, TOTAL
from cutorch.stats.arrays import PerRow

Truth = dict[str, PerRow]
Survival = Callable[[int, float], PerRow]
"""S(arm, t) of every row."""

NODES = 400


def smooth_truth(survival: Survival, horizon: float) -> Truth:
    """One cause in continuous time. Squared nodes resolve the steep start of the curve."""
    nodes = (np.arange(NODES) + 0.5) / NODES
    return _one_cause(survival, horizon, horizon * nodes**2, 2 * nodes * horizon / NODES)


def stepped_truth(survival: Survival, horizon: float) -> Truth:
    """One cause, with events at whole numbers only."""
    starts = np.arange(np.ceil(horizon))
    return _one_cause(survival, horizon, starts, np.minimum(1, horizon - starts))


def _one_cause(survival: Survival, horizon: float, times: np.ndarray, widths: np.ndarray) -> Truth:
    def effect(time: float) -> PerRow:
        return survival(1, time) - survival(0, time)

    area = sum(width * effect(time) for time, width in zip(times, widths, strict=True))
    return {"survival": effect(horizon), "rmst": np.asarray(area)}


def exponential_truth(rate: Callable[[int, int], PerRow], horizon: float) -> Truth:
    """Two causes with the constant hazards `rate(cause, arm)`: total and separable effects."""
    contrasts = {"": TOTAL} | {f"_{part}": worlds for part, worlds in SEPARABLE.items()}
    truth = {}
    for cause in (0, 1):
        level = {}
        for world in ((0, 0), (0, 1), (1, 0), (1, 1)):
            own = rate(cause, world[0])
            either = own + rate(1 - cause, world[1])
            ended = -np.expm1(-either * horizon)
            level["cif", world] = own / either * ended
            level["rmtl", world] = own / either * (horizon - ended / either)
        for scale in ("cif", "rmtl"):
            for suffix, (before, after) in contrasts.items():
                truth[f"{scale}_{cause + 1}{suffix}"] = level[scale, after] - level[scale, before]
    free = {"survival": -truth["cif_1"] - truth["cif_2"], "rmst": -truth["rmtl_1"] - truth["rmtl_2"]}
    return free | truth
