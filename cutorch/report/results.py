"""What every section of the page rests on: the average effects, and which of them leads."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from cutorch.core.estimands import Target, outcomes_of
from cutorch.core.findings import noting
from cutorch.fitting.fit import Fit
from cutorch.fitting.scores import Scores
from cutorch.inference.average import scales
from cutorch.inference.average.effects import Averages, Means, averages
from cutorch.inference.diagnostics.encoders import without_encoders
from cutorch.inference.heterogeneity.relative import GroupRatios
from cutorch.inference.populations import Population, narrowed
from cutorch.inference.summary import Summary
from cutorch.report.account import Account
from cutorch.report.request import Request
from cutorch.stats.sampling import p_values
from cutorch.stats.significance import holm

LEVEL = 0.95
MOST_SHIFTS, MOST_EXPLORED = 3, 5
FAR = 2
"""In standard errors: an encoder that moves an estimate further than this has removed confounding."""


class Shift(NamedTuple):
    """The `size` by which some encoded `inputs` move an estimate, and whether as much again `undoes` it."""

    inputs: tuple[str, ...]
    size: float
    undoes: bool


class Results:
    """The tables are indexed by the targets' names.

    Attributes:
        population: The one that the page is about, as is the terminal. It is called `whom` in a sentence.
        mixed: The population of a table with adjusted and unadjusted values, if those differ in it.
        weighted: Whether weighting by the propensity changes anything: it does not where all have the same.
        effects: With `p_value`, two-sided; `adjusted_p_value`, which allows for the other planned effects, or
            for the other unplanned ones; `beyond_chance`, if both that and the interval exclude no effect;
            and `firm`, if no shift undoes it either.
        without: The effects when some of the encoded inputs are left out.
        moved: For each effect that encoders move far, the shift that matters most.
        raised: The findings of the fits without the encoders.
        leads: The effects on the first screen, which share one outcome. It is never chosen by its result.
        lead: The one of those whose sensitivity is probed: of several arms', the clearest.
        scaled: The targets of `ratios`, `risks`, `needed` and `differences`: the fit's, and the probability
            that goes with a leading area. `risks` are ratios of the chance of an event, never of survival.
    """

    def __init__(self, fit: Fit, summary: Summary, request: Request) -> None:
        if (scores := narrowed(fit.scores, _once_each(fit.scores, request.planned))) is not fit.scores:
            fit, summary = replace(fit, scores=scores), summary.among([each.name for each in scores.outcomes])
        self.fit, self.summary, self.request = fit, summary, request
        self.scores, self.cohort, self.targets = fit.scores, fit.scores.cohort, fit.scores.targets
        self.words, self.planned = request.words, request.planned
        self.unplanned = len(self.targets) - len(self.planned)
        self.encoded = list(fit.plan.encoders) if fit.plan else []
        self.separable = any(target.estimand.separable for target in self.targets)
        self.randomised = self.cohort.propensity is not None
        self.weighted = bool((fit.scores.raw_propensity != fit.scores.raw_propensity[0]).any())
        self.account = Account(fit.scores, summary.diagnostics, self.words, self.encoded)

        self.population = Population.of(fit.scores, summary.population)
        self.group_ratios = GroupRatios(fit, self.population)
        self.overlap, self.everyone = summary.population != "all", self.account.everyone
        self.whom = "the overlap population" if self.overlap else self.everyone
        self.mixed = f"adjusted: {self.whom}; unadjusted: {self.everyone}" * self.overlap

        self.means = summary.over(summary.population)
        self.unadjusted, self.effects = self.effects_of(summary.unadjusted), self._tested()
        with noting() as noted:
            earlier, refits = len(noted.found), without_encoders(fit)
        self.raised = noted.found[earlier:]
        self.without = {
            inputs: self.effects_of(averages(Population.of(scores, summary.population)))
            for inputs, scores in refits.items()
        }
        self.moved = {each: shift for each in self.targets if (shift := self._shift(each))}
        undone = [each.name for each, shift in self.moved.items() if shift.undoes]
        self.effects["firm"] = self.effects["beyond_chance"] & ~self.effects.index.isin(undone)

        first = min(self.targets, key=precedence)
        self.leads = self.planned or tuple(each for each in self.targets if each.outcome == first.outcome)
        self.lead = min(self.leads, key=lambda each: self.effects["p_value"][each.name])
        self.whose = f" for {self.words.arms[self.lead.arm]}" * (len(self.leads) > 1)

        self.scaled, means = self._with_probabilities()
        planned = (*self.planned, *map(scales.probability_of, self.planned))
        risks = replace(means, outcomes=tuple(map(as_risk, means, outcomes_of(self.scaled))))
        self.ratios, self.risks = (by_plan(scales.ratios, each, planned) for each in (means, risks))
        self.needed = by_plan(scales.number_needed_to_treat, means, planned)
        self.differences = by_plan(Averages.effects, means, planned)

    def explored(self) -> "Results":
        """The same at a few of the horizons, spread evenly, so that a report of many is not many reports."""
        horizons = np.array(self.scores.horizons)
        kept = {
            *horizons[np.linspace(len(horizons) - 1, 0, MOST_EXPLORED).round().astype(int)],
            self.lead.horizon,
        }
        few = copy.copy(self)
        few.scores = narrowed(self.scores, [each for each in self.targets if each.horizon in kept])
        few.fit, few.targets = replace(self.fit, scores=few.scores), few.scores.targets
        few.population = (
            self.population if few.scores is self.scores else Population.of(few.scores, self.population.name)
        )
        return few

    def _tested(self) -> pd.DataFrame:
        effects, contrasts = self.effects_of(self.means), self.means.contrasts()
        p_value = np.minimum(2 * p_values(contrasts.assign(estimate=contrasts["estimate"].abs())), 1)
        adjusted, planned = p_value.copy(), np.array([each in self.planned for each in self.targets])
        for family in (planned, ~planned):
            adjusted[family] = holm(p_value[family])
        clear = (adjusted < 1 - LEVEL) & (effects["lower"] * effects["upper"] > 0)
        return effects.assign(p_value=p_value, adjusted_p_value=adjusted, beyond_chance=clear)

    def _shift(self, target: Target) -> Shift | None:
        """The largest of the encoders' far shifts that would undo the effect, or else the largest of all.

        An input holds only part of a confounder, so what it leaves is taken to act in the same direction.
        """
        row, shifts = self.effect(target), []
        for inputs, table in self.without.items():
            size = row["estimate"] - table["estimate"][target.name]
            if abs(size) > FAR * row["std_error"]:
                stands = ((row[["lower", "upper"]] + size) * row["estimate"] > 0).all()
                shifts.append(Shift(inputs, size, not stands))
        return max(shifts, key=lambda each: (each.undoes, abs(each.size)), default=None)

    def _with_probabilities(self) -> tuple[tuple[Target, ...], Averages]:
        beside = tuple(
            scales.probability_of(each) for each in self.targets if each.outcome == self.lead.outcome
        )
        if beside[0] in self.targets or self.lead.estimand.separable:
            return self.targets, self.means
        added = scales.probabilities(self.fit, beside, self.population.name)
        return self.targets + beside, replace(self.means, outcomes=(*self.means, *added))

    def effects_of(self, means: Averages) -> pd.DataFrame:
        return by_plan(Averages.effects, means, self.planned)

    def risk_ratio(self, target: Target) -> pd.Series:
        return row_at(self.risks, scales.probability_of(target).name)

    def effect(self, target: Target) -> pd.Series:
        return row_at(self.effects, target.name)

    def levels(self, targets: Sequence[Target], means: Averages | None = None) -> list[pd.DataFrame]:
        """For each target, the mean in the reference's world; and the same in the target's own."""
        table = (means or self.means).means(LEVEL)
        worlds = [(under(table, target.outcome.name), target.arm) for target in targets]
        return [pd.concat([own.iloc[[arm * side]] for own, arm in worlds]) for side in (0, 1)]

    def shifts(self, target: Target) -> pd.Series:
        """By covariate, what adjustment adds to the unadjusted effect; none where the two agree.

        Beside an encoder there are none either: it may have moved the effect more than any covariate.
        """
        table = self.summary.shifts
        assert table is not None
        shifts = table[table["estimand"] == target.name].set_index("covariate")["shift"]
        return shifts.head(0 if self.encoded else MOST_SHIFTS)

    def tone(self, target: Target) -> str:
        """It is "benefit" or "harm"; "differs" where good and bad events mix; or "unclear"."""
        row = self.effect(target)
        if not row["firm"]:
            return "unclear"
        return ("differs", "benefit", "harm")[int(np.sign(target.estimand.benefit * row["estimate"]))]

    def verdict(self, target: Target) -> str:
        arms = self.words.arms
        if self.undone(target):
            return "Not clear: it may be confounding"
        if self.excludes_zero(target) and not self.effect(target)["firm"]:
            return f"Not clear, allowing for {self.family(target)} tests"
        if target.estimand.separable and (tone := self.tone(target)) in ("benefit", "harm"):
            return f"This part alone {'helps' if tone == 'benefit' else 'harms'}"
        return {
            "benefit": f"Favours {arms[target.arm]}",
            "harm": f"Favours {arms[0]}",
            "differs": "Neither good nor bad in itself",
            "unclear": "No clear difference",
        }[self.tone(target)]

    def excludes_zero(self, target: Target) -> bool:
        """Whether its interval does, which is not corrected for the other tests."""
        row = self.effect(target)
        return bool(row["lower"] * row["upper"] > 0)

    def undone(self, target: Target) -> bool:
        """Whether it is beyond chance, but would not stand as much confounding again as encoders removed."""
        row = self.effect(target)
        return bool(row["beyond_chance"] and not row["firm"])

    def family(self, target: Target) -> int:
        """How many effects this one's p-value allows for."""
        return len(self.planned) if target in self.planned else self.unplanned


