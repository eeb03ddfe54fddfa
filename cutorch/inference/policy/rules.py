"""A policy tree that chooses each patient's arm: grown on half of the rows, and evaluated on the others."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from cutorch.core.errors import InputError
from cutorch.core.limits import FEWEST_PATIENTS
from cutorch.core.seeds import seed_for
from cutorch.data.folds import split
from cutorch.inference.allowance import added_covariance
from cutorch.inference.covariates import cut_points, is_category, number
from cutorch.inference.policy.value import gains, net_levels, unsupported
from cutorch.inference.populations import Population
from cutorch.stats.sampling import intervals

MOST_CHOOSING = 20_000
"""A few splits are settled long before this many rows; the rest are better spent on evaluation."""
SMALLEST_LEAF = 0.1
FEWEST_ROWS = 20
DEEPEST = 3
CLEAR_LEAD = 1.645
"""In standard errors. With less, a leaf keeps the arm that is best for all, as its split may be noise."""

Ranges = dict[int, tuple[int, int]]
"""For each question that is asked, the lowest and the highest code that pass."""


@dataclass(frozen=True)
class Rule:
    """Whom to give which arm. It was chosen on about half of the rows, and its tables come from the others.

    Attributes:
        estimand: What the rule tries to improve.
        groups: Indexed by each group's condition: whether to `treat`, its `rows`, and its effect. With
            several arms: the `arm` to give, and its effect `versus` the next best.
        value: The gain over giving everyone one arm, as in `policy_value`.
        unsupported: The kinds of patient whom an arm lacked. The rule and its tables are about the others.
    """

    estimand: str
    groups: pd.DataFrame
    value: pd.DataFrame
    unsupported: tuple[str, ...] = ()

    def __str__(self) -> str:
        if "arm" in self.groups:
            actions = "Give " + self.groups["arm"]
        else:
            actions = self.groups["treat"].map({True: "Treat", False: "Do not treat"})
        lines = [f"No advice: {each}" for each in self.unsupported]
        return "\n".join([*lines, *(f"{action}: {condition}" for condition, action in actions.items())])


@dataclass(frozen=True)
class Question:
    """A covariate as small codes that a tree may split: −1 is missing, and `cuts` lie between the rest."""

    column: pd.Series
    cuts: np.ndarray | None = None
    category: object = None

    def codes(self, rows: np.ndarray) -> np.ndarray:
        values = self.column.iloc[rows]
        if self.cuts is None:
            return (values == self.category).to_numpy(int)
        return np.where(values.isna(), -1, np.searchsorted(self.cuts, values.to_numpy(np.float64)))

    def words(self, low: int, high: int) -> str:
        """The condition low ≤ code ≤ high."""
        name = self.column.name
        if self.cuts is None:
            value = number(self.category) if isinstance(self.category, float) else self.category
            return f"{name} is {'' if low == 1 else 'not '}{value}"
        if high < 0:
            return f"{name} is missing"
        above = f"> {number(self.cuts[low - 1])}" if low > 0 else ""
        below = f"≤ {number(self.cuts[high])}" if high < len(self.cuts) else ""
        known = f"{name} {' and '.join(filter(None, [above, below])) or 'is known'}"
        return f"({known} or missing)" if low < 0 and self.column.hasnans else known


class RuleSearch:
    """One split of the rows into those that choose rules and those that judge them.

    Rows that violate positivity do neither, unless hardly any others are left.
    """

    def __init__(
        self, population: Population, words: Callable[[Question, int, int], str] = Question.words
    ) -> None:
        cohort, seed = population.scores.cohort, seed_for(0, "rule")
        half = split(cohort, 2, 1, seed)[0] == 0
        support, used = population.scores.support, ~unsupported(population.scores)
        met = [] if support is None else [gap for gap in support.gaps if gap.covers(cohort.covariates).any()]
        self.gaps = tuple(f"{gap.words} ({gap.arm_name} had no such patient)" for gap in met)
        if min(np.bincount(2 * cohort.arm[used] + half[used], minlength=2 * cohort.arms)) < FEWEST_ROWS:
            used[:] = True
        self.population, self.words = population, words
        self.choosing, self.judging = np.flatnonzero(half & used), np.flatnonzero(~half & used)
        self.judge = population.sampling.among(self.judging)
        if len(self.choosing) > MOST_CHOOSING:
            self.choosing = np.random.default_rng(seed).choice(self.choosing, MOST_CHOOSING, replace=False)
        self.chooser = population.sampling.among(self.choosing)
        self.questions = [each for _, column in cohort.covariates.items() for each in self._questions(column)]
        self.codes = np.zeros((len(self.choosing), len(self.questions)), np.float32)
        for position, question in enumerate(self.questions):
            self.codes[:, position] = question.codes(self.choosing)

    def _questions(self, column: pd.Series) -> list[Question]:
        seen = column.iloc[self.choosing]
        if not is_category(column):
            cuts = cut_points(seen, 10)
            if len(cuts) == 1 and not column.hasnans and column.nunique() == 2:
                return [Question(column, category=float(column.max()))]
            return [Question(column, cuts=cuts)]
        counts, fewest = seen.value_counts(sort=False), max(SMALLEST_LEAF * len(seen), FEWEST_PATIENTS)
        return [Question(column, category=level) for level in counts.index[counts >= fewest]]

    def rule(self, outcome: int, depth: int, level: float, cost: float = 0.0) -> Rule:
        if not isinstance(depth, Integral) or not 1 <= depth <= DEEPEST:
            raise InputError(f"depth is {depth!r}. Give a whole number from 1 to {DEEPEST}.")
        population, rows, aim = self.population, self.judging, self.population.scores.outcomes[outcome]
        levels = population.levels(outcome)
        gain = net_levels(population, outcome, cost)[self.choosing]
        choice, groups = np.zeros(len(rows), int), {}
        labels, identity = population.scores.cohort.coding.arms, np.eye(gain.shape[1])
        for ranges, arm in self._leaves(gain, depth):
            inside = self._meet(ranges, rows)
            choice[inside] = arm
            totals = (self.chooser.weight * self._meet(ranges, self.choosing)) @ gain
            rival = int(np.where(identity[arm], -np.inf, totals).argmax())
            contrast = identity[arm] - identity[rival]
            advice: dict[str, Any] = {"arm": labels[arm], "versus": labels[rival]}
            if len(labels) == 2:  # Their effect is always treated less control.
                contrast, advice = identity[1] - identity[0], {"treat": bool(arm)}
            effect = self.judge.ratio(inside * (levels[rows] @ contrast), inside * population.member[rows])
            table = effect.table(contrast @ added_covariance(population, aim, rows[inside]) @ contrast)
            words = " and ".join(self.words(self.questions[each], *ends) for each, ends in ranges.items())
            condition = words or ("everyone else" if self.gaps else "everyone")
            groups[condition] = table.assign(**advice, rows=inside.sum())
        table = intervals(pd.concat(groups, names=["condition", None]).droplevel(1), level)
        return Rule(aim.name, table, gains(population, outcome, rows, choice, level, cost), self.gaps)

    def _meet(self, ranges: Ranges, rows: np.ndarray) -> np.ndarray:
        inside = np.ones(len(rows), bool)
        for question, (low, high) in ranges.items():
            codes = self.questions[question].codes(rows)
            inside &= (low <= codes) & (codes <= high)
        return inside

    def _leaves(self, gain: Float[np.ndarray, "row arm"], depth: int) -> list[tuple[Ranges, int]]:
        """The best policy is the best classifier of arms, each weighted by its gain over the row's worst."""
        from sklearn.tree import DecisionTreeClassifier

        weight, member = self.chooser.weight, self.population.member[self.choosing]
        usual, surplus = int((weight @ gain).argmax()), weight[:, None] * (gain - gain.min(1, keepdims=True))
        row, arm = np.nonzero(surplus)
        if not self.questions or len(np.unique(arm)) < 2:
            return [({}, usual)]

        def decide(ranges: Ranges) -> int:
            inside = self._meet(ranges, self.choosing)
            best = int(((weight * inside) @ gain).argmax())
            lead = self.chooser.ratio(inside * (gain[:, best] - gain[:, usual]), inside * member)
            return best if lead.value[0] > CLEAR_LEAD * np.sqrt(lead.variance[0]) else usual

        smallest = max(FEWEST_ROWS, int(SMALLEST_LEAF * len(gain))) * (gain.shape[1] - 1)
        tree = DecisionTreeClassifier(max_depth=depth, min_samples_leaf=smallest, random_state=0)
        tree.fit(self.codes[row], arm, sample_weight=surplus[row, arm])
        return list(_walk(tree.tree_, 0, {}, decide))


def _walk(
    tree: Any, node: int, ranges: Ranges, decide: Callable[[Ranges], int]
) -> Iterator[tuple[Ranges, int]]:
    """Each leaf's ranges of codes and its decision. A split that changes no decision is dropped."""
    if tree.children_left[node] < 0:
        yield ranges, decide(ranges)
        return
    question, last = int(tree.feature[node]), int(np.floor(tree.threshold[node]))
    low, high = ranges.get(question, (-1, np.iinfo(np.int32).max))
    leaves = [
        *_walk(tree, tree.children_left[node], ranges | {question: (low, last)}, decide),
        *_walk(tree, tree.children_right[node], ranges | {question: (last + 1, high)}, decide),
    ]
    decisions = {decision for _, decision in leaves}
    yield from leaves if len(decisions) > 1 else [(ranges, decisions.pop())]
