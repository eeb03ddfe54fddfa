"""What to do? The gain from treating by the model, or by a short rule, over treating all or none.

Gains are signed so that more is better: more survival, or less incidence.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from cutorch.core.errors import InputError
from cutorch.core.seeds import seed_for
from cutorch.data.folds import split
from cutorch.inference.covariates import cut_points, is_category, number
from cutorch.inference.heterogeneity import RESOLUTION
from cutorch.inference.populations import Population
from cutorch.inference.sampling import Sampling, check_level, intervals

MOST_CHOOSING = 20_000
"""A few splits are settled long before this many rows; the rest do more good as judges."""
SMALLEST_LEAF = 0.1
DEEPEST = 3


@dataclass(frozen=True)
class Rule:
    """Whom to treat. It was chosen on about half of the rows, and its tables come from the others.

    Attributes:
        estimand: What the rule tries to improve.
        groups: Indexed by each group's condition: whether to `treat`, its `rows`, and its effect.
        value: The gain over treating "none" and "all", as in `policy_value`.
    """

    estimand: str
    groups: pd.DataFrame
    value: pd.DataFrame

    def __str__(self) -> str:
        actions = self.groups["treat"].map({True: "Treat", False: "Do not treat"})
        return "\n".join(f"{action}: {condition}" for condition, action in actions.items())


def policy_value(population: Population, position: int) -> pd.DataFrame:
    """Treat those whose out-of-fold prediction is a benefit."""
    evidence, sampling, member = population.evidence, population.sampling, population.member
    target = evidence.targets[position]
    treat = target.estimand.benefit * evidence.effects[:, position] > RESOLUTION * target.bound
    benefit = target.estimand.benefit * population.scores(position)
    echo: np.ndarray | float = 0.0
    if evidence.fold is not None:
        # Only the choice of whom to treat echoes between folds; see the module `heterogeneity`.
        echo = sampling.ratio((treat - np.average(treat, weights=population.mass)) * benefit, member).variance
    return _gains(sampling, member, benefit, treat, echo)


def _gains(
    sampling: Sampling, member: np.ndarray, benefit: np.ndarray, treat: np.ndarray, echo: np.ndarray | float
) -> pd.DataFrame:
    gains = sampling.ratio(np.stack([treat * benefit, (treat - 1.0) * benefit], axis=1), member)
    table = gains.table(echo).assign(treated=np.average(treat, weights=sampling.weight * member))
    return table.set_axis(pd.Index(["none", "all"], name="versus"))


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
    """One split of the rows into those that choose rules and those that judge them."""

    def __init__(self, population: Population) -> None:
        cohort, seed = population.evidence.cohort, seed_for(0, "rule")
        half = split(cohort, 2, 1, seed)[0] == 0
        self.population, self.choosing, self.judging = population, np.flatnonzero(half), np.flatnonzero(~half)
        if len(self.choosing) > MOST_CHOOSING:
            self.choosing = np.random.default_rng(seed).choice(self.choosing, MOST_CHOOSING, replace=False)
        self.questions = [each for _, column in cohort.covariates.items() for each in self._questions(column)]
        self.codes = np.zeros((len(self.choosing), len(self.questions)), np.float32)
        for position, question in enumerate(self.questions):
            self.codes[:, position] = question.codes(self.choosing)

    def _questions(self, column: pd.Series) -> list[Question]:
        seen = column.iloc[self.choosing]
        if not is_category(column):
            cuts = cut_points(seen, 10)
            two_values = len(cuts) == 1 and not column.hasnans and column.nunique() == 2
            return [Question(column, category=column.max()) if two_values else Question(column, cuts=cuts)]
        counts = seen.value_counts(sort=False)
        return [Question(column, category=each) for each in counts.index[counts >= SMALLEST_LEAF * len(seen)]]

    def rule(self, position: int, depth: int, level: float) -> Rule:
        check_level(level)
        if not isinstance(depth, Integral) or not 1 <= depth <= DEEPEST:
            raise InputError(f"depth is {depth!r}. Give a whole number from 1 to {DEEPEST}.")
        population, rows = self.population, self.judging
        target, scores = population.evidence.targets[position], population.scores(position)
        gain = (target.estimand.benefit * population.sampling.weight * scores)[self.choosing]
        sampling, member, scores = population.sampling.among(rows), population.member[rows], scores[rows]
        treat, groups = np.zeros(len(rows), bool), {}
        for ranges, decision in self._leaves(gain, depth):
            inside, words = np.ones(len(rows), bool), []
            for question, (low, high) in ranges.items():
                codes = self.questions[question].codes(rows)
                inside &= (low <= codes) & (codes <= high)
                words.append(self.questions[question].words(low, high))
            treat[inside] = decision
            effect = sampling.ratio(inside * scores, inside * member).table()
            groups[" and ".join(words) or "everyone"] = effect.assign(treat=decision, rows=inside.sum())
        table = pd.concat(groups, names=["condition", None]).droplevel(1)
        value = _gains(sampling, member, target.estimand.benefit * scores, treat, 0.0)
        return Rule(target.name, intervals(table, level), intervals(value, level))

    def _leaves(self, gain: np.ndarray, depth: int) -> list[tuple[dict[int, tuple[int, int]], bool]]:
        """The best policy is the best classifier of the gains' signs, weighted by their sizes."""
        from sklearn.tree import DecisionTreeClassifier

        if not self.questions or gain.min() >= 0 or gain.max() <= 0:
            return [({}, bool(gain.sum() > 0))]
        smallest = max(20, int(SMALLEST_LEAF * len(gain)))
        tree = DecisionTreeClassifier(max_depth=depth, min_samples_leaf=smallest, random_state=0)
        return list(_walk(tree.fit(self.codes, gain > 0, sample_weight=np.abs(gain)).tree_, 0, {}))


def _walk(
    tree: Any, node: int, ranges: dict[int, tuple[int, int]]
) -> Iterator[tuple[dict[int, tuple[int, int]], bool]]:
    """Each leaf's ranges of codes and its decision. A split that changes no decision is dropped."""
    if tree.children_left[node] < 0:
        yield ranges, bool(tree.value[node, 0].argmax())
        return
    question, last = int(tree.feature[node]), int(np.floor(tree.threshold[node]))
    low, high = ranges.get(question, (-1, np.iinfo(np.int32).max))
    leaves = [
        *_walk(tree, tree.children_left[node], ranges | {question: (low, last)}),
        *_walk(tree, tree.children_right[node], ranges | {question: (last + 1, high)}),
    ]
    decisions = {decision for _, decision in leaves}
    yield from leaves if len(decisions) > 1 else [(ranges, decisions.pop())]
