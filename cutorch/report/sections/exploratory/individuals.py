"""The exploratory analysis of whether the effect differs between patients."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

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
from cutorch.report.labels import listed
from cutorch.report.numerals import NONE, figure, p_equals, scale, scaled
from cutorch.report.results import LEVEL, Results, precedence
from cutorch.report.sections import subgroups
from cutorch.report.tables import under
from cutorch.stats.ranks import ranks_within_folds
from cutorch.stats.sampling import intervals

EXPLORATORY = "Exploratory"
QUESTION, NO_EVIDENCE = (
    "Does the effect differ between patients?",
    "The model found no evidence of heterogeneity.",
)
QUARTERS = ("Lowest quarter", "Second", "Third", "Highest quarter")
LEARNERS = {
    "r": "the R-learner (Nie and Wager 2021)",
    "aiptw": "regression of the doubly robust score",
    "if": "regression of the efficient influence function",
    "iptw": "regression of the inverse-probability-weighted outcome",
    "mc": "the modified-covariate method",
    "mcea": "the modified-covariate method with efficiency augmentation",
    "ra": "the regression-adjustment learner",
    "mt": "one network with an output for each arm",
    "causal_forest": "a causal forest (Cui et al. 2023)",
    "plugin": "the difference between the hazard models’ predictions under each arm",
    **{each: f"the {each.upper()}-learner (Künzel et al. 2019)" for each in "stxu"},
}
TRANSFORMATIONS = {
    "aipcw": "augmented inverse-probability-of-censoring weighting (Rubin and van der Laan 2007)",
    "bj": "the Buckley-James transformation (Buckley and James 1979)",
    **dict.fromkeys(["ipcw", "ipcw1", "ipcw2"], "inverse-probability-of-censoring weighting"),
}
HEADS = {
    "plugin": "the hazard models’ own estimate",
    "constant": "a constant",
    "linear": "a penalised linear model",
    "neural": "a neural network",
    "boosted": "gradient-boosted trees",
    "forest": "an honest random forest",
}
"""A user's own regressor goes by the name of its class."""


