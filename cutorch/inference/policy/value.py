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
from cutorch.core.findings import warn
from cutorch.fitting.model import Model
from cutorch.fitting.scores import Scores
from cutorch.inference.allowance import added_covariance
from cutorch.inference.heterogeneity.ranking import RESOLUTION, as_gain
from cutorch.inference.populations import Population
from cutorch.stats.sampling import check_level, intervals, joint_intervals


def find_aim(targets: Sequence[Target], estimand: object) -> Target:
    """The outcome that a policy is to improve. A policy chooses among all the arms, so its aim names none."""
    outcomes = {each.name: each for each in outcomes_of(targets)}
    if not isinstance(estimand, str) or estimand not in outcomes:
        raise InputError(f"There is no estimand {estimand!r} to improve. Choose from {', '.join(outcomes)}.")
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


def policy_value(population: Population, outcome: int) -> pd.DataFrame:
    """Of following the out-of-fold predictions, as `intervals` and `p_values` read it."""
    return _model_gains(population, outcome)[0]


def policy_values(population: Population, level: float) -> pd.DataFrame:
    check_level(level)
    outcomes = enumerate(population.scores.outcomes)
    tables = {each.name: gain_intervals(*_model_gains(population, place), level) for place, each in outcomes}
    return pd.concat(tables, names=["estimand"])


def _model_gains(population: Population, outcome: int) -> tuple[pd.DataFrame, np.ndarray]:
    scores, aim = population.scores, population.scores.outcomes[outcome]
    choice = best_arms(scores.effects, scores.targets, aim, RESOLUTION * aim.bound)
    out_of_fold = scores.fold is not None
    return gains(population, outcome, np.arange(len(choice)), choice, out_of_fold)


def gains(
    population: Population,
    outcome: int,
    rows: Int[np.ndarray, " row"],
    choice: Int[np.ndarray, " row"],
    out_of_fold: bool = False,
) -> tuple[pd.DataFrame, Float[np.ndarray, "arm arm"]]:
    """mean (φ_d − φ_a) among these rows, against each arm a for all; and the covariance of those gains."""
    cohort, aim = population.scores.cohort, population.scores.outcomes[outcome]
    sampling = population.sampling if len(rows) == len(cohort) else population.sampling.among(rows)
    levels, member, mass = population.levels(outcome)[rows], population.member[rows], population.mass[rows]
    chosen, shares = levels[np.arange(len(rows)), choice], np.bincount(choice, mass, cohort.arms) / mass.sum()
    found = sampling.ratio(aim.estimand.benefit * (chosen[:, None] - levels), member)
    added = _unseen(population, aim, rows, choice, shares)
    if out_of_fold:  # The choice of arm makes the folds covary: see `heterogeneity.ranking`.
        added += sampling.ratio(chosen - levels @ shares, member).variance
    table = found.table(np.diag(added))
    if cohort.arms == 2:
        table = table.assign(treated=shares[1]).set_axis(pd.Index(["none", "all"], name="versus"))
    else:
        table = table.assign(share=shares, value=sampling.ratio(chosen, member).value[0])
        table = table.set_axis(pd.Index(cohort.coding.arms, name="versus"))
    return as_gain(table, aim), found.covariance + added


def _unseen(
    population: Population, aim: Target, rows: np.ndarray, choice: np.ndarray, shares: np.ndarray
) -> Float[np.ndarray, "arm arm"]:
    """A gain is Σ over the arms d of share_d · (d less a, among the rows that are to have d)."""
    identity = np.eye(len(shares))
    total = np.zeros_like(identity)
    for arm in np.flatnonzero(shares):
        contrast = shares[arm] * (identity[arm] - identity)
        added = added_covariance(population, aim, rows[choice == arm])
        total += contrast @ added @ contrast.T
    return total


def gain_intervals(table: pd.DataFrame, covariance: np.ndarray, level: float) -> pd.DataFrame:
    """With several arms they hold all at once."""
    return intervals(table, level) if len(table) == 2 else joint_intervals(table, covariance, level)


def unsupported(scores: Scores) -> np.ndarray:
    """Whether each row is of a kind that some arm of the training data lacked."""
    if scores.support is None:
        return np.zeros(len(scores.cohort), bool)
    return scores.support.in_gap(scores.cohort.covariates)


def warn_of_gaps(scores: Scores) -> None:
    if scores.support is not None:
        scores.support.warn(scores.cohort.covariates)


def warn_of_parts(names: Sequence[str]) -> None:
    """Of separable effects in what reads as advice."""
    if names:
        warn(
            "separable",
            f"In {', '.join(names)}, to treat is to give one part of the treatment only. That is no advice "
            "on the treatment itself: one that kills by another cause lowers this one. Decide by the total "
            "effects.",
        )


def warn_of_no_direction(scores: Scores) -> None:
    if mixed := [each.name for each in scores.outcomes if not each.estimand.benefit]:
        warn(
            "no_direction",
            f"Good and bad events count alike in {', '.join(mixed)}, so neither more nor less is a gain, and "
            "those rows are NaN. Read the effects on each cause.",
        )
