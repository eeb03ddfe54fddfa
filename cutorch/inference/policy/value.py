"""What to do? The gain from giving each patient the arm that the model prefers, over one arm for all.

Gains are signed so that more is better: more survival, less of a bad event, or more of a good one.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from cutorch.core.errors import InputError
from cutorch.core.estimands import Target, outcomes_of
from cutorch.core.settings import check_choice
from cutorch.fitting.model import Model
from cutorch.fitting.scores import Scores
from cutorch.inference.allowance import added_covariance
from cutorch.inference.heterogeneity.ranking import RESOLUTION, as_gain
from cutorch.inference.populations import Population
from cutorch.stats.sampling import intervals


def find_aim(targets: Sequence[Target], estimand: str) -> Target:
    """The outcome that a policy is to improve. A policy chooses among all the arms, so its aim names none."""
    outcomes = {each.name: each for each in outcomes_of(targets)}
    check_choice("estimand", estimand, outcomes)
    if not outcomes[estimand].estimand.benefit:
        raise InputError(
            f"{estimand} counts good and bad events alike, so neither more nor less is better. Name the "
            "effect on one cause."
        )
    return outcomes[estimand]


def best_arms(
    effects: Float[np.ndarray, "row target"], targets: Sequence[Target], aim: Target, margin: float = 0.0
) -> Int[np.ndarray, " row"]:
    """The arm with the best predicted outcome: the reference, unless another leads it by over `margin`."""
    gains = aim.estimand.benefit * effects[:, [each.outcome == aim for each in targets]]
    return np.where(gains.max(1) > margin, 1 + gains.argmax(1), 0)


def recommend(model: Model, X: Any, estimand: str) -> pd.Series:
    """Each patient's best arm, as the treatment column held it; missing for one who is not supported."""
    coding, targets = model.coding, model.predictor.targets
    if (aim := find_aim(targets, estimand)).estimand.separable:
        raise InputError(f"{estimand} is a separable effect, so it compares no two arms. Name a total one.")
    effects = model.effects(X)
    arms = pd.Series(coding.given_arms, name=coding.treatment)
    best = arms.iloc[best_arms(effects.to_numpy(), targets, aim)].set_axis(effects.index)
    return best.where(model.like_training(X).to_numpy())


def policy_value(population: Population, outcome: int, level: float | None = None) -> pd.DataFrame:
    """The `gains` from following the out-of-fold predictions."""
    scores, aim = population.scores, population.scores.outcomes[outcome]
    choice = best_arms(scores.effects, scores.targets, aim, RESOLUTION * aim.size)
    return gains(population, outcome, np.arange(len(choice)), choice, level, scores.fold is not None)


def policy_values(population: Population, level: float) -> pd.DataFrame:
    outcomes = enumerate(population.scores.outcomes)
    tables = {aim.name: policy_value(population, place, level) for place, aim in outcomes}
    return pd.concat(tables, names=["estimand"])


def gains(
    population: Population,
    outcome: int,
    rows: Int[np.ndarray, " row"],
    choice: Int[np.ndarray, " row"],
    level: float | None,
    out_of_fold: bool = False,
) -> pd.DataFrame:
    """mean (φ_d − φ_a) among these rows, against each arm a for all. With no `level`, as `p_values` reads it.

    With several arms the intervals hold all at once.
    """
    cohort, aim = population.scores.cohort, population.scores.outcomes[outcome]
    sampling, identity = population.sampling.among(rows), np.eye(cohort.arms)
    levels, member, mass = population.levels(outcome)[rows], population.member[rows], population.mass[rows]
    chosen, shares = levels[np.arange(len(rows)), choice], np.bincount(choice, mass, cohort.arms) / mass.sum()
    found = sampling.ratio(aim.estimand.benefit * (chosen[:, None] - levels), member)
    added = np.zeros_like(identity)
    for arm in np.flatnonzero(shares):  # A gain is Σ_d share_d · (d less a, among those who are to have d).
        contrast = shares[arm] * (identity[arm] - identity)
        added += contrast @ added_covariance(population, aim, rows[choice == arm]) @ contrast.T
    if out_of_fold:  # The choice of arm makes the folds covary: see `heterogeneity.ranking`.
        added += sampling.ratio(chosen - levels @ shares, member).variance
    table, two = found.table(np.diag(added)), cohort.arms == 2
    table = table.set_axis(pd.Index(["none", "all"] if two else cohort.coding.arms, name="versus"))
    if two:
        table["treated"] = shares[1]
    else:
        table = table.assign(share=shares, value=sampling.ratio(chosen, member).value[0])
    table = as_gain(table, aim)
    return table if level is None else intervals(table, level, None if two else found.covariance + added)


def unsupported(scores: Scores) -> np.ndarray:
    """Whether each row is of a kind that some arm of the training data lacked."""
    if scores.support is None:
        return np.zeros(len(scores.cohort), bool)
    return scores.support.in_gap(scores.cohort.covariates)
