"""Variable importance: how far the predictions move when a covariate or encoder is replaced by another row's.

Half the mean squared change is Sobol's total effect. For an additive model it is the variance of the
covariate's own term.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from jaxtyping import Float

from cutorch.fitting.fit import Fit
from cutorch.inference.heterogeneity.ranking import RESOLUTION

PREDICTIONS = 24_000
"""About how many rows are predicted in all."""
FEWEST_ROWS, MOST_ROWS = 48, 1000
CELLS = 2**23
"""Rows by features in one call of the model."""
REFINED, PARTS = 32, 4
"""On a wide table, each round splits so many blocks of covariates into so many parts."""

Variances = Float[np.ndarray, "block target"]


def variable_importance(fit: Fit) -> pd.DataFrame:
    """The `spread` that each covariate brings to each predicted effect, and its `share` of the variance."""
    cohort, targets, random = fit.scores.cohort, fit.scores.targets, np.random.default_rng(0)
    covariates = len(fit.model.encoding.names)
    size = int(np.clip(PREDICTIONS // max(covariates, 1), FEWEST_ROWS, MOST_ROWS))
    players = fit.players(random.choice(len(cohort), 2 * size, p=cohort.weight / cohort.weight.sum()))
    own, other, sources = players.rows[:size], players.rows[size:], players.owner
    asked = [fit.model.predictor.targets.index(each) for each in targets]

    def predict(rows: np.ndarray) -> np.ndarray:
        return players.predict(rows)[:, asked]

    base, batch = np.asarray(predict(own), float), max(1, CELLS // max(own.size, 1))

    def total_effects(blocks: list[np.ndarray]) -> Variances:
        found = np.zeros((len(blocks), len(targets)))
        for first in range(0, len(blocks), batch):
            swapped = np.array([np.isin(sources, each) for each in blocks[first : first + batch]])
            moved = predict(np.where(swapped[:, None], other, own).reshape(len(swapped) * size, -1))
            found[first : first + batch] = ((moved.reshape(len(swapped), size, -1) - base) ** 2).mean(1) / 2
        return found

    tables = {}
    for target, each in zip(targets, _by_covariate(total_effects, len(players.names)).T, strict=True):
        each = np.where(each > (RESOLUTION * target.size) ** 2, each, 0)
        table = pd.DataFrame({"spread": np.sqrt(each), "share": each / (each.sum() or 1)}, [*players.names])
        tables[target.name] = table.sort_values("share", ascending=False, kind="stable")
    return pd.concat(tables, names=["estimand", "covariate"])


def _by_covariate(total_effects: Callable[[list[np.ndarray]], Variances], covariates: int) -> Variances:
    """One covariate at a time or, since that is quadratic in the columns, a wide table in blocks.

    A block's total effect is at least that of any member. So only the strongest blocks are split further,
    and the members of the others share their block's evenly.
    """
    everything = np.arange(covariates)
    if covariates * FEWEST_ROWS <= PREDICTIONS:
        return total_effects(list(everything[:, None]))
    blocks, found = np.array_split(everything, REFINED * PARTS), dict[int, np.ndarray]()
    while blocks:
        variances = total_effects(blocks)
        for block, variance in zip(blocks, variances, strict=True):
            found |= dict.fromkeys(block, variance / len(block))
        shares = (variances / np.maximum(variances.sum(0), 1e-300)).max(1)
        strongest = [blocks[each] for each in np.argsort(-shares) if len(blocks[each]) > 1][:REFINED]
        blocks = [part for each in strongest for part in np.array_split(each, min(PARTS, len(each)))]
    return np.array([found[each] for each in range(covariates)])
