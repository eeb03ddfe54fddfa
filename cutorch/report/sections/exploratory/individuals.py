"""The exploratory analysis of whether the effect differs between patients."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from cutorch.core.estimands import Target
from cutorch.inference.heterogeneity import ranking as heterogeneity
from cutorch.inference.heterogeneity.ranking import Ranking
from cutorch.inference.heterogeneity.subgroups import detectable_between_halves
from cutorch.inference.populations import Population
from cutorch.parallel.ranks import map_over_ranks
from cutorch.report import columns
from cutorch.report.document import Block, Cell, Column, Plot, Section, Table, Term, Text
from cutorch.report.drawings import individuals as drawings
from cutorch.report.numerals import NONE, figure, p_equals, scale
from cutorch.report.results import LEVEL, Results, precedence
from cutorch.report.sections import methods, subgroups
from cutorch.report.tables import under
from cutorch.stats.ranks import ranks_within_folds
from cutorch.stats.sampling import intervals

QUESTION = "Does the effect differ between patients? (Exploratory)"
NO_EVIDENCE = "The model found no evidence of heterogeneity."
QUARTERS = ("Lowest quarter", "Second", "Third", "Highest quarter")


def without_covariates() -> Section:
    text = "With no covariates that vary, patients cannot be told apart."
    return Section("heterogeneity", [Text(text)], [Term(QUESTION, text, NO_EVIDENCE)], about={"focus": None})


@dataclass(frozen=True)
class Heterogeneity:
    """The tests of every target, which are indexed by its name.

    Attributes:
        varying: The targets with evidence of heterogeneity, allowing for their number.
        focus: The one that the figures show.
    """

    results: Results
    test: pd.DataFrame
    quarters: pd.DataFrame
    areas: pd.DataFrame
    varying: list[Target]
    focus: Target

    @classmethod
    def of(cls, results: Results) -> "Heterogeneity":
        population, targets = results.population, results.targets
        test = heterogeneity.heterogeneity_test(results.scores, LEVEL)
        varying = [each for each in targets if test["adjusted_p_value"][each.name] < 1 - LEVEL]
        ranked = map_over_ranks(lambda each: _ranked(population, each), range(len(targets)))
        quarters, areas = (
            pd.concat(tables, keys=[each.name for each in targets]) for tables in zip(*ranked, strict=True)
        )

        def order(each: Target) -> tuple[float, ...]:
            """Fixed beforehand: after the plan and `precedence`, all causes before one, and time first."""
            kind = each.estimand.cause is not None, not each.estimand.in_time
            unplanned = each not in results.request.planned
            return each not in varying, unplanned, *precedence(each), *kind, each.arm != results.lead.arm

        tables = intervals(quarters, LEVEL), intervals(areas.droplevel(1), LEVEL)
        return cls(results, test, *tables, varying, min(targets, key=order))

    @property
    def flat(self) -> bool:
        return bool(np.isnan(self.test["estimate"][self.focus.name]))

    def section(self) -> Section:
        brief, lead = self._brief(), self.results.lead
        blocks: list[Block] = [
            Text(brief.detail, "lead", brief.answer),
            *([] if self.flat else self._plots()),
        ]
        blocks += [self._tests(), self._quarters(), *self._by_risk()]
        numbers = {f"detectable difference in {lead.name}": scale(lead.estimand) * self.detectable}
        about = {"focus": self.focus, "flat": self.flat, "learner": methods.learner(self.results)}
        return Section("heterogeneity", blocks, [brief], numbers, about)

    @cached_property
    def detectable(self) -> float:
        """In the leading effect, between two halves of the patients."""
        results = self.results
        return detectable_between_halves(results.population, results.targets.index(results.lead))

    def _could_have_shown(self) -> str:
        words, lead = self.results.words, self.results.lead
        text = "That does not show that the effect is the same for all."
        if not self.detectable < 2 * lead.bound:
            return f"{text} This cohort is too small to have shown any difference."
        return (
            f"{text} Even between two halves of the patients named in advance, the effect on "
            f"{words.subject(lead)} would have to differ by {words.size(lead, self.detectable)} for this "
            "cohort to have an 80% chance of showing it."
        )

    def _brief(self) -> Term:
        words, focus, tested = self.results.words, self.focus, len(self.test)
        allowing = f", allowing for the {tested} effects tested" if tested > 1 else ""
        if self.test["estimate"].isna().all():
            detail = "The model predicts one effect for everyone, so there are no differences to test."
            return Term(QUESTION, f"{detail} {self._could_have_shown()}", NO_EVIDENCE)
        if not self.varying:
            detail = (
                "Its predictions did not clearly tell patients apart "
                f"({p_equals(self.test['adjusted_p_value'].min())}{allowing}). {self._could_have_shown()}"
            )
            return Term(QUESTION, detail, NO_EVIDENCE, "heterogeneity")
        first, last = (words.effect(focus, under(self.quarters, focus.name).iloc[each]) for each in (0, -1))
        most, least = ("to gain most", "to gain least") if focus.estimand.benefit else ("highest", "lowest")
        detail = (
            f"For {words.subject(focus)}, the effect is {first} in the quarter predicted {most}, and {last} "
            f"in the quarter predicted {least}. The test gives "
            f"{p_equals(self.test['adjusted_p_value'][focus.name])}{allowing}"
        )
        detail += f"; {len(self.varying)} of them show heterogeneity." if len(self.varying) > 1 else "."
        if focus in self.results.moved:
            detail += (
                " Confounding that the encoders missed could differ between patients too, and look the same."
            )
        return Term(QUESTION, detail, "Yes: there is evidence of heterogeneity.", "heterogeneity")

    def _plots(self) -> Iterator[Plot]:
        results, focus = self.results, self.focus
        yield drawings.plot(
            "quarters", drawings.quantile_effects, under(self.quarters, focus.name), focus, results.words
        )
        if focus.estimand.benefit:
            curve = intervals(Ranking(results.population, results.targets.index(focus)).curve(), LEVEL)
            yield drawings.plot("ranking_curve", drawings.ranking_curve, curve, focus, results.words)

    def _tests(self) -> Table:
        def slope(row: pd.Series) -> tuple[str, str]:
            estimate, lower, upper = (figure(value, 2) for value in row)
            return estimate, "predictions do not vary" if estimate == NONE else f"{lower} to {upper}"

        targets = self.results.targets
        evidence = pd.DataFrame({"": ["Yes" if target in self.varying else "No" for target in targets]})
        verdicts = Column("Evidence", evidence, lambda row: Cell(row[""], style=row[""].lower()))
        areas = columns.effects("Area under TOC", targets, self.areas)
        table = [
            columns.outcomes(targets, self.results.words),
            replace(verdicts, heading="Evidence of heterogeneity"),
            columns.p_values("Adjusted p", self.test["adjusted_p_value"]),
            columns.estimates("Slope", self.test, slope),
            replace(areas, heading="Area under the ranking curve"),
        ]
        return Table("heterogeneity", table)

    def _quarters(self) -> Table:
        targets, groups = self.results.targets, self.quarters.groupby(level=0, sort=False)
        table = [columns.outcomes(targets, self.results.words)] + [
            columns.effects(name, targets, pd.DataFrame(groups.nth(place)).droplevel(1))
            for place, name in enumerate(["First", "Second", "Third", "Last"])
        ]
        return Table("quarters", table)

    def _by_risk(self) -> list[Table]:
        """The risk is the mean over the arms, so it does not depend on the one that was given."""
        results, lead, scores = self.results, self.results.lead, self.results.scores
        risk = scores.mean[:, :, scores.outcomes.index(lead.outcome)].mean(1)
        risk = -risk if lead.estimand.cause is None else risk
        rank = ranks_within_folds(risk, results.cohort.weight, scores.fold)
        quarter = (len(QUARTERS) * rank).astype(int)
        groups = {QUARTERS[each]: np.flatnonzero(quarter == each) for each in np.unique(quarter)}
        if len(groups) < 2:
            return []
        grouping = subgroups.Grouping.of(results, lead, "", groups)
        return [subgroups.table(results, lead, [grouping], "by_risk")]


def _ranked(population: Population, position: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    ranking = Ranking(population, position)
    return ranking.quantiles(len(QUARTERS)), ranking.area()
