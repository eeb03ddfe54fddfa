"""Are the predicted effects the right size, and in the right order? The scores stand in for the true ones."""

from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from cutorch.inference.allowance import added_variance
from cutorch.inference.few_events import FEW_EVENTS
from cutorch.inference.heterogeneity.ranking import Ranking, read_score, with_score
from cutorch.inference.populations import Population
from cutorch.stats.sampling import Estimate, intervals

MEASURES = pd.Index(["slope", "intercept", "concordance"], name="measure")
GROUPS = 20  # Of predicted benefit, within which patients are paired.
NUDGE = 1e-6


def effect_calibration(population: Population, level: float, score: Any = None) -> pd.DataFrame:
    own = population if score is None else with_score(population, read_score(population.scores, score))
    return intervals(own.stack(lambda position: measures(Ranking(own, position))), level)


def measures(ranking: Ranking) -> pd.DataFrame:
    """The `MEASURES`, as `intervals` reads them."""
    population, slope, table = ranking.population, ranking.slope(), ranking.slope_table()
    centre = np.average(ranking.predicted, weights=population.mass)
    level = population.mean(ranking.scores - slope.value * population.member * ranking.predicted)
    intercept = Estimate(level.value, level.influence - centre * slope.influence, level.dof)
    added = centre**2 * (table["std_error"].to_numpy() ** 2 - slope.variance)
    added += added_variance(population, ranking.target, np.arange(len(population.mass)))
    return pd.concat([table, intercept.table(added), _concordance(ranking)]).set_axis(MEASURES)


def mean_excess(ranking: Ranking) -> pd.DataFrame:
    """The average effect less the mean prediction. The intercept extrapolates, and so is far less precise."""
    population = ranking.population
    excess = population.mean(ranking.scores - population.member * ranking.predicted)
    return excess.table(added_variance(population, ranking.target, np.arange(len(population.mass))))


def _concordance(ranking: Ranking) -> pd.DataFrame:
    """The mean of van Klaveren's concordance for benefit, over all pairings of like predictions.

    That needs only each arm's chance of the good outcome in each group, so it allows for censoring too.
    """
    population, target, estimand = ranking.population, ranking.target, ranking.target.estimand
    undefined = pd.DataFrame(np.nan, [0], ["estimate", "std_error", "dof"])
    if not estimand.probability or not estimand.benefit:
        return undefined
    levels = population.levels(population.scores.outcomes.index(target.outcome))[:, [0, target.arm]]
    share = population.mean(levels).value.mean()
    if len(levels) * min(share, 1 - share) < FEW_EVENTS:
        return undefined
    good = levels if estimand.benefit > 0 else population.member[:, None] - levels
    shares = (ranking.share_in(group, GROUPS) for group in range(GROUPS))
    chances = np.array(
        [population.sampling.weight * each @ good / (population.mass @ each) for each in shares]
    )
    held = chances.clip(0, 1)  # A mean of scores may leave that range.
    nudges = NUDGE * np.eye(chances.size).reshape(-1, *chances.shape)
    value = _of_pairs(held)
    slopes = np.reshape([(_of_pairs(held + each) - value) / NUDGE for each in nudges], chances.shape)
    influence = sum(
        GROUPS * ranking.share_in(group, GROUPS) * ((good - np.outer(population.member, chance)) @ slope)
        for group, (chance, slope) in enumerate(zip(chances, slopes, strict=True))
    )
    spread = population.mean(np.asarray(influence))
    return spread.table(ranking.between_folds(spread)).assign(estimate=value)


def _of_pairs(chances: Float[np.ndarray, "group 2"]) -> float:
    """Of two pairs whose observed benefits differ, the chance that the greater was predicted greater."""
    without, given = chances.T
    harmed, helped = without * (1 - given), given * (1 - without)
    kinds = np.stack([harmed, 1 - harmed - helped, helped], 1)
    greater = kinds @ np.tri(3, k=-1) @ kinds.T
    return float((np.triu(greater, 1).sum() + np.trace(greater) / 2) / max(greater.sum(), 1e-12))