def without_covariates() -> Section:
    text = "With no covariates that vary, patients cannot be told apart."
    brief = [Term(QUESTION, text, NO_EVIDENCE)]
    return Section("heterogeneity", "Heterogeneity", "Does the effect vary?", [Text(text)], brief=brief)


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
        test = heterogeneity.heterogeneity_test(results.cross_fitted, LEVEL)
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
        words, focus, outside = self.results.words, self.focus, self.results.cross_fitted.fold is None
        text = (
            "Each patient’s effect was predicted by models fitted to other patients. If the differences "
            "are real, those with the larger predictions had the larger effects. "
        )
        if self.flat:
            text += f"For {words.subject(focus)}, the model predicts one effect for all."
        else:
            text += f"The figures are about {words.subject(focus)}."
        brief = self._brief()
        blocks = [
            Text(brief.detail, "lead", brief.answer),
            Text(text),
            *([] if self.flat else self._plots()),
            self._tests(),
            self._quarters(),
        ]
        basis = (
            "the predictions of a model fitted to other data, with overlap weights"
            if outside
            else "the out-of-fold predictions, within folds and with overlap weights; its variance was "
            "doubled to allow for cross-fitting"
        )
        method = (
            f"{_learner(self.results)} Heterogeneity was tested by the slope of the patients’ "
            f"influence values on {basis}. Effects were also compared between quarters of predicted baseline "
            "risk."
        )
        title, blocks, lead = "Does the effect vary?", [*blocks, *self._by_risk()], self.results.lead
        numbers = {f"detectable difference in {lead.name}": scale(lead.estimand) * self.detectable}
        return Section("heterogeneity", "Heterogeneity", title, blocks, EXPLORATORY, [brief], method, numbers)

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
        question = f"{QUESTION} (Exploratory)"
        if self.test["estimate"].isna().all():
            detail = "The model predicts one effect for everyone, so there are no differences to test."
            return Term(question, f"{detail} {self._could_have_shown()}", NO_EVIDENCE)
        if not self.varying:
            detail = (
                "Its predictions did not clearly tell patients apart "
                f"({p_equals(self.test['adjusted_p_value'].min())}{allowing}). {self._could_have_shown()}"
            )
            return Term(question, detail, NO_EVIDENCE, "heterogeneity")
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
        return Term(question, detail, "Yes: there is evidence of heterogeneity.", "heterogeneity")

    def _plots(self) -> list[Block]:
        results, focus = self.results, self.focus
        about: dict[str, Any] = {"target": focus, "words": results.words}
        table = under(self.quarters, focus.name)
        draw, note = (
            partial(drawings.quantile_effects, table=table, **about),
            "With real heterogeneity the estimates follow the predictions.",
        )
        plots: list[Block] = [
            Plot("quarters", "Effects by quarter of prediction", note, draw, scaled(table, focus.estimand))
        ]
        if focus.estimand.benefit:
            curve = intervals(Ranking(results.population, results.targets.index(focus)).curve(), LEVEL)
            draw = partial(drawings.ranking_curve, table=curve, **about)
            note = (
                "How much more than the average those ranked first gained. With no heterogeneity it is zero."
            )
            plots.append(Plot("ranking_curve", "Ranking curve", note, draw, scaled(curve, focus.estimand)))
        return plots

    def _tests(self) -> Table:
        def slope(row: pd.Series) -> tuple[str, str]:
            estimate, lower, upper = (figure(value, 2) for value in row)
            return estimate, "predictions do not vary" if estimate == NONE else f"{lower} to {upper}"

        targets = self.results.targets
        evidence = pd.DataFrame({"": ["Yes" if target in self.varying else "No" for target in targets]})
        table = [
            columns.outcomes(targets, self.results.words),
            Column(
                "Evidence",
                evidence,
                lambda row: Cell(row[""], style=row[""].lower()),
                "Evidence of heterogeneity",
            ),
            columns.p_values("Adjusted p", self.test["adjusted_p_value"]),
            columns.estimates("Slope", self.test, slope),
            replace(
                columns.effects("Area under TOC", targets, self.areas), heading="Area under the ranking curve"
            ),
        ]
        note = (
            "The slope is 1 if the predicted differences are the right size, and 0 if they are noise. The "
            "p-value tests for a slope above 0, allowing for the number of effects. It is one-sided and the "
            "interval two-sided, so that can just include 0 beside a “Yes”."
        )
        whom = f"slope: with overlap weights; area: {self.results.whom}"
        return Table("heterogeneity", "The tests, for every outcome", table, note, "folded", whom)

    def _quarters(self) -> Table:
        targets, groups = self.results.targets, self.quarters.groupby(level=0, sort=False)
        table = [columns.outcomes(targets, self.results.words)] + [
            columns.effects(name, targets, groups.nth(place).droplevel(1))
            for place, name in enumerate(["First", "Second", "Third", "Last"])
        ]
        note = "The first quarter has the most predicted benefit; if neither sign is good, the highest "
        note += "prediction."
        return Table("quarters", "Effects by quarter of prediction, for every outcome", table, note, "folded")

    def _by_risk(self) -> list[Table]:
        """The risk is the mean over the arms, so it does not depend on the one that was given."""
        results, lead, cross_fitted = self.results, self.results.lead, self.results.cross_fitted
        risk = cross_fitted.mean[:, :, cross_fitted.outcomes.index(lead.outcome)].mean(1)
        risk = -risk if lead.estimand.cause is None else risk
        rank = ranks_within_folds(risk, results.cohort.weight, cross_fitted.fold)
        quarter = (len(QUARTERS) * rank).astype(int)
        groups = {QUARTERS[each]: np.flatnonzero(quarter == each) for each in np.unique(quarter)}
        if len(groups) < 2:
            return []
        title = f"By predicted baseline risk: the effect on {results.words.subject(lead)}"
        grouping = subgroups.Grouping.of(results, lead, "", groups)
        return [subgroups.table(results, lead, [grouping], "by_risk", title)]


def _learner(results: Results) -> str:
    """How the individual effects were modelled, as prose."""
    settings, chosen, words = results.summary.settings, results.cross_fitted.modifiers, results.words
    inputs = ["the covariates"] * bool(results.cohort.encoding.names) + words.named(results.encoded)
    over = listed(inputs) if chosen is None else f"{listed(words.named(chosen))} alone"
    text = f"In exploratory analyses, each patient’s effect was modelled as a function of {over}"
    if (learner := settings.get("Learner", "").partition(",")[0]) not in LEARNERS:
        return f"{text}."
    text += f", by {LEARNERS[learner]}."
    if learner == "plugin":
        return text
    stack = settings["Head"].startswith("stack of ")
    heads = listed([HEADS.get(each, each) for each in settings["Head"].removeprefix("stack of ").split(", ")])
    return (
        f"{text} Censored outcomes entered it through {TRANSFORMATIONS[settings['Transformation']]}, and the "
        f"regression was by {'a cross-validated ensemble of ' * stack}{heads}."
    )


def _ranked(population: Population, position: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    ranking = Ranking(population, position)
    return ranking.quantiles(len(QUARTERS)), ranking.area()
