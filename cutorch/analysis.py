"""The questions that can be asked of a fitted model, or of outside data that it has scored."""

import copy
import os
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from cutorch.core.errors import InputError
from cutorch.fitting.evidence import Evidence
from cutorch.fitting.fit import Fit
from cutorch.inference import curves, heterogeneity, modifiers, policy, projection
from cutorch.inference.diagnostics import Diagnostics
from cutorch.inference.heterogeneity import Ranking
from cutorch.inference.policy import Rule
from cutorch.inference.populations import Population
from cutorch.inference.sampling import intervals
from cutorch.inference.summary import Summary

__all__ = ["Analysis", "Diagnostics", "Rule"]


class Analysis:
    """What a cohort says about a treatment.

    Every table is indexed first by `estimand`, and has `estimate`, `std_error`, `lower` and `upper` where it
    estimates something. Effects are treated minus control; gains are signed so that more is better. All
    assume that the covariates account for who was treated and who was censored.

    Two arguments recur. `level` is the coverage of the intervals. `target` is the population: "all",
    "treated", "control", or "overlap", which weights a row by π (1 − π) and so keeps to patients who could
    have had either treatment.

    A loaded checkpoint answers `diagnostics`, `average_effects` and `adjusted_means`; the rest need rows.
    """

    def __init__(self, summary: Summary, scored: Fit | None) -> None:
        self.summary_, self._scored = summary, scored

    def diagnostics(self) -> Diagnostics:
        """Overlap, follow-up, floors, balance and the hazards' fit, with the warnings that they raised."""
        return copy.deepcopy(self.summary_.diagnostics)

    def average_effects(self, target: str = "all", level: float = 0.95) -> pd.DataFrame:
        """The doubly robust average of each effect."""
        return self.summary_.effects(target, level)

    def adjusted_means(self, target: str = "all", level: float = 0.95) -> pd.DataFrame:
        """The mean outcome in each `world`: had all been "control", and had all been "treated".

        A separable effect's worlds are named as "(1, 0)": the arm that acts on its cause, then the arm that
        acts on the others.
        """
        return self.summary_.means(target, level)

    def adjusted_curves(self, *, level: float = 0.95) -> pd.DataFrame:
        """Each world's mean and the "effect" over `time`, for everyone, with simultaneous bands.

        A band starts once each arm has had ten events: until then it is NaN, except at the horizons.
        """
        fit = self._fitted("adjusted_curves")
        estimands = list(dict.fromkeys(each.estimand for each in fit.evidence.targets))
        return curves.adjusted_curves(fit, estimands, level)

    def heterogeneity_test(self, *, level: float = 0.95) -> pd.DataFrame:
        """The slope of the true effect on the out-of-fold prediction: 1 is calibrated, 0 is noise.

        `p_value` is one-sided, against a positive slope; `adjusted_p_value` allows for all the estimands
        (Holm). Where the predictions do not vary, the slope is NaN and the p-value 1.
        """
        return heterogeneity.heterogeneity_test(self._rows("heterogeneity_test"), level)

    def quantile_effects(self, groups: int = 4, *, target: str = "all", level: float = 0.95) -> pd.DataFrame:
        """The effect in equal groups by `predicted` effect. Group 1 has the greatest predicted benefit."""
        population = Population.of(self._rows("quantile_effects"), target)
        return intervals(population.stack(lambda each: Ranking(population, each).quantiles(groups)), level)

    def ranking_curve(self, *, target: str = "all", level: float = 0.95) -> pd.DataFrame:
        """The TOC: how much more than the average the `fraction` with the most predicted benefit gains."""
        population = Population.of(self._rows("ranking_curve"), target)
        return intervals(population.stack(lambda each: Ranking(population, each).curve()), level)

    def ranking_area(self, *, target: str = "all", level: float = 0.95) -> pd.DataFrame:
        """The area under `ranking_curve`, with p-values as in `heterogeneity_test`."""
        return heterogeneity.ranking_area(Population.of(self._rows("ranking_area"), target), level)

    def best_linear_projection(
        self, columns: str | Sequence[str], *, target: str = "all", level: float = 0.95
    ) -> pd.DataFrame:
        """The linear function of these covariates that is closest to the true effect, by `term`.

        Slopes are per unit of the user's column. `target` is "all" or "overlap".
        """
        population = Population.of(self._rows("best_linear_projection"), target)
        return projection.best_linear_projection(population, columns, level)

    def subgroup_effects(
        self, column: str, bins: int | Sequence[float] = 4, *, target: str = "all", level: float = 0.95
    ) -> pd.DataFrame:
        """The average effect in each `group` of a covariate.

        A numeric column is cut into about `bins` equal groups, or at the cut points in `bins`.
        """
        population = Population.of(self._rows("subgroup_effects"), target)
        table = intervals(modifiers.subgroup_effects(population, column, bins), level)
        modifiers.warn_of_empty_groups(table, column)
        return table

    def variable_importance(self) -> pd.DataFrame:
        """What the predictions lean on. This describes the model: it is no evidence of heterogeneity.

        `spread` is the standard deviation that a `covariate` brings to the predicted effect, and `share` its
        part of the summed variances.
        """
        fit = self._fitted("variable_importance")
        if fit.predict is None:
            raise InputError(
                "variable_importance needs a model that predicts from the covariates alone, and this one "
                "reads other columns too. Use subgroup_effects or best_linear_projection."
            )
        return modifiers.variable_importance(fit.evidence, fit.predict)

    def policy_value(self, *, target: str = "all", level: float = 0.95) -> pd.DataFrame:
        """The mean gain from treating those predicted to benefit, `versus` treating "none" or "all".

        `treated` is the share that the model would treat. Costs and side effects are not counted.
        """
        population = Population.of(self._rows("policy_value"), target)
        return intervals(population.stack(lambda each: policy.policy_value(population, each)), level)

    def treatment_rule(
        self, estimand: str, depth: int = 2, *, target: str = "all", level: float = 0.95
    ) -> Rule:
        """Whom to treat to improve one estimand, such as "rmst_t5", in at most `depth` questions."""
        evidence = self._rows("treatment_rule")
        return policy.RuleSearch(Population.of(evidence, target)).rule(self._position(estimand), depth, level)

    def report(self, path: str | os.PathLike[str], time_unit: str | None = None) -> Path:
        """Write the findings, warnings and figures to one self-contained HTML file.

        `time_unit` is a plural word such as "years". It changes the wording, never a number.
        """
        from cutorch.report.page import write_report

        return write_report(self._fitted("report"), self.summary_, Path(path), time_unit)

    def _rows(self, question: str) -> Evidence:
        return self._fitted(question).evidence

    def _fitted(self, question: str) -> Fit:
        if self._scored is None:
            raise InputError(
                f"{question} needs the training rows, and a checkpoint holds none. Ask the model that was "
                "fitted, or score a cohort with validate(...) and ask its result."
            )
        return self._scored

    def _position(self, estimand: str) -> int:
        names = list(self.summary_.averages["estimand"].unique())
        if not isinstance(estimand, str) or estimand not in names:
            raise InputError(
                f"There is no estimand {estimand!r} in this fit. Choose from {', '.join(names)}."
            )
        return names.index(estimand)
