"""What every section of the page rests on: the average effects, and which of them leads."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from cutorch.core.estimands import Target
from cutorch.core.findings import Finding, noting
from cutorch.data import Cohort
from cutorch.fitting.fit import Fit
from cutorch.fitting.scores import Scores
from cutorch.inference.average.effects import Averages, Means, averages
from cutorch.inference.diagnostics.encoders import without_encoders
from cutorch.inference.populations import Population
from cutorch.inference.summary import Summary
from cutorch.report.account import Account
from cutorch.report.request import Request
from cutorch.report.tables import row_at, under
from cutorch.report.wording import Wording
from cutorch.stats.sampling import p_values
from cutorch.stats.significance import holm

LEVEL = 0.95
MOST_SHIFTS = 3
FAR = 2
"""In standard errors: an encoder that moves an estimate further than this has removed confounding."""


class Shift(NamedTuple):
    """The `size` by which some encoded `inputs` move an estimate, and whether as much again `undoes` it."""

    inputs: tuple[str, ...]
    size: float
    undoes: bool


@dataclass(frozen=True)
class Results:
    """The tables are indexed by the targets' names.

    Attributes:
        population: The one that the page is about, as is the terminal.
        effects: With `p_value`, two-sided; `adjusted_p_value`, which allows for the other planned effects, or
            for the other unplanned ones; `beyond_chance`, if both that and the interval exclude no effect;
            and `firm`, if no shift undoes it either.
        without: The effects when some of the encoded inputs are left out.
        moved: For each effect that encoders move far, the shift that matters most.
        raised: The findings of the fits without the encoders.
        leads: The effects on the first screen, which share one outcome. It is never chosen by its result.
    """

    fit: Fit
    summary: Summary
    request: Request
    population: Population
    effects: pd.DataFrame
    unadjusted: pd.DataFrame
    leads: tuple[Target, ...]
    without: dict[tuple[str, ...], pd.DataFrame]
    moved: dict[Target, Shift]
    raised: list[Finding]

    @classmethod
    def of(cls, fit: Fit, summary: Summary, request: Request) -> "Results":
        means, planned = summary.over(summary.population), request.planned
        targets, unadjusted = fit.scores.targets, by_plan(Averages.effects, summary.unadjusted, planned)
        effects = by_plan(Averages.effects, means, planned)
        effects = _tested(effects, means.contrasts(), np.array([each in planned for each in targets]))
        with noting() as noted:
            earlier, refits = len(noted.found), without_encoders(fit)
        without = {
            inputs: by_plan(Averages.effects, averages(Population.of(scores, summary.population)), planned)
            for inputs, scores in refits.items()
        }
        moved = {each: shift for each in targets if (shift := _shift(each, effects, without))}
        undone = [each.name for each, shift in moved.items() if shift.undoes]
        effects["firm"] = effects["beyond_chance"] & ~effects.index.isin(undone)
        first = min(targets, key=precedence)
        leads = planned or tuple(each for each in targets if each.outcome == first.outcome)
        population = Population.of(fit.scores, summary.population)
        raised = noted.found[earlier:]
        return cls(fit, summary, request, population, effects, unadjusted, leads, without, moved, raised)

    @property
    def scores(self) -> Scores:
        return self.fit.scores

    @property
    def cohort(self) -> Cohort:
        return self.fit.scores.cohort

    @property
    def encoded(self) -> list[str]:
        """The inputs that encoders read."""
        return list(self.fit.plan.encoders) if self.fit.plan else []

    @property
    def targets(self) -> tuple[Target, ...]:
        return self.fit.scores.targets

    @property
    def words(self) -> Wording:
        return self.request.words

    @cached_property
    def account(self) -> Account:
        """What the report says of the study's design."""
        return Account(self.scores, self.summary.diagnostics, self.words, self.encoded)

    @property
    def everyone(self) -> str:
        """The whole cohort, as the name of a population."""
        return self.account.everyone

    @property
    def whom(self) -> str:
        """The population that the findings are about."""
        return self.everyone if self.population.name == "all" else "the overlap population"

    @property
    def mixed(self) -> str:
        """The population of a table that has both adjusted and unadjusted values."""
        return "" if self.population.name == "all" else f"adjusted: {self.whom}; unadjusted: {self.everyone}"

    @property
    def outside(self) -> bool:
        """Whether the cohort is one on which a model that was trained elsewhere is validated."""
        return self.scores.fold is None

    @property
    def separable(self) -> bool:
        return any(target.estimand.separable for target in self.targets)

    @property
    def unplanned(self) -> int:
        return len(self.targets) - len(self.request.planned)

    @property
    def randomised(self) -> bool:
        return self.cohort.propensity is not None

    @cached_property
    def weighted(self) -> bool:
        """Whether weighting by the propensity changes anything: it does not where all have the same."""
        propensity = self.scores.raw_propensity
        return bool((propensity != propensity[0]).any())

    @property
    def lead(self) -> Target:
        """The one effect whose sensitivity is probed: of several arms', the clearest."""
        return min(self.leads, key=lambda each: self.effects["p_value"][each.name])

    def effect(self, target: Target) -> pd.Series:
        return row_at(self.effects, target.name)

    def levels(self, targets: Sequence[Target], means: Averages | None = None) -> list[pd.DataFrame]:
        """For each target, the mean in the reference's world; and the same in the target's own."""
        table = (means or self.summary.over(self.population.name)).means(LEVEL)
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
        if self.lost_to_correction(target):
            return f"Not clear, allowing for {self.family(target)} tests"
        if target.estimand.separable and (tone := self.tone(target)) in ("benefit", "harm"):
            return f"This part alone {'helps' if tone == 'benefit' else 'harms'}"
        return {
            "benefit": f"Favours {arms[target.arm]}",
            "harm": f"Favours {arms[0]}",
            "differs": "Neither good nor bad in itself",
            "unclear": "No clear difference",
        }[self.tone(target)]

    def lost_to_correction(self, target: Target) -> bool:
        """Whether its interval excludes zero, while its corrected p-value does not rule out chance."""
        row = self.effect(target)
        return bool(row["lower"] * row["upper"] > 0 and not row["beyond_chance"])

    def undone(self, target: Target) -> bool:
        """Whether it is beyond chance, but would not stand as much confounding again as encoders removed."""
        row = self.effect(target)
        return bool(row["beyond_chance"] and not row["firm"])

    def family(self, target: Target) -> int:
        """How many effects this one's p-value allows for."""
        planned = self.request.planned
        return len(planned) if target in planned else self.unplanned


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
            table.loc[[target.name]] = answer(Averages((alone(means, target),), ()), LEVEL)
    return table


