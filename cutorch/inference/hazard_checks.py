"""Do the out-of-fold hazards predict what happened, and was anyone still followed to see it?

The CUT of a cause's incidence has the mean of the uncensored outcome, so it stands in for that outcome.
"""

import numpy as np
import pandas as pd

from cutorch.evidence import Evidence
from cutorch.inference.averages import ARMS
from cutorch.inference.ranks import places
from cutorch.inference.sampling import Sampling

GROUPS = 5


def follow_up(evidence: Evidence) -> pd.DataFrame:
    """For each horizon and arm: the rows still followed, and the mean and 5th centile of `uncensored`."""
    cohort, rows = evidence.cohort, []
    for position, horizon in enumerate(evidence.horizons):
        for arm, name in enumerate(ARMS):
            inside = cohort.arm == arm
            chance, weight = evidence.uncensored[inside, position].astype(np.float64), cohort.weight[inside]
            at_risk = int((cohort.time[inside] >= horizon).sum())
            rows.append(
                (horizon, name, at_risk, np.average(chance, weights=weight), np.quantile(chance, 0.05))
            )
    return pd.DataFrame(rows, columns=["horizon", "arm", "at_risk", "uncensored", "uncensored_low"])


def calibration_and_concordance(evidence: Evidence, sampling: Sampling) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Observed incidence by fifths of predicted risk, and the area under the ROC curve at each horizon."""
    groups, areas, weight = [], [], sampling.weight
    for cause, label in enumerate(evidence.cohort.coding.causes):
        for position, horizon in enumerate(evidence.horizons):
            risk = evidence.risk[:, cause, position].astype(np.float64)
            seen = evidence.observed_risk[:, cause, position].astype(np.float64)
            areas.append((label, horizon, _concordance(risk, weight * seen, weight * (1 - seen))))
            fifth = np.minimum((GROUPS * np.mean(places(risk, weight), axis=0)).astype(int), GROUPS - 1)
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
