"""Everything that the page says, worked out before a word of it is written."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cutorch.core.estimands import Estimand, Target
from cutorch.fitting.evidence import Evidence
from cutorch.fitting.fit import Fit
from cutorch.inference import heterogeneity, modifiers, policy
from cutorch.inference.curves import adjusted_curves
from cutorch.inference.heterogeneity import Ranking, holm
from cutorch.inference.policy import Rule
from cutorch.inference.populations import Population
from cutorch.inference.sampling import intervals, p_values
from cutorch.inference.summary import Summary
from cutorch.report.tables import under

LEVEL = 0.95
MOST_CURVES = 6
MOST_SUBGROUPS = 2


@dataclass(frozen=True)
class Results:
    """The tables are indexed first by estimand.

    Attributes:
        population: "overlap" if the overlap is poor, else "all". Everything but the curves is about it.
        average_p: Two-sided, adjusted for the number of estimands.
        policy_p: Against the model beating both treating all and treating none; adjusted likewise.
        focus: The one target whose heterogeneity is drawn; `toc` and `subgroups` are about it.
        drivers: For each estimand, the covariates that its predictions lean on; None if that is unknown.
    """

    evidence: Evidence
    summary: Summary
    population: str
    effects: pd.DataFrame
    means: pd.DataFrame
    average_p: pd.Series
    curves: dict[Estimand, pd.DataFrame]
    test: pd.DataFrame
    area: pd.DataFrame
    quantiles: pd.DataFrame
    policy: pd.DataFrame
    policy_p: pd.Series
    rules: dict[str, Rule]
    focus: Target
    toc: pd.DataFrame
    drivers: dict[str, pd.DataFrame] | None
    subgroups: dict[str, pd.DataFrame]

    @property
    def varying(self) -> list[Target]:
        """The targets with evidence of heterogeneity, allowing for their number."""
        found = self.test["adjusted_p_value"] < 1 - LEVEL
        return [target for target in self.evidence.targets if found[target.name]]


def gather(fit: Fit, summary: Summary) -> Results:
    evidence, predict = fit.evidence, fit.predict
    name = "overlap" if "overlap" in summary.diagnostics.warnings else "all"
    population, targets = Population.of(evidence, name), evidence.targets
    names = [target.name for target in targets]
    test = heterogeneity.heterogeneity_test(evidence, LEVEL)
    focus = _focus(targets, test["adjusted_p_value"])
    averages = summary.averages.query("population == @name and world == 'effect'")
    two_sided = np.minimum(2 * p_values(averages.assign(estimate=averages["estimate"].abs())), 1)
    gains = population.stack(lambda each: policy.policy_value(population, each))
    search = policy.RuleSearch(population)
    drivers, subgroups = None, {}
    if predict is not None and evidence.cohort.x.shape[1]:
        importance = modifiers.variable_importance(evidence, predict)
        drivers = {each: under(importance, each) for each in names}
        for column in leading(drivers[focus.name])[:MOST_SUBGROUPS]:
            groups = modifiers.subgroup_effects(population, column, 4)
            subgroups[column] = intervals(under(groups, focus.name), LEVEL)
    drawn = _curves_to_draw(targets)
    curves = adjusted_curves(fit, drawn, LEVEL)
    return Results(
        evidence=evidence,
        summary=summary,
        population=name,
        effects=summary.effects(name, LEVEL),
        means=summary.means(name, LEVEL),
        average_p=pd.Series(holm(two_sided), names),
        curves={estimand: under(curves, estimand.name) for estimand in drawn},
        test=test,
        area=heterogeneity.ranking_area(population, LEVEL),
        quantiles=intervals(population.stack(lambda each: Ranking(population, each).quantiles(4)), LEVEL),
        policy=intervals(gains, LEVEL),
        # Two one-sided tests at half the level, so that a claim always agrees with the intervals shown.
        policy_p=pd.Series(holm(np.minimum(2 * p_values(gains).reshape(-1, 2).max(1), 1)), names),
        rules={each: search.rule(position, 2, LEVEL) for position, each in enumerate(names)},
        focus=focus,
        toc=intervals(Ranking(population, targets.index(focus)).curve(), LEVEL),
        drivers=drivers,
        subgroups=subgroups,
    )


def leading(importance: pd.DataFrame) -> list[str]:
    """The covariates that are worth naming, the strongest first."""
    return list(importance.index[importance["share"] >= 0.05])


def _focus(targets: tuple[Target, ...], p_value: pd.Series) -> Target:
    """The first in an order fixed beforehand, among those with heterogeneity if there are any.

    The order prefers total effects, then all causes together, the last horizon, and time to probability.
    """

    def precedence(target: Target) -> tuple[float, ...]:
        estimand, flat = target.estimand, p_value[target.name] >= 1 - LEVEL
        return flat, estimand.separable, estimand.cause is not None, -target.horizon, not estimand.in_time

    return min(targets, key=precedence)


def _curves_to_draw(targets: tuple[Target, ...]) -> list[Estimand]:
    """An area adds little to its own curve, so it is drawn only in that curve's absence."""
    chosen: dict[object, Estimand] = {}
    for estimand in sorted((target.estimand for target in targets), key=lambda each: each.in_time):
        chosen.setdefault((estimand.cause, estimand.worlds), estimand)
    return list(chosen.values())[:MOST_CURVES]
