"""How far a confounder that was not measured could move an average effect.

It explains a share c_y of the uncensored outcome's residual variance σ², and a share c_d of the mean square
ν² of the weights. The bias is then at most κ σ ν, with the strength κ = √(c_y c_d / (1 − c_d)).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy import optimize

from cutorch.core.errors import InputError
from cutorch.core.findings import warn
from cutorch.core.wording import listed
from cutorch.fitting.scores import Scores
from cutorch.inference.heterogeneity.subgroups import BINS, Subgroups
from cutorch.inference.populations import Population
from cutorch.inference.queries import BOUNDS
from cutorch.inference.sensitivity.benchmark_covariates import Benchmarks
from cutorch.stats.arrays import own_arm
from cutorch.stats.sampling import quantile

DEFAULT_SHARE = 0.03
"""Of the outcome and of the treatment, if none is given: DoubleML's."""
LEAST_VARIANCE = 1e-12
MOST_BENCHMARKS = 3
refusal = BOUNDS.refusal_of_totals


def strength(outcome: float, treatment: float) -> float:
    """The strength κ of a confounder with these shares; infinite once c_d reaches 1."""
    return float(np.sqrt(min(outcome, 1) * treatment / (1 - treatment))) if treatment < 1 else np.inf


def multiple(kappa: float, outcome: float, treatment: float) -> float:
    """The k at which the shares k c_y and k c_d have this strength: k² c_y c_d = κ² (1 − k c_d)."""
    if kappa == 0 or outcome * treatment == 0:
        return np.inf if kappa else 0.0
    times = 2 * kappa / (kappa * treatment + np.sqrt((kappa * treatment) ** 2 + 4 * outcome * treatment))
    # Once it explains all of the outcome, only its share of the treatment can grow.
    return float(times if times * outcome <= 1 else kappa**2 / (1 + kappa**2) / treatment)


@dataclass(frozen=True)
class BiasBound:
    """What the bounds on one effect rest on: θ, σ² and ν², and the covariance of their estimates."""

    moments: Float[np.ndarray, " 3"]
    covariance: Float[np.ndarray, "3 3"]
    dof: float

    @property
    def scale(self) -> float:
        return float(np.sqrt(self.moments[1:].prod()))

    def bounds(self, kappa: float, level: float) -> dict[str, float]:
        """The bounds θ ± κ σ ν, and the far end of each one's own interval."""
        (effect, sigma2, nu2), sides = self.moments, np.array([-1, 1])
        ends = wider = sides * np.inf
        if np.isfinite(kappa):
            ends = effect + sides * kappa * self.scale
            gradient = np.c_[[1, 1], np.outer(sides, [nu2, sigma2]) * kappa / (2 * self.scale)]
            error = np.sqrt(np.einsum("si,ij,sj->s", gradient, self.covariance, gradient).clip(0))
            error = error if self.dof > 0 else np.inf
            wider = ends + sides * quantile((1 + level) / 2, self.dof) * error
        return {"lower_bound": ends[0], "upper_bound": ends[1], "lower": wider[0], "upper": wider[1]}

    def undoing(self, level: float) -> tuple[float, float]:
        """The least κ that takes the estimate to 0, and the least that takes its interval there."""
        most = abs(self.moments[0]) / self.scale

        def clearance(kappa: float) -> float:
            ends = self.bounds(kappa, level)
            return max(ends["lower"], -ends["upper"])

        return most, optimize.brentq(clearance, 0, most) if clearance(0) > 0 else 0.0

    def robustness(self, level: float) -> dict[str, float]:
        """The c_y = c_d that does so: (√(F² + 4 F) − F) / 2, with F = κ²."""
        estimate, interval = (multiple(kappa, 1, 1) for kappa in self.undoing(level))
        return {"robustness": estimate, "robustness_interval": interval}

    def multiples(self, outcome: float, treatment: float, level: float) -> dict[str, float]:
        """How many times as strong as these shares a confounder must be to do so."""
        estimate, interval = (multiple(kappa, outcome, treatment) for kappa in self.undoing(level))
        return {"times": estimate, "times_interval": interval}


def bias_bounds(subgroups: Subgroups, position: int) -> dict[str, BiasBound]:
    """The bound in each group that has an effect. The population must be everyone."""
    scores, population, found = subgroups.population.scores, subgroups.population, {}
    assert population.name == "all"
    moments = np.mean([_row_moments(each, position) for each in population.imputed or [population]], 0)
    parts = subgroups.groups.items(), subgroups.within, subgroups.added(position), subgroups.usable(position)
    for (label, rows), sampling, added, usable in zip(*parts, strict=True):
        if not usable:
            continue
        values = moments[rows]
        if sampling.weight @ values[:, 2] <= 0:
            values[:, 2] = population.balance[rows] ** 2
            warn(
                "rough_bounds",
                "The bounds for unmeasured confounding are rough, since a few rows have extreme inverse "
                "propensity weights. Keep to patients who could have had either arm.",
            )
        means = sampling.ratio(values, np.broadcast_to(1.0, len(rows)))
        least = np.maximum(means.value, [-np.inf, LEAST_VARIANCE, 0])
        covariance = means.covariance + np.diag([added, 0, 0])
        dof = np.inf if scores.cohort.cluster is None else means.dof[0]
        found[label] = BiasBound(least, covariance, dof)
    return found


