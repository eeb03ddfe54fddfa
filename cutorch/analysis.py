"""The questions that can be asked of a fitted model, or of outside data that it has scored."""

import copy
import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from functools import partial, wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import pandas as pd

from cutorch.core.errors import InputError
from cutorch.core.findings import announce, warn
from cutorch.core.settings import check_choice
from cutorch.fitting.fit import Fit
from cutorch.fitting.scores import Scores
from cutorch.inference.average import conventional, curves, scales
from cutorch.inference.covariates import masked_rows
from cutorch.inference.diagnostics.tables import Diagnostics
from cutorch.inference.heterogeneity import projection, relative
from cutorch.inference.heterogeneity import ranking as heterogeneity
from cutorch.inference.heterogeneity.calibration import effect_calibration
from cutorch.inference.heterogeneity.importance import variable_importance
from cutorch.inference.heterogeneity.ranking import Ranking
from cutorch.inference.heterogeneity.strata import stratum_effects
from cutorch.inference.heterogeneity.subgroups import Subgroups
from cutorch.inference.policy import value as policy
from cutorch.inference.policy.rules import Rule, RuleSearch
from cutorch.inference.populations import Population, arm_names, find_population
from cutorch.inference.sensitivity import confounding, dropout
from cutorch.inference.summary import Summary
from cutorch.inference.transport.effects import transported_effects
from cutorch.stats.sampling import check_level, intervals

__all__ = ["Analysis", "Diagnostics", "Rule"]

Method = TypeVar("Method", bound=Callable[..., Any])


def marked(question: Method) -> Method:
    """Check a method's `level`, and put in its tables' `attrs` their `population` and what was `accepted`."""

    @wraps(question)
    def ask(self: "Analysis", *args: Any, **kwargs: Any) -> Any:
        given = inspect.getcallargs(question, self, *args, **kwargs)
        if "level" in given:
            check_level(given["level"])
        answer = question(self, *args, **kwargs)
        tables = vars(answer).values() if isinstance(answer, Rule) else answer
        for table in [answer] if isinstance(answer, pd.DataFrame | pd.Series) else tables:
            if isinstance(table, pd.DataFrame | pd.Series):
                accepted = [*self.summary_.diagnostics.accepted, *table.attrs.get("accepted", ())]
                table.attrs["accepted"] = list(dict.fromkeys(accepted))
                if "target" in given:
                    table.attrs["population"] = find_population(self.summary_.adjusted, given["target"])
        return answer

    return cast(Method, ask)