def _once_each(scores: Scores, planned: tuple[Target, ...]) -> list[Target]:
    """The targets. With one cause its risk is survival again, and only the planned or the first is kept."""
    first: dict[object, Target] = {}
    for each in sorted(scores.targets, key=lambda each: each not in planned):
        estimand, alone = each.estimand, len(scores.cohort.coding.causes) == 1
        first.setdefault((each.horizon, estimand.in_time, estimand.recurrent) if alone else each, each)
    return list(first.values())


def precedence(target: Target) -> tuple[float, ...]:
    """An order fixed beforehand: total effects, those that are good or bad, then the last horizon."""
    return target.estimand.separable, not target.estimand.benefit, -target.horizon


def by_plan(
    answer: Callable[[Averages, float], pd.DataFrame], averages: Averages, planned: tuple[Target, ...]
) -> pd.DataFrame:
    """Intervals hold for all of an outcome's arms at once, but a planned arm's holds for itself."""
    table = answer(averages, LEVEL)
    for target in planned if len({each.arm for each in planned}) == 1 else ():
        if target.versus and target.name in table.index:
            means = next(each for each in averages if each.name == target.outcome.name)
            table.loc[[target.name]] = answer(Averages((means.alone(target),), ()), LEVEL)
    return table


def as_risk(means: Means, outcome: Target) -> Means:
    """Ratios are of the chance of an event, so survival is replaced by its complement."""
    return means.complement() if outcome.estimand.cause is None and not outcome.estimand.in_time else means


def under(table: pd.DataFrame, key: object) -> pd.DataFrame:
    """The rows under `key` in the first level of the index, without that level."""
    return table[table.index.get_level_values(0) == key].droplevel(0)


def row_at(table: pd.DataFrame, key: object) -> pd.Series:
    return table[table.index == key].iloc[0]
