"""What to do? The gain from giving each patient the arm that the model prefers, over one arm for all.

Gains are signed so that more is better: more survival, less of a bad event, or more of a good one.
"""

from collections.abc import Mapping, Sequence
from numbers import Real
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
from cutorch.inference.heterogeneity.relative import baseline_risk
from cutorch.inference.populations import Population
from cutorch.stats.ranks import ranks_within_folds
from cutorch.stats.sampling import intervals

THRESHOLDS = 41  # On a curve of net benefit.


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


def cost_of(threshold: Any, aim: Target, aims: Sequence[Target] = ()) -> float:
    """The least benefit that is worth treating for: one number, or a dict of them by the `aims`' names."""
    aims = aims or [aim]
    for name in threshold if isinstance(threshold, Mapping) else ():
        check_choice("estimand of threshold", name, [each.name for each in aims])
    if isinstance(threshold, Mapping):
        threshold, aims = threshold.get(aim.name, 0.0), [aim]
    if (
        isinstance(threshold, bool)
        or not isinstance(threshold, Real)
        or not 0 <= float(threshold) < max(each.bound for each in aims)
    ):
        raise InputError(
            f"threshold is {threshold!r}. Give the least benefit that outweighs the treatment's cost: 0 or "
            "more, in the effect's own unit, such as 0.02 for two percentage points."
        )
    return float(threshold)


def net_levels(population: Population, outcome: int, cost: float) -> Float[np.ndarray, "row arm"]:
    """Each arm's scores as gains, less the `cost` in every arm but the reference."""
    levels = population.scores.outcomes[outcome].estimand.benefit * population.levels(outcome)
    return levels - cost * np.outer(population.member, np.arange(levels.shape[1]) > 0)


def best_arms(
    effects: Float[np.ndarray, "row target"], targets: Sequence[Target], aim: Target, margin: float = 0.0
) -> Int[np.ndarray, " row"]:
    """The arm with the best predicted outcome: the reference, unless another leads it by over `margin`."""
    gains = aim.estimand.benefit * effects[:, [each.outcome == aim for each in targets]]
    return np.where(gains.max(1) > margin, 1 + gains.argmax(1), 0)


def recommend(model: Model, X: Any, estimand: str, threshold: float = 0.0) -> pd.Series:
    """Each patient's best arm, as the treatment column held it; missing for one who is not supported."""
    coding, targets = model.coding, model.predictor.targets
    if (aim := find_aim(targets, estimand)).estimand.separable:
        raise InputError(f"{estimand} is a separable effect, so it compares no two arms. Name a total one.")
    cost, effects = cost_of(threshold, aim), model.effects(X)
    arms = pd.Series(coding.given_arms, name=coding.treatment)
    best = arms.iloc[best_arms(effects.to_numpy(), targets, aim, cost)].set_axis(effects.index)
    return best.where(model.like_training(X).to_numpy())


def policy_value(
    population: Population, outcome: int, level: float | None = None, cost: float = 0.0
) -> pd.DataFrame:
    """The `gains` from following the out-of-fold predictions."""
    scores, aim = population.scores, population.scores.outcomes[outcome]
    choice = best_arms(scores.effects, scores.targets, aim, cost + RESOLUTION * aim.size)
    return gains(population, outcome, np.arange(len(choice)), choice, level, cost, scores.fold is not None)


def policy_values(population: Population, level: float, threshold: Any = 0.0) -> pd.DataFrame:
    """An outcome that cannot hold the threshold, as a risk cannot hold 30 days, is left out."""
    aims = population.scores.outcomes
    tables = {
        aim.name: policy_value(population, place, level, cost)
        for place, aim in enumerate(aims)
        if (cost := cost_of(threshold, aim, aims)) < aim.bound
    }
    return pd.concat(tables, names=["estimand"])


def net_benefits(population: Population, position: int) -> pd.DataFrame:
    """By threshold: the mean gain over treating nobody, less the threshold for each patient who is treated.

    The `model` treats those who are predicted to gain more than it. By `risk`, as many are treated.
    """
    scores, mass = population.scores, population.mass / population.mass.sum()
    target = scores.targets[position]
    predicted = target.estimand.benefit * scores.effects[:, position]
    gain = target.estimand.benefit * population.influence(position) * population.sampling.weight
    safer = ranks_within_folds(baseline_risk(scores, target), mass.clip(0), scores.fold)
    top = np.quantile(np.abs(predicted), 0.95) or RESOLUTION * target.size
    rows = {}
    for threshold in np.linspace(0, float(f"{1.3 * top:.1g}"), THRESHOLDS):
        chosen = predicted > threshold
        choices = {"model": chosen, "risk": safer > 1 - mass @ chosen, "everyone": np.ones(len(mass))}
        net = gain / population.mass.sum() - threshold * mass
        rows[threshold] = {name: net @ each for name, each in choices.items()} | {"no one": 0.0}
    return pd.DataFrame(rows).T.rename_axis("threshold")


def gains(
    population: Population,
    outcome: int,
    rows: Int[np.ndarray, " row"],
    choice: Int[np.ndarray, " row"],
    level: float | None,
    cost: float = 0.0,
    out_of_fold: bool = False,
) -> pd.DataFrame:
    """mean (φ_d − φ_a) among these rows, against each arm a for all. With no `level`, as `p_values` reads it.

    With several arms the intervals hold all at once.
    """
    cohort, aim = population.scores.cohort, population.scores.outcomes[outcome]
    sampling, identity = population.sampling.among(rows), np.eye(cohort.arms)
    levels, member, mass = population.levels(outcome)[rows], population.member[rows], population.mass[rows]
    chosen, shares = levels[np.arange(len(rows)), choice], np.bincount(choice, mass, cohort.arms) / mass.sum()
    net = net_levels(population, outcome, cost)[rows]
    found = sampling.ratio(np.take_along_axis(net, choice[:, None], 1) - net, member)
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
