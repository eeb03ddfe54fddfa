"""The exploratory analysis of whether the effect differs between patients."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from cutorch.core.estimands import Target
from cutorch.inference.heterogeneity import ranking as heterogeneity
from cutorch.inference.heterogeneity.calibration import MEASURES, measures
from cutorch.inference.heterogeneity.ranking import Ranking
from cutorch.inference.heterogeneity.relative import baseline_risk, equal_groups
from cutorch.inference.heterogeneity.subgroups import detectable_between_halves
from cutorch.report import columns
from cutorch.report.document import Block, Cell, Column, Plot, Section, Table, Term, Text
from cutorch.report.drawings import effects as drawings
from cutorch.report.numerals import NONE, figure, p_equals, scale, scaled
from cutorch.report.results import LEVEL, Results, precedence, under
from cutorch.report.sections import methods, subgroups
from cutorch.stats.sampling import intervals

QUESTION = "Does the effect differ between patients? (Exploratory)"
NO_EVIDENCE = "The model found no evidence of heterogeneity."
QUARTERS = ("Lowest quarter", "Second", "Third", "Highest quarter")


def without_covariates() -> Section:
    text = "With no covariates that vary, patients cannot be told apart."
    return Section("heterogeneity", [Text(text)], [Term(QUESTION, text, NO_EVIDENCE)], about={"focus": None})


def plot(
    name: str, draw: Callable[..., None], table: pd.DataFrame, target: Target, results: Results, **about: Any
) -> Plot:
    """The figure of a table of a target's effects."""
    numbers = scaled(table, target.estimand)
    draw = partial(draw, table=numbers, axis=results.words.axis(target.estimand))
    return Plot(name, draw, numbers, {"target": target, **about})


