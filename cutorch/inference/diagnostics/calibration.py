"""Do the out-of-fold hazards predict what happened, and was anyone still followed to see it?

The CUT of a cause's incidence has the mean of the uncensored outcome, so it stands in for that outcome.
"""

import numpy as np
import pandas as pd
from jaxtyping import Bool
from scipy import special

from cutorch.fitting.scores import Scores
from cutorch.inference.followers import Followers, numbers_at_risk
from cutorch.inference.populations import arm_names
from cutorch.stats.arrays import PerRow, sample_of
from cutorch.stats.ranks import concordance, fold_rows, ranks, ranks_within_folds
from cutorch.stats.regression import with_intercept
from cutorch.stats.sampling import Estimate, Sampling, intervals

GROUPS = 5
LEAST_CHANCE = 0.05
MEASURES = ("concordance", "observed_to_expected", "slope")
MOST_ROWS = 200_000  # On which the slope, and the spread of the concordance, are measured.
MARGIN, NEWTON_STEPS = 1e-6, 15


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
    """Observed incidence by fifths of predicted risk, and measures of the whole at each horizon.

    Rows are ranked within their fold, whose predictions are high just when its own outcomes are low.
    """
    groups, areas, weight = [], [], sampling.weight
    for cause, label in enumerate(scores.cohort.coding.causes):
        for position, horizon in enumerate(scores.horizons):
            risk = scores.risk[:, cause, position].astype(np.float64)
            seen = scores.observed_risk[:, cause, position].astype(np.float64)
            rank = ranks_within_folds(risk, weight, scores.fold)
            areas.append({"cause": label, "horizon": horizon} | _measures(scores, sampling, risk, seen, rank))
            fifth = np.minimum((GROUPS * rank).astype(int), GROUPS - 1)
            for group, each in enumerate(np.unique(fifth), start=1):
                rows = np.flatnonzero(fifth == each)
                pair = np.stack([risk[rows], seen[rows] - risk[rows]], axis=1)
                means = sampling.among(rows).ratio(pair, np.ones(len(rows)))
                predicted, gap = means.value
                error, size = np.sqrt(means.variance[1]), means.dof[1] + 1
                groups.append((label, horizon, group, size, predicted, predicted + gap, error))
    columns = ["cause", "horizon", "group", "effective_size", "predicted", "observed", "std_error"]
    return pd.DataFrame(groups, columns=columns), pd.DataFrame(areas)


def _measures(
    scores: Scores, sampling: Sampling, risk: PerRow, seen: PerRow, rank: PerRow
) -> dict[str, float]:
    """Each of the `MEASURES` with the ends of its 95% interval, and the Brier score."""
    weight, rows = sampling.weight, sample_of(len(risk), MOST_ROWS)
    area, some = concordance(rank, weight * seen, weight * (1 - seen)), sampling.among(rows)
    found = {"brier": float(np.average(seen * (1 - 2 * risk) + risk**2, weights=weight))}
    tables = dict.fromkeys(MEASURES, pd.DataFrame(np.nan, [0], ["estimate", "std_error", "dof"]))
    if not np.isnan(area):
        odds = special.logit(risk[rows].clip(MARGIN, 1 - MARGIN))
        for own in fold_rows(None if scores.fold is None else scores.fold[rows], len(rows)):
            odds[own] -= odds[own].mean()
        spread = some.ratio(_placements(rank[rows], seen[rows], some.weight, area), np.ones(len(rows)))
        tables |= {
            "concordance": spread.table().assign(estimate=area),
            "observed_to_expected": sampling.ratio(seen, risk).table(),
            "slope": _slope(odds, seen[rows], some).table(),
        }
    table = intervals(pd.concat(tables).droplevel(1), 0.95)
    for name, row in table.iterrows():
        found |= {str(name): row["estimate"], f"{name}_lower": row["lower"], f"{name}_upper": row["upper"]}
    return dict(sorted(found.items(), key=lambda item: item[0] == "brier"))


def _placements(rank: PerRow, seen: PerRow, weight: PerRow, area: float) -> PerRow:
    """DeLong's influence values of the area under the ROC curve."""
    share = np.average(seen, weights=weight).clip(MARGIN, 1 - MARGIN)
    as_case, as_control = ranks(rank, weight * (1 - seen)) - area, 1 - ranks(rank, weight * seen) - area
    return seen * as_case / share + (1 - seen) * as_control / (1 - share)


def _slope(odds: PerRow, seen: PerRow, sampling: Sampling) -> Estimate:
    """That of a logistic regression on the predicted log odds; NaN where they do not vary."""
    design, slopes = with_intercept(odds[:, None]), np.zeros(2)
    for _ in range(NEWTON_STEPS):
        fitted = special.expit(design @ slopes)
        mass = sampling.weight * fitted * (1 - fitted)
        pull = design @ np.linalg.pinv((design.T * mass) @ design / sampling.weight.sum(), 1e-10, True)
        step = sampling.ratio(pull * (seen - fitted)[:, None], np.ones(len(seen)))
        slopes += step.value.clip(-1, 1)
        if settled := np.abs(step.value).max() < 1e-4:
            break
    value = slopes[1:] if settled and odds.std() > MARGIN else np.full(1, np.nan)
    return Estimate(value, step.influence[:, 1:], step.dof[1:])
