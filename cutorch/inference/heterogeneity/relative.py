"""Hazard ratios in groups of patients: is the heterogeneity more than that of the baseline risk?

Under one hazard ratio for all, differences and ratios of risks both vary with the risk. Hazard ratios do not,
provided that the risk is adjusted for within each group: else a wide group's is drawn towards 1.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from cutorch.core.estimands import Target
from cutorch.fitting.fit import Fit
from cutorch.fitting.scores import Scores
from cutorch.inference.average.conventional import cox_dof, half_width
from cutorch.inference.average.spells import spells
from cutorch.inference.few_events import FEW_EVENTS
from cutorch.inference.heterogeneity.ranking import check_groups
from cutorch.inference.heterogeneity.subgroups import Subgroups
from cutorch.inference.populations import POOR_OVERLAP, Population
from cutorch.inference.queries import HAZARD_RATIOS
from cutorch.stats.arrays import PerRow
from cutorch.stats.cox import Cox, Followed, comparable_arms
from cutorch.stats.ranks import ranks_within_folds
from cutorch.stats.sampling import intervals

COLUMNS = ["hazard_ratio", "hazard_ratio_lower", "hazard_ratio_upper", "hazard_ratio_p_value"]
MARGIN = 1e-4  # Keeps the log hazard of a risk of 0 or 1 finite.


def baseline_risk(scores: Scores, target: Target) -> PerRow:
    """The value under the reference arm, by a model that did not see the row; more for more events."""
    value = scores.baseline[:, scores.outcomes.index(target.outcome)].astype(float)
    return target.size - value if target.estimand.cause is None else value


def equal_groups(scores: Scores, value: PerRow, groups: int) -> dict[Any, np.ndarray]:
    """The rows of each, from 1 for the least values. Those that ties leave empty are left out."""
    check_groups(groups)
    group = (groups * ranks_within_folds(value, scores.cohort.weight, scores.fold)).astype(int) + 1
    return {int(each): np.flatnonzero(group == each) for each in np.unique(group)}


class GroupRatios:
    """Cox models that are weighted as the adjusted hazard ratio is, and stratified by the groups."""

    def __init__(self, fit: Fit, population: Population) -> None:
        self.fit, self.population, self.cohort = fit, population, population.scores.cohort

    @cached_property
    def _spells(self) -> tuple[Followed, np.ndarray]:
        shares = np.average(self.population.scores.propensity, 0, self.cohort.weight)
        return spells(self.fit, self.population.arm_weight * shares[self.cohort.arm], weighted=True)

    def exist(self, target: Target) -> bool:
        mass, estimand = self.population.mass.clip(0), target.estimand
        lacking = mass @ self.population.extrapolated.any(1) > POOR_OVERLAP * mass.sum()
        return not (
            estimand.recurrent or estimand.separable or lacking or HAZARD_RATIOS.refusal(self.cohort.design)
        )

    def of(
        self, target: Target, groups: Iterable[np.ndarray], level: float, by_effect: bool = False
    ) -> pd.DataFrame:
        """A row of `COLUMNS` for each group, with the test of one ratio in all. It is NaN with few events.

        Groups `by_effect`, as it is predicted out of fold, double the test's variance, as in `Ranking`.
        """
        groups, number = list(groups), np.full(len(self.cohort), -1)
        table = pd.DataFrame(np.nan, range(len(groups)), COLUMNS)
        if not self.exist(target):
            return table
        for place, own in enumerate(groups):
            number[own] = place
        (rows, cause), own_cause = self._spells, target.estimand.cause
        event = (rows.event if own_cause is None else cause == own_cause + 1) & (rows.time <= target.horizon)
        stratum = number[rows.row] + (0 if rows.stratum is None else len(groups) * rows.stratum.astype(int))
        rows = replace(rows, event=event, stratum=stratum).of_arms([0, target.arm])
        if not (kept := [place for place in table.index if _usable(rows[number[rows.row] == place])]):
            return table
        rows = rows[np.isin(number[rows.row], kept)]
        inside = number[rows.row][:, None] == kept
        share = (baseline_risk(self.population.scores, target)[rows.row] / target.size).clip(
            MARGIN, 1 - MARGIN
        )
        risk = np.log(-np.log1p(-share))[:, None]
        centred = inside * (risk - risk.T @ inside / inside.sum(0))
        logs, covariance = Cox(rows, 2, centred, inside * rows.arm[:, None]).fit()
        margin = half_width(level, dof := cox_dof(self.cohort)) * np.sqrt(np.diag(covariance).clip(0))
        table.loc[kept, COLUMNS[:3]] = np.exp([logs, logs - margin, logs + margin]).T
        if contrasts := len(steps := np.diff(np.eye(len(kept)), axis=0)):
            wald = steps @ logs @ np.linalg.pinv(steps @ covariance @ steps.T) @ steps @ logs
            wald /= 1 + (by_effect and not self.fit.outside)
            left = min(dof, 1e9) - contrasts + 1
            table[COLUMNS[3]] = special.fdtrc(contrasts, left, wald * left / (min(dof, 1e9) * contrasts))
        return table


def _usable(rows: Followed) -> bool:
    enough = np.bincount(rows.arm, rows.event, 2).min() >= FEW_EVENTS
    return bool(enough and comparable_arms(rows, 2).all())


def risk_groups(fit: Fit, population: Population, groups: int, level: float) -> pd.DataFrame:
    scores, ratios = population.scores, GroupRatios(fit, population)

    def of_target(position: int) -> pd.DataFrame:
        risk = baseline_risk(scores, target := scores.targets[position])
        found = Subgroups(population, rows := equal_groups(scores, risk, groups))
        table = intervals(found.effects(position), level).assign(p_value=found.interaction(position))
        table.insert(
            0, "risk", [np.average(risk[each], weights=scores.cohort.weight[each]) for each in rows.values()]
        )
        return table.join(ratios.of(target, rows.values(), level).set_axis(table.index))

    return population.stack(of_target)


def subgroup_ratios(fit: Fit, found: Subgroups, level: float) -> pd.DataFrame:
    found.cohort.design.require(*HAZARD_RATIOS)
    ratios, names = GroupRatios(fit, found.population), ["estimate", "lower", "upper", "p_value"]

    def of_target(position: int) -> pd.DataFrame:
        table = ratios.of(found.targets[position], found.groups.values(), level).set_axis(names, axis=1)
        return table.set_axis(found.index).assign(rows=[len(rows) for rows in found.groups.values()])

    return found.population.stack(of_target)
