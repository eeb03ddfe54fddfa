"""Informative censoring: the average effects under a hazard ratio δ, and their tipping points.

After a censoring, a cause's hazard is δ times that of like patients who are still followed.
"""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Real

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy.interpolate import CubicSpline

from cutorch.core.errors import InputError
from cutorch.core.estimands import Target
from cutorch.core.findings import warn
from cutorch.core.wording import listed
from cutorch.fitting import scoring
from cutorch.fitting.fit import Fit
from cutorch.fitting.scores import Scores
from cutorch.inference.average.effects import Averages, averages, pooled
from cutorch.inference.populations import ARMS, Population, arm_names, find_label, narrowed
from cutorch.inference.queries import DROPOUT
from cutorch.stats.arrays import sample_of

LARGEST = 1e6
"""No δ is beyond this or its inverse: single precision holds no more."""
SEARCHED = 10 ** (np.arange(-6, 7) / 6)
"""An effect is smooth in log δ, so a spline through these gives it everywhere from 1/10 to 10."""
MOST_ROWS = 50_000
"""Enough to show how far δ moves an effect, to about a hundredth of that move."""
refusal = DROPOUT.refusal_of_totals


def under_dropout(fit: Fit, delta: float, arm: object, causes: object, target: str) -> Averages:
    """The averages if δ holds in these arms and for these causes."""
    if fit.scores.imputed:
        return pooled([under_dropout(each, delta, arm, causes, target) for each in fit.completed])
    scores = DROPOUT.total_effects(fit.scores)
    if isinstance(delta, bool) or not isinstance(delta, Real) or not 1 / LARGEST <= float(delta) <= LARGEST:
        raise InputError(
            f"delta is {delta!r}. Give a ratio of hazards above 0: 2 if those who are censored then have "
            "events twice as fast as those who stay."
        )
    population, labels = Population.of(scores, target), scores.cohort.coding.arms
    cases = _cases(scores, [delta], causes)
    arms = _chosen(labels, arm, "arm", ARMS if len(labels) == 2 else ())
    if delta == 1:
        return averages(population)
    warn_of_cancelling(scores, causes)
    mean, correction = scores.mean.copy(), scores.correction.copy()
    for each in arms:
        tilted = scoring.under_dropout(fit.nuisances, scores.outcomes, each, cases)
        mean[:, each], correction[:, each] = (part[:, 0] for part in tilted)
    return averages(replace(population, scores=replace(scores, mean=mean, correction=correction)))


def effects_by_delta(
    fit: Fit,
    target: str,
    level: float,
    causes: object = None,
    deltas: Sequence[float] | np.ndarray = SEARCHED,
    most_rows: int = MOST_ROWS,
) -> pd.DataFrame:
    """The effects by `estimand`, `arm` and `delta`, with δ in one arm at a time; 1 is always among them.

    With more rows than `most_rows`, a sample shows how far δ moves the whole cohort's means and variances.
    """
    scores, others = DROPOUT.total_effects(fit.scores), np.setdiff1d(deltas, [1])
    found = [_moved(each, target, causes, others, most_rows) for each in fit.completed]
    tables = {key: pooled([each[key] for each in found]).effects(level) for key in found[0]}
    names = arm_names(scores.cohort.coding.arms)
    pairs = [(target.name, names[arm]) for target in scores.targets for arm in (0, target.arm)]
    keys = [(*pair, delta) for pair in pairs for delta in np.union1d(others, [1.0])]
    return pd.concat(tables, names=["arm", "delta"]).reorder_levels(["estimand", "arm", "delta"]).loc[keys]


