"""The median of a Kaplan-Meier curve, with Brookmeyer and Crowley's interval, as R's survfit gives them."""

import numpy as np
import pandas as pd

from cutorch.stats.cox import Followed
from cutorch.stats.risk_sets import Steps

TOLERANCE = 1.5e-8  # Within which a curve stands at a half.


def median(rows: Followed, critical: float) -> list[float]:
    """The median, and where a pointwise band of so many standard errors, on the log scale, falls to a half.

    Each is NaN if it never does. The errors are Greenwood's or, unless the rows are plain, the jackknife's.
    """
    sets, weight = rows.sets, rows.weight / rows.weight.mean()
    if not len(sets.times):
        return [np.nan] * 3
    events, spared = sets.leaving(weight * rows.event), sets.at_risk() > sets.leaving(rows.event)
    left = np.where(spared, sets.at_risk(weight) - events, 0)
    hazard, jump = events / (events + left), np.divide(1, left, out=np.zeros(len(left)), where=spared)
    curve, drift = np.cumprod(1 - hazard), np.cumsum(hazard * jump)
    variance = drift if rows.plain else _jackknife(rows, weight, jump, drift)
    factor = np.where(curve > 0, np.exp(critical * np.sqrt(variance)), np.nan)
    return [_halved(sets.times, each) for each in (curve, curve / factor, curve * factor)]


def _jackknife(rows: Followed, weight: np.ndarray, jump: Steps, drift: Steps) -> Steps:
    """The variance of the log curve at every time at once.

    A unit's influence is `settled` − `open` × drift, and those two change only as its rows enter and leave.
    """
    first, end = rows.sets.first, rows.sets.end
    unit = np.arange(len(first)) if rows.cluster is None else rows.cluster
    before, last = np.r_[0, drift], rows.event * np.r_[0, jump][end]
    changes = pd.DataFrame(
        {
            "step": np.r_[first, end - 1],
            "unit": np.r_[unit, unit],
            "settled": np.r_[weight * before[first], weight * (last - before[end])],
            "open": np.r_[weight, -weight],
        }
    )
    changes = changes[np.tile(first < end, 2)].sort_values("step", kind="stable")
    after = changes.groupby("unit", sort=False)[["settled", "open"]].cumsum().to_numpy().T
    earlier = after - changes[["settled", "open"]].to_numpy().T
    settled, mixed, opened = (
        np.bincount(changes["step"], after[i] * after[j] - earlier[i] * earlier[j], len(drift)).cumsum()
        for i, j in ((0, 0), (0, 1), (1, 1))
    )
    return (settled - 2 * drift * mixed + drift**2 * opened).clip(0)


def _halved(times: Steps, curve: Steps) -> float:
    """The time at which a curve falls to a half; if it rests there, the middle of that stretch."""
    reached, passed = times[curve < 0.5 + TOLERANCE], times[curve < 0.5 - TOLERANCE]
    if not len(reached):
        return np.nan
    return float((reached[0] + passed[0]) / 2 if len(passed) else reached[0])