def alone(means: Means, target: Target) -> Means:
    """The target's two worlds, as if there were no others."""
    pair = [0, target.arm]
    worlds, covariance = tuple(means.worlds[each] for each in pair), means.covariance[np.ix_(pair, pair)]
    return replace(means, name=target.name, worlds=worlds, value=means.value[pair], covariance=covariance)


def _shift(
    target: Target, effects: pd.DataFrame, without: dict[tuple[str, ...], pd.DataFrame]
) -> Shift | None:
    """The largest of the encoders' far shifts that would undo the effect, or else the largest of all.

    An input holds only part of a confounder, so what it leaves is taken to act in the same direction.
    """
    row, shifts = row_at(effects, target.name), []
    for inputs, table in without.items():
        size = row["estimate"] - table["estimate"][target.name]
        if abs(size) > FAR * row["std_error"]:
            stands = ((row[["lower", "upper"]] + size) * row["estimate"] > 0).all()
            shifts.append(Shift(inputs, size, not stands))
    return max(shifts, key=lambda each: (each.undoes, abs(each.size)), default=None)


def _tested(effects: pd.DataFrame, contrasts: pd.DataFrame, planned: np.ndarray) -> pd.DataFrame:
    p_value = np.minimum(2 * p_values(contrasts.assign(estimate=contrasts["estimate"].abs())), 1)
    adjusted = p_value.copy()
    for family in (planned, ~planned):
        adjusted[family] = holm(p_value[family])
    clear = (adjusted < 1 - LEVEL) & (effects["lower"] * effects["upper"] > 0)
    return effects.assign(p_value=p_value, adjusted_p_value=adjusted, beyond_chance=clear)
