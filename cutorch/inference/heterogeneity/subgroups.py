"""The effect in groups of patients, and whether it differs between them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like
from scipy import sparse, special

from cutorch.core.errors import InputError
from cutorch.core.findings import warn
from cutorch.core.limits import FEWEST_PATIENTS
from cutorch.core.wording import counted, listed
from cutorch.inference.allowance import added_variance, unseen_variance
from cutorch.inference.average.effects import Averages, Means, means_among
from cutorch.inference.average.scales import ratios
from cutorch.inference.covariates import grouped, grouping, is_category
from cutorch.inference.few_events import FEW_EVENTS, FEWEST_IN_ARM, comparable
from cutorch.inference.followers import STRETCH, Followers
from cutorch.inference.populations import Population
from cutorch.stats.clusters import effective_size
from cutorch.stats.sampling import Estimate, Sampling, quantile

BINS = 4
POWER, SIZE = 0.8, 0.05


def detectable_between_halves(population: Population, position: int) -> float:
    """The difference in a target's effect between two halves of the patients that a test has `POWER` to find.

    Each half has twice the variance of the whole. The halves are named in advance: a difference that the
    model must first learn, or one between unequal groups, has to be larger.
    """
    whole = Subgroups(population).effects(position).iloc[0]
    reach = quantile(1 - SIZE / 2, whole["dof"]) + quantile(POWER, whole["dof"])
    return float(2 * whole["std_error"] * reach)


def _is_cluster(cluster: np.ndarray, rows: np.ndarray) -> bool:
    """Whether these rows are the whole of one cluster."""
    return not np.ptp(cluster[rows]) and np.count_nonzero(cluster == cluster[rows[0]]) == len(rows)


class Subgroups:
    """Groups that share no row, each given by its label and its rows' positions; by default, "all".

    Where the groups are the clusters themselves, each one's effect is about that very cluster, and within
    it the rows are the units.
    """

    def __init__(self, population: Population, groups: Mapping[Any, np.ndarray] | None = None) -> None:
        groups = {"all": np.arange(len(population.member))} if groups is None else groups
        population = population.in_groups(groups.values())
        self.population, self.groups, self.cohort = population, groups, population.scores.cohort
        self.targets = population.scores.targets
        sampling, cluster = population.sampling, self.cohort.cluster
        if cluster is not None and groups and all(_is_cluster(cluster, rows) for rows in groups.values()):
            sampling = Sampling(sampling.weight, None, sampling.arm)
        self.sampling, self.within = sampling, [sampling.among(rows) for rows in groups.values()]

    @classmethod
    def by(cls, population: Population, column: object, bins: int | Sequence[float] = BINS) -> "Subgroups":
        values = grouping(population.scores.cohort, column)
        if is_category(values) and not (isinstance(bins, int) and bins == BINS):
            warn(
                "unused_bins",
                f"{values.name!r} is a category, so each of its values is a group, and bins={bins!r} is not "
                "used. To cut it into ranges, fit with it as a number.",
            )
        if not (groups := grouped(values, bins)):
            raise InputError(f"No group of {values.name!r} has {FEWEST_PATIENTS} patients. Use wider groups.")
        if hidden := len(values) - sum(map(len, groups.values())):
            warn(
                "small_groups",
                f"Groups of {values.name!r} with fewer than {FEWEST_PATIENTS} patients are not shown, which "
                f"leaves out {counted(hidden, 'row')}. Use wider groups to count them.",
            )
        return cls(population, groups)

    @property
    def index(self) -> pd.Index:
        return pd.Index(list(self.groups), name="group")

    def means(self, values: np.ndarray) -> list[Estimate]:
        """Each group's mean of values that are tilted to the population."""
        pairs = zip(self.within, self.groups.values(), strict=True)
        return [sampling.ratio(values[rows], self.population.member[rows]) for sampling, rows in pairs]

    def usable(self, position: int) -> np.ndarray:
        return self._filled(position) & self._observed(position)

    def _filled(self, position: int) -> np.ndarray:
        arms = [0, self.targets[position].arm]
        return np.array([comparable(self.cohort, rows, arms) for rows in self.groups.values()])

    def _observed(self, position: int) -> np.ndarray:
        """The whole cohort has been checked, or its extrapolation accepted."""
        target, cohort = self.targets[position], self.cohort

        def observed(rows: np.ndarray) -> bool:
            return all(Followers.of(cohort, arm, rows).observed(target.horizon) for arm in (0, target.arm))

        return np.array([len(rows) == len(cohort) or observed(rows) for rows in self.groups.values()])

    def added(self, position: int) -> np.ndarray:
        """What few events and extrapolation add to the variance of each group's effect."""
        target = self.targets[position]
        return np.array([added_variance(self.population, target, rows) for rows in self.groups.values()])

    def effects(self, position: int) -> pd.DataFrame:
        """Each group's effect, for `intervals`; NaN where an arm has too few rows, or nobody followed."""
        pairs = zip(self.means(self.population.influence(position)), self.added(position), strict=True)
        found = [(each.value[0], np.sqrt(each.variance[0] + added), each.dof[0]) for each, added in pairs]
        table = pd.DataFrame(found, self.index, ["estimate", "std_error", "dof"])
        table.loc[~self.usable(position)] = np.nan
        return table.assign(rows=[len(rows) for rows in self.groups.values()])

    def worlds(self, position: int) -> list[Means]:
        """Each group's adjusted means of the target's outcome."""
        population, outcome = self.population, self.population.scores.place(position)[0]
        pairs = zip(self.groups.values(), self.means(population.levels(outcome)), strict=True)
        return [means_among(population, outcome, rows, means) for rows, means in pairs]

    def ratios(self, position: int, level: float) -> pd.DataFrame:
        """Each group's ratio of the target's two means, as `average_effects` gives it for everyone."""
        found = ratios(
            Averages(tuple(each.alone(self.targets[position]) for each in self.worlds(position)), ()), level
        )
        found = found.set_axis(self.index).drop(columns=["e_value", "e_value_interval"])
        found.loc[~self.usable(position)] = np.nan
        return found.assign(rows=[len(rows) for rows in self.groups.values()])

    def interaction(self, position: int) -> float:
        """The p-value against one effect in all the groups that have an estimate; NaN if under two have."""
        return self._hotelling(position)[0]

    def detectable(self, position: int) -> float:
        """The least difference that `interaction` has `POWER` to find, between the first groups and the rest.

        Of more than two groups, they are parted where it is least. NaN if there is no test.
        """
        return self._hotelling(position)[1]

    def _hotelling(self, position: int) -> tuple[float, float]:
        """Wald's statistic is read as T², since the variances may be estimated from few rows or clusters."""
        effects = self.means(self.population.influence(position))
        variance = np.array([each.variance[0] for each in effects]) + (added := self.added(position))
        kept = np.flatnonzero(self.usable(position) & np.isfinite(variance) & (variance > 0))
        if (dof := len(kept) - 1) < 1:
            return np.nan, np.nan
        share = 1 / variance[kept] / (1 / variance[kept]).sum()
        own = np.array([self._group_dof(position, group) for group in kept.tolist()])
        within = min(dof * len(kept) / (2 * ((1 - share) ** 2 / own).sum()), self.sampling.dof)
        if (left := within - dof + 1) <= 0:
            return np.nan, np.nan
        covariance = (self._covariance(effects) + np.diag(added))[np.ix_(kept, kept)]
        steps = np.diff(np.eye(len(kept)), axis=0)
        form = steps.T @ np.linalg.pinv(steps @ covariance @ steps.T, hermitian=True) @ steps
        gaps = np.array([effects[group].value[0] - effects[kept[0]].value[0] for group in kept])
        p_value = special.fdtrc(dof, left, gaps @ form @ gaps * left / (within * dof))
        left = min(left, 1e6)
        needed = special.ncfdtrinc(dof, left, 1 - POWER, special.fdtri(dof, left, 1 - SIZE))
        precision = max(form[:cut, :cut].sum() for cut in range(1, len(form)))
        return float(p_value), float(np.sqrt(needed / precision))

    def _covariance(self, effects: list[Estimate]) -> np.ndarray:
        """The covariance of the groups' effects, which are independent but for shared clusters."""
        cluster = self.sampling.cluster
        units = [rows if cluster is None else np.unique(cluster[rows]) for rows in self.groups.values()]
        starts = np.cumsum([0, *map(len, units)])
        entries = np.nan_to_num(np.concatenate([each.influence[:, 0] for each in effects]))
        influence = sparse.csr_array((entries, np.concatenate(units), starts))
        return (influence @ influence.T).toarray()

    def _group_dof(self, position: int, group: int) -> float:
        """A group's variance is known only as well as that of its scarcer arm."""
        rows, arms = list(self.groups.values())[group], (0, self.targets[position].arm)
        weights = (self.population.arm_weight[rows] * (self.cohort.arm[rows] == arm) for arm in arms)
        return max(min(min(map(effective_size, weights)) - 1, self.within[group].dof), 1)

    def _few_events(self, position: int) -> np.ndarray:
        target = self.targets[position]
        return np.array([unseen_variance(self.population, target, rows) > 0 for rows in self.groups.values()])

    def warn_if_thin(self, column: object) -> None:
        """Say why any group's effect is missing, or its interval widened for few events."""
        if is_list_like(column):
            column = getattr(column, "name", None) or "subgroup"
        filled, observed, few = (
            np.array([test(position) for position in range(len(self.targets))])
            for test in (self._filled, self._observed, self._few_events)
        )
        faults = {
            "unobserved_groups": (
                filled & ~observed,
                f"nobody at risk for over {STRETCH:.0%} of the time to a horizon, so those effects are NaN. "
                "Use wider groups, an earlier horizon or, under delayed entry, a later landmark.",
            ),
            "small_groups": (
                ~filled,
                f"fewer than {FEWEST_IN_ARM} rows, so those effects are NaN. Use fewer bins, or merge rare "
                "categories before fitting.",
            ),
            "few_events": (
                filled & observed & few,
                f"fewer than {FEW_EVENTS} events, or as few rows without one. Their intervals are widened "
                "for what so few cannot show. Use fewer groups, or another horizon.",
            ),
        }
        for key, (met, fault) in faults.items():
            if len(names := self.index[met.any(0)]):
                warn(
                    key, f"In {len(names)} of the groups of {column!r} ({listed(names)}), an arm has {fault}"
                )