def _moved(
    fit: Fit, target: str, causes: object, others: np.ndarray, most_rows: int
) -> dict[tuple[str, float], Averages]:
    """The averages by arm and δ."""
    scores = narrowed(fit.scores, [each for each in fit.scores.targets if not each.estimand.separable])
    population, cohort = Population.of(scores, target), scores.cohort
    rows = sample_of(len(cohort), most_rows)
    sampling, member, plain = population.sampling.among(rows), population.member[rows], averages(population)
    levels = population.tilted(scores.mean[rows], scores.correction[rows], rows)
    before = [sampling.ratio(each, member) for each in np.moveaxis(levels, -1, 0)]
    tables, by_cause, names = {}, _cases(scores, others, causes), arm_names(cohort.coding.arms)
    for arm, name in enumerate(names):
        mean, correction = scoring.under_dropout(fit.nuisances, scores.outcomes, arm, by_cause, rows)
        cases = population.tilted(mean, correction, rows)
        tables[name, 1.0], changed = plain, levels.copy()
        for case, delta in enumerate(others):
            changed[:, arm], moved = cases[:, case], []
            for position, (means, old) in enumerate(zip(plain, before, strict=True)):
                new = sampling.ratio(changed[:, :, position], member)
                covariance = means.covariance + (new.covariance - old.covariance) * len(rows) / len(cohort)
                moved.append(replace(means, value=means.value + new.value - old.value, covariance=covariance))
            tables[name, delta] = replace(plain, outcomes=tuple(moved))
    return tables


def tipping_points(effects: pd.DataFrame) -> pd.DataFrame:
    """The δ nearest to 1 at which each interval, and each estimate, of `effects_by_delta` reaches 0.

    It is 1 where the interval holds 0 already, and NaN where none of those searched will do.
    """
    found = {}
    for key, curve in effects.groupby(["estimand", "arm"], sort=False):
        curve = curve.droplevel(["estimand", "arm"])
        edge = curve["lower"] if curve["estimate"][1.0] > 0 else -curve["upper"]
        found[key] = _nearest_zero(edge) if edge[1.0] > 0 else 1.0, _nearest_zero(curve["estimate"])
    index = pd.MultiIndex.from_tuples(list(found), names=["estimand", "arm"])
    return pd.DataFrame(found.values(), index, ["delta", "delta_estimate"])


def one_way_causes(scores: Scores, target: Target) -> list[list[str]]:
    """The sets of causes whose hazards all move this outcome the same way, and so cannot cancel."""
    labels, own = list(scores.cohort.coding.causes), target.estimand.cause
    if own is None or len(labels) == 1:
        return [labels]
    return [[labels[own]], labels[:own] + labels[own + 1 :]]


def warn_of_cancelling(scores: Scores, causes: object) -> None:
    """Warn that a δ on all causes hardly moves the risk of one, as more of one means less of another."""
    totals = (each for each in scores.outcomes if not each.estimand.separable)
    if causes is None and (split := [each for each in totals if len(one_way_causes(scores, each)) > 1]):
        warn(
            "all_causes",
            "With delta on all causes at once, their changes partly cancel in "
            f"{listed(each.name for each in split)}, which then look safer from dropout than they are. Try "
            f"each cause alone, as with causes={one_way_causes(scores, split[0])[0]}.",
        )


def _nearest_zero(values: pd.Series) -> float:
    roots = CubicSpline(np.log(values.index), values).roots(extrapolate=False)
    return float(np.exp(min(roots[np.isfinite(roots)], key=abs, default=np.nan)))


def _cases(
    scores: Scores, deltas: Sequence[float] | np.ndarray, causes: object
) -> Float[np.ndarray, "case cause"]:
    labels = scores.cohort.coding.causes
    touched = np.isin(np.arange(len(labels)), _chosen(labels, causes, "A cause"))
    return np.where(touched, np.array(deltas, float)[:, None], 1.0)


def _chosen(labels: Sequence[str], given: object, argument: str, aliases: Sequence[str] = ()) -> list[int]:
    """The positions of one label or several; None is all."""
    if given is None:
        return list(range(len(labels)))
    wanted = list(given) if pd.api.types.is_list_like(given) else [given]  # type: ignore[call-overload]
    return sorted({find_label(labels, each, argument, aliases) for each in wanted or [given]})
