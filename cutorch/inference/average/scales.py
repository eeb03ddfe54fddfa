"""The scales that clinicians use: ratios, E-values and the number needed to treat."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from cutorch.core.estimands import Target
from cutorch.core.findings import warn
from cutorch.core.settings import check_choice
from cutorch.fitting.fit import Fit
from cutorch.inference.average.effects import Averages, Means, averages, pooled
from cutorch.inference.populations import Population, narrowed
from cutorch.stats.sampling import intervals

DIRECTIONS = {1: ("benefit", "harm"), -1: ("harm", "benefit"), 0: ("more", "fewer")}
"""By an estimand's `benefit`: the words for a positive effect and for a negative one."""


def on_scale(found: Averages, scale: str, level: float, reference: object) -> pd.DataFrame:
    """The table of effects as differences or as ratios, with a warning of any ratio that is missing."""
    check_choice("scale", scale, ("difference", "ratio"))
    if scale == "difference":
        return found.effects(level, reference)
    table = ratios(found, level, reference)
    if len(undefined := table.index[table["estimate"].isna()]):
        warn(
            "no_ratio",
            f"There is no ratio for {', '.join(undefined)}: the interval of an arm's mean reaches 0, so it "
            "is NaN. Read the difference, or choose another horizon.",
        )
    return table


def ratios(found: Averages, level: float, reference: object = None) -> pd.DataFrame:
    """Each world's mean over the reference's. `std_error` is that of the logarithm.

    A ratio is NaN where either mean's own interval reaches 0.
    """
    return pd.concat(_ratios(each, level, found.position(reference)) for each in found)


def _ratios(means: Means, level: float, reference: int) -> pd.DataFrame:
    clear = means.levels(level)["lower"].to_numpy() > 0
    value, defined = np.where(clear, means.value, 1), np.delete(clear, reference) & clear[reference]
    logs = replace(means, value=np.log(value), covariance=means.covariance / np.outer(value, value))
    table, covariance = logs.contrasts(reference)
    table = intervals(table, level, covariance * np.outer(defined, defined))
    table[~defined] = np.nan
    table[["estimate", "lower", "upper"]] = np.exp(table[["estimate", "lower", "upper"]])
    nearest = np.clip(1, table["lower"], table["upper"])
    for name, ratio in {"e_value": table["estimate"], "e_value_interval": nearest}.items():
        table[name] = np.nan if means.in_time or means.separable else e_value(np.asarray(ratio))
    return table


def e_value(ratio: np.ndarray) -> np.ndarray:
    """The E-value RR + √(RR (RR − 1)), of the ratio or its inverse, whichever is at least 1."""
    ratio = np.maximum(ratio, 1 / ratio)
    return ratio + np.sqrt(ratio * (ratio - 1))


def probability_of(target: Target) -> Target:
    """What an area is under: survival for an RMST, the incidence for an RMTL, or a count."""
    name = re.sub("^rmtl", "cif", target.estimand.name)
    name = {"rmst": "survival", "count_area": "count"}.get(name, name)
    return replace(target, estimand=replace(target.estimand, name=name, in_time=False))


def probabilities(fit: Fit, targets: Sequence[Target], population: str) -> Averages:
    """The averages of each target's `probability_of`, from the hazards again if they were not asked for."""
    wanted = tuple(dict.fromkeys(map(probability_of, targets)))
    if set(wanted) <= set(fit.scores.targets):
        return averages(Population.of(narrowed(fit.scores, wanted), population))
    if fit.scores.imputed:
        return pooled([probabilities(each, targets, population) for each in fit.completed])
    return averages(Population.of(fit.rescored(dict.fromkeys(each.outcome for each in wanted)), population))


def number_needed_to_treat(found: Averages, level: float, reference: object = None) -> pd.DataFrame:
    """The inverse of each effect on a probability. `upper` is infinite where its interval holds 0."""
    rows = {}
    for means in (each for each in found if each.probability):
        for name, effect in replace(found, outcomes=(means,)).effects(level, reference).iterrows():
            rows[name] = _needed(effect["estimate"], effect["lower"], effect["upper"], means.benefit)
    columns = ["estimate", "lower", "upper", "to", "interval"]
    return pd.DataFrame(rows.values(), pd.Index(rows, name="estimand"), columns)


def _needed(effect: float, lower: float, upper: float, benefit: int) -> tuple[float, float, float, str, str]:
    side = 1 if effect >= 0 else -1
    to, against = DIRECTIONS[benefit][::side]
    near, far = sorted([side * lower, side * upper])
    with np.errstate(divide="ignore"):
        number, least, other = 1 / np.abs([effect, far, near])
    if near > 0:
        return number, least, other, to, f"{to} {_written(least)} to {_written(other)}"
    ends = [f"{to} {_written(least)}", f"{against} {_written(other)}"]
    return number, least, np.inf, to, " to ∞ to ".join(ends[:: -1 if to == "harm" else 1])


def _written(number: float) -> str:
    return "∞" if np.isinf(number) else f"{number:,.{int(number < 10)}f}"
