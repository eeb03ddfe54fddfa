"""Do the out-of-fold hazards predict what happened, and was anyone still followed to see it?

The CUT of a cause's incidence has the mean of the uncensored outcome, so it stands in for that outcome.
"""

import numpy as np
import pandas as pd
from jaxtyping import Bool

from cutorch.fitting.scores import Scores
from cutorch.inference.followers import Followers, numbers_at_risk
from cutorch.inference.populations import arm_names
from cutorch.stats.ranks import concordance, ranks_within_folds
from cutorch.stats.sampling import Sampling

GROUPS = 5
LEAST_CHANCE = 0.05


def lost(scores: Scores, horizon: float) -> Bool[np.ndarray, " row"]:
    """Whether each row is censored before the horizon, with almost no like row followed that far.

    The floor on censoring misses these rows: it acts only up to a row's exit, when its chance is still high.
    """
    cohort, chance = scores.cohort, scores.uncensored[:, scores.horizons.index(horizon)]
    return (cohort.cause == 0) & (cohort.time < horizon) & (chance < LEAST_CHANCE)


def follow_up(scores: Scores) -> pd.DataFrame:
    """Each arm's followers at each horizon: how many remain, the chance of that, and the share `lost`."""
    cohort, rows = scores.cohort, []
    at_risk = numbers_at_risk(cohort, scores.horizons)
    for position, horizon in enumerate(scores.horizons):
        for arm, name in enumerate(arm_names(cohort.coding.arms)):
            inside = Followers.of(cohort, arm).rows
            chance, weight = scores.uncensored[inside, position].astype(float), cohort.weight[inside]
            mean, unseen = np.average([chance, lost(scores, horizon)[inside]], axis=1, weights=weight)
            rows.append((horizon, name, int(at_risk[arm, position]), mean, np.quantile(chance, 0.05), unseen))
    table = pd.DataFrame(rows, columns=["horizon", "arm", "at_risk", "uncensored", "uncensored_low", "lost"])
    return table.assign(**scores.follow_up)


def calibration_and_concordance(scores: Scores, sampling: Sampling) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Observed incidence by fifths of predicted risk, and the area under the ROC curve at each horizon.

    Rows are ranked within their fold, whose predictions are high just when its own outcomes are low.
    """
    groups, areas, weight = [], [], sampling.weight
    for cause, label in enumerate(scores.cohort.coding.causes):
        for position, horizon in enumerate(scores.horizons):
            risk = scores.risk[:, cause, position].astype(np.float64)
            seen = scores.observed_risk[:, cause, position].astype(np.float64)
            rank = ranks_within_folds(risk, weight, scores.fold)
            brier = np.average(
                seen * (1 - 2 * risk) + risk**2, weights=weight
            )  # As an indicator is its square.
            areas.append((label, horizon, concordance(rank, weight * seen, weight * (1 - seen)), brier))
            fifth = np.minimum((GROUPS * rank).astype(int), GROUPS - 1)
            for group, each in enumerate(np.unique(fifth), start=1):
                rows = np.flatnonzero(fifth == each)
                pair = np.stack([risk[rows], seen[rows] - risk[rows]], axis=1)
                means = sampling.among(rows).ratio(pair, np.ones(len(rows)))
                predicted, gap = means.value
                error, size = np.sqrt(means.variance[1]), means.dof[1] + 1
                groups.append((label, horizon, group, size, predicted, predicted + gap, error))
    columns = ["cause", "horizon", "group", "effective_size", "predicted", "observed", "std_error"]
    return pd.DataFrame(groups, columns=columns), pd.DataFrame(
        areas, columns=[*columns[:2], "concordance", "brier"]
    )
