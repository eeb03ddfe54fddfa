"""Do the out-of-fold hazards predict what happened, and was anyone still followed to see it?

The CUT of a cause's incidence has the mean of the uncensored outcome, so it stands in for that outcome.
"""

import numpy as np
import pandas as pd
from jaxtyping import Bool

from cutorch.fitting.evidence import Evidence
from cutorch.inference.populations import arm_names
from cutorch.inference.ranks import fold_rows, places
from cutorch.inference.sampling import Sampling
from cutorch.inference.unadjusted import numbers_at_risk

GROUPS = 5
LEAST_CHANCE = 0.05
# R / (S D) is off if it strays from 1 by the tolerance, plus the noise over the root of the rows at risk
# (some three standard errors, with uneven weights), in this share of the steps. A step needs so many rows at
# risk.
RATIO_TOLERANCE, RATIO_NOISE, RATIO_STEPS, RATIO_ROWS = 0.15, 4.0, 0.1, 10


def lost(evidence: Evidence, horizon: float) -> Bool[np.ndarray, " row"]:
    """Censored before the horizon, with almost no like row followed that far to stand in for it.

    The floor does not see these rows: it acts up to a row's exit, and they leave while followed as well
    as any.
    """
    cohort, chance = evidence.cohort, evidence.uncensored[:, evidence.horizons.index(horizon)]
    return (cohort.cause == 0) & (cohort.time < horizon) & (chance < LEAST_CHANCE)


def follow_up(evidence: Evidence) -> pd.DataFrame:
    """For each horizon and arm: who is still followed, the chance of that, and the share that is `lost`."""
    cohort, rows = evidence.cohort, []
    at_risk = numbers_at_risk(cohort, evidence.horizons)
    for position, horizon in enumerate(evidence.horizons):
        for arm, name in enumerate(arm_names(cohort.coding.arms)):
            inside = cohort.arm == arm
            chance, weight = evidence.uncensored[inside, position].astype(np.float64), cohort.weight[inside]
            mean, unseen = np.average([chance, lost(evidence, horizon)[inside]], axis=1, weights=weight)
            rows.append((horizon, name, int(at_risk[arm, position]), mean, np.quantile(chance, 0.05), unseen))
    table = pd.DataFrame(rows, columns=["horizon", "arm", "at_risk", "uncensored", "uncensored_low", "lost"])
    if evidence.at_risk_ratio is not None:
        counts = numbers_at_risk(evidence.cohort, evidence.times)
        ratios = [
            (evidence.at_risk_ratio * counts)[:, steps].sum(1) / np.maximum(counts[:, steps].sum(1), 1)
            for steps in (evidence.times <= horizon for horizon in evidence.horizons)
        ]
        table["at_risk_ratio"] = np.concatenate(ratios)
    return table


def misjudged_risk_sets(evidence: Evidence) -> tuple[int, float, float] | None:
    """The arm and the time at which R / (S D) is furthest from 1, and its value, if it is far for long.

    Its mean is 1 if entry, censoring and survival are modelled rightly.
    """
    if evidence.at_risk_ratio is None:
        return None
    counts, ratio = (
        numbers_at_risk(evidence.cohort, evidence.times),
        np.asarray(evidence.at_risk_ratio, np.float64),
    )
    excess = np.abs(ratio - 1) - RATIO_TOLERANCE - RATIO_NOISE / np.sqrt(np.maximum(counts, 1))
    excess *= counts >= RATIO_ROWS
    if (excess > 0).mean(1).max() < RATIO_STEPS:
        return None
    arm, step = np.unravel_index(excess.argmax(), excess.shape)
    return int(arm), float(evidence.times[step]), float(ratio[arm, step])


def calibration_and_concordance(evidence: Evidence, sampling: Sampling) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Observed incidence by fifths of predicted risk, and the area under the ROC curve at each horizon.

    Rows are ranked within their fold, whose predictions are high just when its own outcomes are low.
    """
    groups, areas, weight = [], [], sampling.weight
    folds, rank = fold_rows(evidence.fold, len(weight)), np.empty(len(weight))
    for cause, label in enumerate(evidence.cohort.coding.causes):
        for position, horizon in enumerate(evidence.horizons):
            risk = evidence.risk[:, cause, position].astype(np.float64)
            seen = evidence.observed_risk[:, cause, position].astype(np.float64)
            for rows in folds:
                rank[rows] = np.mean(places(risk[rows], weight[rows]), axis=0)
            areas.append((label, horizon, _concordance(rank, weight * seen, weight * (1 - seen))))
            fifth = np.minimum((GROUPS * rank).astype(int), GROUPS - 1)
            for group, each in enumerate(np.unique(fifth), start=1):
                rows = np.flatnonzero(fifth == each)
                pair = np.stack([risk[rows], seen[rows] - risk[rows]], axis=1)
                means = sampling.among(rows).ratio(pair, np.ones(len(rows)))
                predicted, gap = means.value
                error, size = np.sqrt(means.variance[1]), means.freedom[1] + 1
                groups.append((label, horizon, group, size, predicted, predicted + gap, error))
    return (
        pd.DataFrame(
            groups,
            columns=["cause", "horizon", "group", "effective_size", "predicted", "observed", "std_error"],
        ),
        pd.DataFrame(areas, columns=["cause", "horizon", "concordance"]),
    )


def _concordance(risk: np.ndarray, cases: np.ndarray, others: np.ndarray) -> float:
    """The chance that a row with the event has a higher risk than one without; ties count half."""
    if min(cases.sum(), others.sum()) < 0.5:
        return np.nan
    outranked = np.mean(places(risk, others), axis=0)
    return float(np.clip(cases @ outranked / cases.sum(), 0, 1))