class Analysis:
    """What a cohort says about a treatment.

    A table is mostly indexed first by `estimand`, and has `estimate`, `std_error`, `lower` and `upper`
    where it estimates something. Effects are treated minus control, or each arm minus the reference; gains
    are signed so that more is better. The covariates must account for who was treated and who was censored.

    Two arguments recur. `level` is the coverage of the intervals. `target` is the population: "all";
    "treated" or "control", or with several arms an arm's label; "overlap", which keeps to patients who could
    have had any arm; or under delayed entry "source", which counts those who did not live to enter.

    A table's `attrs` hold its `population`, and the keys of the serious findings that were `accepted`.

    A loaded checkpoint answers `diagnostics`, `average_effects`, `adjusted_means`, `unadjusted_effects` and
    `number_needed_to_treat`; the rest need rows.
    """

    def __init__(self, summary: Summary, scored: Fit | None) -> None:
        self.summary_, self._scored = summary, scored

    def diagnostics(self) -> Diagnostics:
        """Overlap, follow-up, floors, balance and the hazards' fit, with the warnings that they raised."""
        return copy.deepcopy(self.summary_.diagnostics)

    @marked
    def average_effects(
        self, target: str = "all", level: float = 0.95, *, scale: str = "difference", reference: Any = None
    ) -> pd.DataFrame:
        """The doubly robust average of each effect, against the `reference` arm.

        With several arms, an outcome's intervals hold for all its contrasts at once. With `scale="ratio"`,
        `std_error` is that of the logarithm, and probabilities get an `e_value` and an `e_value_interval`.
        """
        return scales.on_scale(self.summary_.over(target), scale, level, reference)

    @marked
    def transported_effects(
        self, X: Any, weights: Any = None, *, level: float = 0.95, accept: Any = None
    ) -> pd.DataFrame:
        """The table of `average_effects` in the population of which `X` is a sample. `X` needs no outcome.

        The covariates must hold whatever changes the effect and differs between the populations. Patients
        outside the cohort are refused, unless `accept` or the fit's own has "outside_target". The table's
        `attrs["outside"]` then lists them.
        """
        fit = self._fitted("transported_effects")
        self._recall_serious()
        return transported_effects(fit, X, weights, level, accept)

    @marked
    def unadjusted_effects(
        self, *, level: float = 0.95, scale: str = "difference", reference: Any = None
    ) -> pd.DataFrame:
        """The table of `average_effects` with no covariate: by Aalen-Johansen in each arm."""
        return scales.on_scale(self.summary_.unadjusted, scale, level, reference)

    @marked
    def number_needed_to_treat(
        self, *, target: str = "all", level: float = 0.95, reference: Any = None
    ) -> pd.DataFrame:
        """For each probability, how many must be treated for one more `to` "benefit" or to come to "harm".

        Where the effect's interval holds 0, `upper` is infinite, and `interval` spells out both sides. If
        only areas were asked for, it is about their probabilities at the horizon, which needs the rows.
        """
        found = self.summary_.over(target)
        if not any(each.probability for each in found):
            fit = self._fitted("With no probability among the estimands, number_needed_to_treat")
            if not (areas := [each for each in fit.scores.targets if not each.estimand.recurrent]):
                raise InputError("A count has no number needed to treat. Add survival to the estimands.")
            found = scales.probabilities(fit, areas, target)
        self._qualify_advice([each.name for each in found if each.separable and not each.in_time])
        return scales.number_needed_to_treat(found, level, reference)

    @marked
    def adjusted_means(self, target: str = "all", level: float = 0.95) -> pd.DataFrame:
        """The mean outcome in each `world`: had all been "control", and had all been "treated".

        Several arms go by their labels. A separable effect's worlds are named as "(1, 0)": the arm that acts
        on its cause, then the arm that acts on the others.
        """
        return self.summary_.over(target).means(level)

    @marked
    def adjusted_curves(
        self, *, target: str = "all", level: float = 0.95, subgroup: Any = None
    ) -> pd.DataFrame:
        """Each world's mean and the "effect" (or each "B_vs_A") over `time`, with simultaneous bands.

        A band starts once each arm has had ten events: until then it is NaN, except at the horizons.
        `subgroup` is a mask of the rows, from what was known at baseline; a Series is matched by its index.
        """
        fit = self._fitted("adjusted_curves")
        estimands = list(dict.fromkeys(each.estimand for each in fit.scores.targets))
        rows = None if subgroup is None else masked_rows(fit.scores.cohort, subgroup)
        return curves.adjusted_curves(fit, estimands, level, target, rows)

    @marked
    def hazard_ratios(self, *, target: str = "all", level: float = 0.95) -> pd.DataFrame:
        """Cox's ratios to the last horizon, by `cause`, `contrast` and `analysis`, with robust intervals.

        The "adjusted" analysis weights each row by the inverse of its chance of its arm, and over time by
        that of being under observation. It is NaN under poor overlap, except for `target="overlap"`. The
        "unadjusted" one allows for neither. Both are stratified by any `strata`. `p_value` is Wald's.
        A trial has the "conditional" ratio too: with the covariates as terms, given five events for each.
        """
        fit = self._fitted("hazard_ratios")
        population = Population.of(fit.scores, target)
        table = conventional.cox_ratios(fit, population, level)
        announce(conventional.doubts_of_ratios(population.scores.cohort, table))
        return table[conventional.COLUMNS]

    @marked
    def median_times(self, *, level: float = 0.95) -> pd.DataFrame:
        """Each `arm`'s unadjusted median time to the first event, by Kaplan-Meier; NaN where not reached.

        With a history or `deviation` the curves are weighted for who leaves, and end at the last horizon.
        """
        fit = self._fitted("median_times")
        table = conventional.medians(fit, level)
        announce(conventional.doubts_of_medians(fit.scores.cohort, table))
        return table

    @marked
    def propensities(self) -> pd.DataFrame:
        """Each row's chance of each arm, known or out of fold, before any clipping.

        With `treatment_time`, "treated" is the chance at baseline of starting within the grace period.
        """
        found = self._rows("propensities")
        arms = pd.Index(arm_names(found.cohort.coding.arms), name="arm")
        return pd.DataFrame(found.raw_propensity.astype(float), found.cohort.index, arms)

    @marked
    def confounding_bounds(
        self,
        outcome: float | None = None,
        treatment: float | None = None,
        benchmark: str | Sequence[str] | Mapping[str, float] | None = None,
        *,
        subgroups: str | None = None,
        bins: int | Sequence[float] = 4,
        target: str = "all",
        level: float = 0.95,
    ) -> pd.DataFrame:
        """How far a hidden confounder could move each total effect, for everyone or by `subgroups`.

        It explains a share `outcome` of the outcome's residual variance, and a share `treatment` of the
        weights' mean square: 0.03 each by default. Or it is as strong as the covariates in `benchmark`;
        {"age": 2} is twice as strong. `robustness` is the share of both that would take the estimate to 0.
        """
        scores = self._rows("confounding_bounds")
        return confounding.confounding_bounds(
            scores, outcome, treatment, benchmark, subgroups, bins, target, level
        )

    @marked
    def under_dropout(
        self, delta: float, arm: Any = None, causes: Any = None, *, target: str = "all", level: float = 0.95
    ) -> pd.DataFrame:
        """The table of `average_effects` if, once censored, patients have `delta` times the hazard.

        That holds in one `arm` and for some `causes`; both default to all.
        """
        return dropout.under_dropout(self._fitted("under_dropout"), delta, arm, causes, target).effects(level)

    @marked
    def tipping_point(self, *, causes: Any = None, target: str = "all", level: float = 0.95) -> pd.DataFrame:
        """For one `arm` at a time, the `delta` of `under_dropout` at which each interval reaches 0.

        `delta_estimate` takes the estimate itself there. NaN means that none from 1/10 to 10 does. For
        the risk of one cause, give each of `causes` in turn: a δ on all of them partly cancels.
        """
        fit = self._fitted("tipping_point")
        effects = dropout.effects_by_delta(fit, target, level, causes)
        dropout.warn_of_cancelling(fit.scores, causes)
        return dropout.tipping_points(effects)

    @marked
    def heterogeneity_test(self, *, level: float = 0.95) -> pd.DataFrame:
        """The slope of the true effect on the out-of-fold prediction: 1 is calibrated, 0 is noise.

        `p_value` is one-sided, against a positive slope; `adjusted_p_value` allows for all the estimands
        (Holm). Where the predictions do not vary, the slope is NaN and the p-value 1.
        """
        return heterogeneity.heterogeneity_test(self._rows("heterogeneity_test"), level)

    @marked
    def quantile_effects(self, groups: int = 4, *, target: str = "all", level: float = 0.95) -> pd.DataFrame:
        """The effect in equal groups by `predicted` effect. Group 1 has the greatest predicted benefit."""
        population = Population.of(self._rows("quantile_effects"), target)
        return intervals(population.stack(lambda each: Ranking(population, each).quantiles(groups)), level)

    @marked
    def ranking_curve(self, *, target: str = "all", level: float = 0.95) -> pd.DataFrame:
        """The TOC: how much more than the average the `fraction` with the most predicted benefit gains."""
        population = self._gaining("ranking_curve", target)
        return intervals(population.stack(lambda each: Ranking(population, each).curve()), level)

    @marked
    def ranking_area(self, *, score: Any = None, target: str = "all", level: float = 0.95) -> pd.DataFrame:
        """The area under `ranking_curve`, with p-values as in `heterogeneity_test`.

        `score` is another ranking, highest first: a covariate, or a number for each row. Columns that are
        named as effects are ranked by benefit. Each estimand then has the rows "model", "score", and "gap",
        which is the first less the second.
        """
        return heterogeneity.ranking_area(self._gaining("ranking_area", target), level, score)

    @marked
    def risk_groups(self, groups: int = 4, *, target: str = "all", level: float = 0.95) -> pd.DataFrame:
        """The effect in equal groups by predicted `risk` under control, from the lowest, on both scales.

        `p_value` tests for one difference in all groups, and `hazard_ratio_p_value` for one `hazard_ratio`.
        Each ratio is of the estimand's event up to its horizon, adjusted for the risk within the group.
        """
        fit = self._fitted("risk_groups")
        return relative.risk_groups(fit, Population.of(fit.scores, target), groups, level)

    @marked
    def effect_calibration(
        self, score: Any = None, *, target: str = "all", level: float = 0.95
    ) -> pd.DataFrame:
        """By `measure`: the "slope" and "intercept" of the true effect on the prediction, at best 1 and 0.

        For a probability there is the "concordance" for benefit too, of which 0.5 is chance. `score` has
        other predicted effects: a number for each row, or a table with a column for each effect.
        """
        return effect_calibration(Population.of(self._rows("effect_calibration"), target), level, score)

    @marked
    def best_linear_projection(
        self, columns: Any, *, target: str = "all", level: float = 0.95
    ) -> pd.DataFrame:
        """The linear function of these covariates that is closest to the true effect, by `term`.

        `columns` are names, or a table of values with the cohort's index. Slopes are per unit of the user's
        column. `target` is "all", "overlap" or "source".
        """
        population = Population.of(self._rows("best_linear_projection"), target)
        return projection.best_linear_projection(population, columns, level)

    @marked
    def subgroup_effects(
        self,
        column: Any,
        bins: int | Sequence[float] = 4,
        *,
        scale: str = "difference",
        target: str = "all",
        level: float = 0.95,
    ) -> pd.DataFrame:
        """The average effect in each `group` of a covariate, or in each cluster.

        `column` may also be a mask or other baseline values, of which a Series is matched by its index.
        A numeric column is cut into about `bins` equal groups, or at the cut points in `bins`.
        `scale` is "difference"; "ratio", of the arms' means; or "hazard_ratio", as in `risk_groups`.
        """
        check_choice("scale", scale, ("difference", "ratio", "hazard_ratio"))
        population = Population.of(self._rows("subgroup_effects"), target)
        subgroups = Subgroups.by(population, column, bins)
        subgroups.warn_if_thin(column)
        if scale == "hazard_ratio":
            return relative.subgroup_ratios(self._fitted("subgroup_effects"), subgroups, level)
        if scale == "ratio":
            return population.stack(partial(subgroups.ratios, level=level))
        return intervals(population.stack(subgroups.effects), level)

    @marked
    def stratum_effects(self, *, target: str = "all", level: float = 0.95) -> pd.DataFrame:
        """The table of `subgroup_effects` for the strata, with two more groups: "pooled" and "new".

        Those are the random-effects mean of the strata's effects, and the prediction interval for a new
        stratum. They have the strata's spread as `between_sd`, and its share of the variance as `i_squared`.
        """
        return stratum_effects(Population.of(self._rows("stratum_effects"), target), level)

    @marked
    def variable_importance(self) -> pd.DataFrame:
        """What the predictions depend on. This describes the model: it is no evidence of heterogeneity.

        `spread` is the standard deviation that a `covariate` brings to the predicted effect, and `share` its
        part of the summed variances. An encoder, or a block of columns, counts as one covariate.
        """
        return variable_importance(self._fitted("variable_importance"))

    @marked
    def policy_value(self, *, threshold: Any = 0.0, target: str = "all", level: float = 0.95) -> pd.DataFrame:
        """The mean gain from treating those predicted to benefit, `versus` treating "none" or "all".

        `treated` is the share that the model would treat. With several arms it is the gain from following
        `recommend`, `versus` each arm for all; `share` get that arm, and `value` is the mean outcome reached.

        `threshold` is the least benefit that outweighs the treatment's cost, in the effect's unit: a number,
        or a dict by estimand. Only those who would gain more are treated, and the gain is net of it.
        """
        population = self._gaining("policy_value", target)
        scores = population.scores
        self._qualify_advice([each.name for each in scores.outcomes if each.estimand.separable], scores)
        return policy.policy_values(population, level, threshold)

    @marked
    def treatment_rule(
        self,
        estimand: str,
        depth: int = 2,
        *,
        threshold: float = 0.0,
        target: str = "all",
        level: float = 0.95,
    ) -> Rule:
        """Whom to give which arm to improve one estimand, such as "rmst_t5", in at most `depth` questions.

        `threshold` is as in `policy_value`.
        """
        scores = self._rows("treatment_rule")
        aim = policy.find_aim(scores.targets, estimand)
        search = RuleSearch(Population.of(scores, target))
        rule = search.rule(scores.outcomes.index(aim), depth, level, policy.cost_of(threshold, aim))
        self._qualify_advice([estimand] if aim.estimand.separable else [], scores)
        return rule

    def report(
        self,
        path: str | os.PathLike[str],
        time_unit: str | None = None,
        *,
        outcome: Any = None,
        primary: str | None = None,
        subgroups: Any = None,
        export: bool = False,
        labels: Mapping[str, Any] | None = None,
    ) -> Path:
        """Write the findings, warnings and figures to one web page or, if `path` ends in .docx, a Word file.

        Args:
            time_unit: A plural word such as "years". It changes the wording, never a number.
            outcome: The event's name, or a dict of names by cause.
            primary: The one effect that was planned, such as "rmst_t5". It leads the page.
            subgroups: The planned ones: covariates, or a dict of their bins or cut points. A Series, such as
                a risk score of your own, may stand for a covariate.
            export: Whether to write each table and figure as files too, in a folder beside the page.
            labels: By column, its printed name; a dict of its levels' names; or a pair of the two.
        """
        from cutorch.report.writing import write_report

        asked = {"outcome": outcome, "primary": primary, "subgroups": subgroups, "labels": labels}
        write_report(self._fitted("report"), self.summary_, [Path(path)], time_unit, export=export, **asked)
        return Path(path)

    def tables(
        self,
        time_unit: str | None = None,
        *,
        outcome: Any = None,
        primary: str | None = None,
        subgroups: Any = None,
        labels: Mapping[str, Any] | None = None,
    ) -> dict[str, pd.DataFrame]:
        """The numbers of the `report` with these keywords, unrounded, with probabilities as percentages.

        A table has the name and the columns of its exported file, and is indexed by the first of them. Names
        that end in "_figure" hold what a figure draws, and "in_text" the numbers that only a sentence has.
        """
        from cutorch.report.writing import tables

        asked = {"outcome": outcome, "primary": primary, "subgroups": subgroups, "labels": labels}
        return tables(self._fitted("tables"), self.summary_, time_unit, **asked)

    def _recall_serious(self) -> None:
        """Repeat the serious findings to whoever loads the model, who may not have seen it fitted.

        Only an old checkpoint can hold any that were not accepted.
        """
        found = self.summary_.diagnostics
        for key in [*found.serious, *(found.accepted if self._scored is None else ())]:
            state = "accepted" if key in found.accepted else "not accepted"
            text = f"This model's fit had a serious warning, {key!r}, which was {state}"
            warn("doubtful_model", f"{text}: {found.warnings[key]}")

    def _qualify_advice(self, separable: Sequence[str], scores: Scores | None = None) -> None:
        """Warn of the fit's serious findings, of these `separable` effects, and of whom an arm lacked."""
        self._recall_serious()
        if scores is not None and scores.support is not None:
            scores.support.warn(scores.cohort.covariates)
        if separable:
            warn(
                "separable",
                f"In {', '.join(separable)}, to treat is to give one part of the treatment only. That is no "
                "advice on the treatment itself: one that kills by another cause lowers this one. Decide by "
                "the total effects.",
            )

    def _gaining(self, question: str, target: str) -> Population:
        population = Population.of(self._rows(question), target)
        if mixed := [each.name for each in population.scores.outcomes if not each.estimand.benefit]:
            warn(
                "no_direction",
                f"Good and bad events count alike in {', '.join(mixed)}, so neither more nor less is a gain, "
                "and those rows are NaN. Read the effects on each cause.",
            )
        return population

    def _rows(self, question: str) -> Scores:
        return self._fitted(question).scores

    def _fitted(self, question: str) -> Fit:
        if self._scored is None:
            raise InputError(
                f"{question} needs the training rows, and a checkpoint holds none. Ask the model that was "
                "fitted, or score a cohort with validate(...) and ask its result."
            )
        return self._scored
