"""Delayed entry: the cohort holds only those of its source population who lived to enter."""

from dataclasses import replace
from functools import partial

import numpy as np

from cutorch.fitting.cross_fitted import CrossFittedScores
from cutorch.inference.designs.followers import numbers_at_risk
from cutorch.inference.designs.protocol import Design, Query

# R / (S D) is off if it strays from 1 by the tolerance, plus the noise over the root of the rows at risk
# (some three standard errors, with uneven weights), in this share of the steps. A step needs so many rows.
RATIO_TOLERANCE, RATIO_NOISE, RATIO_STEPS, RATIO_ROWS = 0.15, 4.0, 0.1, 10


def amend(design: Design, cross_fitted: CrossFittedScores) -> Design:
    """The design with the source population and a check of the risk sets, if any row enters late."""
    if cross_fitted.cohort.entry is None:
        return design
    why = "under delayed entry. They need rows that are followed from time 0."
    design = design.refusing(why, Query.DROPOUT)
    if cross_fitted.source is not None:
        design = replace(design, populations={"source": cross_fitted.source})
    if cross_fitted.at_risk_ratio is not None:
        design = replace(design, follow_up={"at_risk_ratio": partial(_ratios_by_horizon, cross_fitted)})
    return design


def _ratios_by_horizon(cross_fitted: CrossFittedScores) -> np.ndarray:
    """The rows at risk up to each horizon over those predicted, in each arm."""
    counts = numbers_at_risk(cross_fitted.cohort, cross_fitted.times)
    reached = cross_fitted.times <= np.array(cross_fitted.horizons)[:, None]
    return (reached @ (cross_fitted.at_risk_ratio * counts).T / np.maximum(reached @ counts.T, 1)).ravel()


def misjudged_risk_sets(cross_fitted: CrossFittedScores) -> tuple[int, float, float] | None:
    """The arm and the time at which R / (S D) is furthest from 1, and its value, if it is far for long.

    Its mean is 1 if entry, censoring and survival are modelled rightly.
    """
    if cross_fitted.at_risk_ratio is None:
        return None
    counts = numbers_at_risk(cross_fitted.cohort, cross_fitted.times)
    ratio = np.asarray(cross_fitted.at_risk_ratio, np.float64)
    excess = np.abs(ratio - 1) - RATIO_TOLERANCE - RATIO_NOISE / np.sqrt(np.maximum(counts, 1))
    excess *= counts >= RATIO_ROWS
    if (excess > 0).mean(1).max() < RATIO_STEPS:
        return None
    arm, step = np.unravel_index(excess.argmax(), excess.shape)
    return int(arm), float(cross_fitted.times[step]), float(ratio[arm, step])