class Heterogeneity:
    """The tests of every target, which are indexed by its name.

    Attributes:
        varying: The targets with evidence of heterogeneity, allowing for their number.
        focus: The one that the figures show. It is `flat` if its predictions do not vary.
        detectable: The gap in the leading effect that could be shown between two halves of the patients.
    """

    def __init__(self, results: Results) -> None:
        population, targets = results.population, results.targets
        self.results, self.test = results, heterogeneity.heterogeneity_test(results.scores, LEVEL)
        self.varying = [each for each in targets if self.test["adjusted_p_value"][each.name] < 1 - LEVEL]
        quarters, areas, fits = {}, {}, {}
        for position, target in enumerate(targets):
            ranking = Ranking(population, position)
            quarters[target.name], areas[target.name] = ranking.quantiles(len(QUARTERS)), ranking.area()
            fits[target.name] = measures(ranking)
        self.calibration = intervals(pd.concat(fits), LEVEL)
        self.quarters = intervals(pd.concat(quarters), LEVEL)
        self.areas = intervals(pd.concat(areas).droplevel(1), LEVEL)
        self.focus = min(targets, key=self._order)
        risk = equal_groups(results.scores, baseline_risk(results.scores, self.focus), len(QUARTERS))
        named = {QUARTERS[number - 1]: rows for number, rows in risk.items()}
        self.by_risk = subgroups.grouping(results, self.focus, "", named) if len(named) > 1 else None
        self.flat = bool(np.isnan(self.test["estimate"][self.focus.name]))
        self.detectable = detectable_between_halves(population, targets.index(results.lead))

    def _order(self, each: Target) -> tuple[float, ...]:
        """Fixed beforehand: after the plan and `precedence`, a count, then all causes, and time first."""
        estimand = each.estimand
        kind = not estimand.recurrent, estimand.cause is not None, estimand.in_time == estimand.recurrent
        unplanned = each not in self.results.planned
        return (
            each not in self.varying,
            unplanned,
            *precedence(each),
            *kind,
            each.arm != self.results.lead.arm,
        )

    def section(self) -> Section:
        results, focus, brief, lead = self.results, self.focus, self._brief(), self.results.lead
        blocks: list[Block] = [Text(brief.detail, "lead", brief.answer)]
        if not self.flat:
            quarters = under(self.quarters, focus.name)
            blocks.append(plot("quarters", drawings.quantile_effects, quarters, focus, results))
            blocks.append(plot("effect_calibration", drawings.calibration, quarters, focus, results))
        if not self.flat and focus.estimand.benefit:
            curve = intervals(Ranking(results.population, results.targets.index(focus)).curve(), LEVEL)
            blocks.append(plot("ranking_curve", drawings.ranking_curve, curve, focus, results))
        blocks += [*self._by_risk(), self._tests(), self._calibration(), self._quarters()]
        numbers = {f"detectable difference in {lead.name}": scale(lead.estimand) * self.detectable}
        about = {"focus": focus, "flat": self.flat, "learner": methods.learner(results)}
        return Section("heterogeneity", blocks, [brief], numbers, about)

    def _brief(self) -> Term:
        words, focus, lead = self.results.words, self.focus, self.results.lead
        tests = self.test["adjusted_p_value"]
        if not self.varying:
            possible = self.detectable < 2 * lead.bound
            needed = f"by {words.size(lead, self.detectable)}" if possible else "by more than it can"
            detail = (
                f"Its predictions did not clearly tell patients apart ({p_equals(tests.min(), len(tests))}). "
                "That does not show that the effect is the same for all. Even between two halves of the "
                f"patients named in advance, the effect on {words.subject(lead)} would have to differ "
                f"{needed} for this cohort to have an 80% chance of showing it."
            )
            return Term(QUESTION, detail, NO_EVIDENCE, "heterogeneity")
        first, last = (words.effect(focus, under(self.quarters, focus.name).iloc[each]) for each in (0, -1))
        detail = (
            f"For {words.subject(focus)}, the effect is {first} in the quarter predicted "
            f"{'to gain most' if focus.estimand.benefit else 'highest'}, and {last} in the opposite quarter. "
            f"The test gives {p_equals(tests[focus.name], len(tests))}."
        )
        if focus in self.results.moved:
            detail += (
                " Confounding that the encoders missed could differ between patients, and look the same."
            )
        kind, why = self._kind()
        return Term(
            QUESTION, detail + why, f"Yes: there is evidence of heterogeneity{kind}.", "heterogeneity"
        )

    def _tests(self) -> Table:
        def slope(row: pd.Series) -> tuple[str, str]:
            estimate, lower, upper = (figure(value, 2) for value in row)
            return estimate, "predictions do not vary" if estimate == NONE else f"{lower} to {upper}"

        targets = self.results.targets
        evidence = pd.DataFrame({"": ["Yes" if target in self.varying else "No" for target in targets]})
        table = [
            columns.outcomes(targets, self.results.words),
            Column("Evidence", evidence, lambda row: Cell(row[""], style=row[""].lower())),
            columns.p_values("Adjusted p", self.test["adjusted_p_value"]),
            columns.estimates("Slope", self.test, slope),
            columns.effects("Area under TOC", targets, self.areas),
        ]
        return Table("heterogeneity", table)

    def _calibration(self) -> Table:
        targets = self.results.targets
        slope, intercept, concordance = (
            pd.DataFrame(self.calibration.xs(each, level=1)) for each in MEASURES
        )
        table = [
            columns.outcomes(targets, self.results.words),
            columns.decimal("Slope", slope),
            columns.effects("Intercept", targets, intercept),
            columns.decimal("Concordance for benefit", concordance),
        ]
        return Table("effect_calibration", table)

    def _quarters(self) -> Table:
        targets, groups = self.results.targets, self.quarters.groupby(level=0, sort=False)
        table = [columns.outcomes(targets, self.results.words)] + [
            columns.effects(name, targets, pd.DataFrame(groups.nth(place)).droplevel(1))
            for place, name in enumerate(["First", "Second", "Third", "Last"])
        ]
        return Table("quarters", table)

    def _by_risk(self) -> list[Plot | Table]:
        results, focus = self.results, self.focus
        if self.by_risk is None:
            return []
        drawn = self.by_risk[["estimate", "lower", "upper"]]
        return [
            plot("by_risk", drawings.forest, drawn, focus, results),
            subgroups.table(results, focus, self.by_risk, "by_risk"),
        ]

    def _kind(self) -> tuple[str, str]:
        """Whether the hazard ratio varies too, by baseline risk or by prediction: in brief, and in detail."""
        results, focus = self.results, self.focus
        if self.by_risk is None or "hazard_ratio" not in self.by_risk:
            return "", ""
        groups = equal_groups(
            results.scores, results.scores.effects[:, results.targets.index(focus)], len(QUARTERS)
        )
        tables = self.by_risk, results.group_ratios.of(focus, groups.values(), LEVEL, by_effect=True)
        tests = np.array([each["hazard_ratio_p_value"].iloc[0] for each in tables])
        if np.isnan(tests).any():
            return "", ""
        by = f"by baseline risk ({p_equals(tests[0])}) {{}} by predicted effect ({p_equals(tests[1])})"
        if len(tests) * tests.min() < 1 - LEVEL:
            return (
                ", on the absolute and the relative scale",
                f" Hazard ratios were compared {by.format('and')}.",
            )
        return " on the absolute scale only", (
            f" The hazard ratio does not clearly vary {by.format('or')}, so baseline risk may explain it."
        )