def _row_moments(population: Population, position: int) -> np.ndarray:
    """Each row's influence values of the effect, of σ² and of ν²."""
    scores = population.scores
    assert scores.residual_square is not None
    square = population.balance / own_arm(scores.propensity, 1 - scores.cohort.arm)
    return np.c_[
        population.influence(position),
        scores.residual_square[:, position],
        2 * square - population.balance**2,
    ]


def bias_bound(scores: Scores, position: int) -> BiasBound:
    """The bound on one target's effect for everyone."""
    return bias_bounds(Subgroups(Population.of(scores, "all")), position)["all"]


def strongest_benchmarks(scores: Scores, position: int, level: float) -> list[dict]:
    """The strongest first: their `covariates`, their shares `outcome` and `treatment`, and `multiples`."""
    if not scores.cohort.x.shape[1]:
        return []
    bound, benchmarks, found = bias_bound(scores, position), Benchmarks(scores), []
    for group in benchmarks.likely_strongest(position, MOST_BENCHMARKS + 1):
        shares = {"outcome": benchmarks.outcome(group)[position], "treatment": benchmarks.treatment(group)}
        names = [benchmarks.names[each] for each in group]
        found.append({"covariates": names, **shares, **bound.multiples(**shares, level=level)})
    return sorted(found, key=lambda each: each["times"])[:MOST_BENCHMARKS]


def confounding_bounds(
    scores: Scores,
    outcome: float | None,
    treatment: float | None,
    benchmark: object,
    column: object,
    bins: int | Sequence[float],
    population: str,
    level: float,
) -> pd.DataFrame:
    """The table of `Analysis.confounding_bounds`."""
    scores = BOUNDS.total_effects(scores)
    everyone, tables = Population.of(scores, population), {}
    if everyone.name != "all":
        raise InputError(
            f"target is {population!r}, and bounds under a hidden confounder have a form only for 'all': "
            "everyone in the cohort, or in a subgroup of it."
        )
    if column is None and not (isinstance(bins, int) and bins == BINS):
        raise InputError("bins cuts the column that subgroups names, and none was named. Give subgroups too.")
    outcomes, treatment, times = _shares(scores, outcome, treatment, benchmark)
    subgroups = Subgroups(everyone)
    if column is not None:
        subgroups = Subgroups.by(everyone, column, bins)
        subgroups.warn_if_thin(column)
    for position, (target, share) in enumerate(zip(scores.targets, outcomes, strict=True)):
        for label, each in bias_bounds(subgroups, position).items():
            tables[target.name, label] = (
                {"estimate": each.moments[0]}
                | each.bounds(strength(times * share, times * treatment), level)
                | each.robustness(level)
                | {"outcome": min(times * share, 1), "treatment": min(times * treatment, 1)}
                | ({} if benchmark is None else each.multiples(share, treatment, level))
            )
    names = [target.name for target in scores.targets]
    index = pd.MultiIndex.from_product([names, subgroups.index], names=["estimand", "group"])
    table = pd.DataFrame([tables.get(key, {"estimate": np.nan}) for key in index], index)
    return table.droplevel("group") if column is None else table


def _shares(
    scores: Scores, outcome: float | None, treatment: float | None, benchmark: object
) -> tuple[np.ndarray, float, float]:
    """Each target's c_y; c_d; and the multiple of them that was asked for."""
    if benchmark is None:
        outcome, treatment = _share("outcome", outcome), _share("treatment", treatment)
        return np.full(len(scores.targets), outcome), treatment, 1.0
    if outcome is not None or treatment is not None:
        raise InputError(
            "A benchmark sets the confounder's strength, so outcome and treatment cannot be given too. For "
            "one twice as strong as age, say benchmark={'age': 2}."
        )
    names = list(benchmark) if pd.api.types.is_list_like(benchmark) else [benchmark]  # type: ignore[call-overload]
    times = list(benchmark.values()) if isinstance(benchmark, Mapping) else [1.0]
    if not names or not all(_is_number(each) and each == times[0] and 0 < each < np.inf for each in times):
        raise InputError(
            f"benchmark is {benchmark!r}. Give a covariate, a list of covariates that count as one, or a "
            "dict of these with one multiple above 0, such as {'age': 2}."
        )
    benchmarks = Benchmarks(scores, names)
    if proxies := [benchmarks.names[each] for each in benchmarks.proxies(benchmarks.named)]:
        warn(
            "benchmark",
            f"The benchmark {listed(names)} is correlated with {listed(proxies)}, and stands only for what "
            "it adds to them. For a confounder as strong as them all, give them in benchmark as one list.",
            proxies,
        )
    return benchmarks.outcome(benchmarks.named), benchmarks.treatment(benchmarks.named), float(times[0])


def _share(name: str, value: float | None) -> float:
    if value is None:
        return DEFAULT_SHARE
    if not _is_number(value) or not 0 <= value <= 1 or (name == "treatment" and value == 1):
        raise InputError(
            f"{name} is {value!r}. Give the share that a confounder explains, from 0 to below 1, as in 0.05."
        )
    return float(value)


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)
