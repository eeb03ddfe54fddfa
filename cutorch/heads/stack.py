"""A convex combination of heads, chosen by their cross-validated loss."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float
from scipy.optimize import minimize

from cutorch.core.errors import InputError
from cutorch.core.settings import check_choice
from cutorch.heads.boosted import Boosted
from cutorch.heads.forest import Forest
from cutorch.heads.linear import Constant, Linear, Plugin
from cutorch.heads.neural import Neural, SharedTrunk
from cutorch.heads.noise import noise
from cutorch.heads.regression import Features, Fit, Head, Regression, Values
from cutorch.heads.scikit import Regressor
from cutorch.training.stage import Stage

DEFAULT = (Plugin(), Constant(), Linear(), Neural(), Boosted())
# What a head must gain before it gets weight, in fitted numbers: heterogeneity must earn its place.
HANDICAP = {Constant: 0.0, Plugin: 4.0}
REGRESSION_HANDICAP = 5.0


@dataclass(frozen=True)
class Stack:
    """Heads with non-negative weights that sum to 1, for each target.

    Attributes:
        heads: Names, heads or scikit-learn regressors.
        rule: "least_squares" minimises the mix's cross-validated loss, as in the paper. "q" averages
            that with the members' own losses (Q-aggregation), which is steadier.
    """

    heads: Sequence[Any] = DEFAULT
    rule: str = "q"

    def __post_init__(self) -> None:
        check_choice("stacking rule", self.rule, ("q", "least_squares"))
        if not isinstance(self.heads, list | tuple) or not self.heads:
            raise InputError(
                f"A stack's heads are {self.heads!r}. Give a list, such as ['linear', 'boosted']."
            )
        for head in self.heads:
            as_head(head)
        object.__setattr__(self, "heads", tuple(self.heads))

    def fit(self, problem: Regression, stage: Stage) -> "StackFit":
        heads = [as_head(head) for head in self.heads]
        names = _distinct([name_of(head) for head in heads])
        fits = [fit_head(head, problem, stage.then(name)) for head, name in zip(heads, names, strict=True)]
        residuals = np.stack(
            [(problem.target - problem.out_of_fold(fit)).astype(np.float32) for fit in fits], -1
        )
        weights = [self._weigh(heads, column.astype(float), problem) for column in residuals.swapaxes(0, 1)]
        return StackFit(names, fits, np.stack(weights, 1))

    def _weigh(
        self, heads: list[Head], residual: Float[np.ndarray, "row member"], problem: Regression
    ) -> np.ndarray:
        """Weights for each fold, chosen without it, and last for new rows, chosen on all."""

        def products(values: np.ndarray) -> np.ndarray:
            inside = np.stack([values[~seen].T @ values[~seen] for seen in problem.training()])
            return np.concatenate([inside.sum(0) - inside, inside.sum(0, keepdims=True)])

        scaled = residual * np.sqrt(problem.weight)[:, None]
        scaled /= np.sqrt(
            noise(residual, problem.weight).min() + 1e-12 * np.square(scaled).sum(0).max() + 1e-300
        )
        grams = products(scaled)
        if self.rule == "least_squares":
            return np.stack([on_simplex(gram, np.zeros(len(heads))) for gram in grams])
        handicap = np.tile([HANDICAP.get(type(head), REGRESSION_HANDICAP) for head in heads], (len(grams), 1))
        if Plugin() in heads:
            # The guess draws on more than this noisy target: to displace it takes a standard error more.
            gap = np.square(scaled) - np.square(scaled[:, [heads.index(Plugin())]])
            handicap += np.sqrt(products(gap - gap.mean(0)).diagonal(0, 1, 2).clip(min=0))
        costs = grams.diagonal(0, 1, 2) + 2 * handicap
        return np.stack([on_simplex(gram, cost) for gram, cost in zip(grams, costs, strict=True)])


@dataclass(frozen=True)
class StackFit:
    names: list[str]
    fits: list[Fit]
    weights: Float[np.ndarray, "fold+1 target member"]

    def predict(self, x: Features, guess: Values, fold: int | None) -> Values:
        weights, total = self.weights[-1 if fold is None else fold], np.zeros(guess.shape)
        for fit, weight in zip(self.fits, weights.T, strict=True):
            if weight.any():
                total += weight * fit.predict(x, guess, fold)
        return total


def on_simplex(gram: np.ndarray, cost: np.ndarray) -> np.ndarray:
    """argmin w'Gw + c'w over non-negative w that sum to 1."""
    alone = gram.diagonal() + cost
    best = alone.argmin()
    # On the simplex these shifts move the objective by a constant, and they keep its numbers small.
    slope = 2 * gram[best] + cost
    gram, cost = gram - gram[best] - gram[best][:, None] + gram[best, best], slope - slope[best]
    start = np.eye(len(cost))[best]
    if cost.min() >= 0:
        return start
    scale = -cost.min()
    weights = minimize(
        lambda w: ((w @ gram @ w + cost @ w) / scale, (2 * gram @ w + cost) / scale),
        start,
        jac=True,
        method="SLSQP",
        bounds=[(0, 1)] * len(cost),
        constraints={"type": "eq", "fun": lambda w: w.sum() - 1, "jac": np.ones_like},
        options={"ftol": 1e-10},
    ).x
    weights = np.where(weights > 1e-6, weights, 0)
    return weights / weights.sum()


NAMED: dict[str, type] = {
    "stack": Stack,
    "constant": Constant,
    "linear": Linear,
    "neural": Neural,
    "boosted": Boosted,
    "forest": Forest,
    "plugin": Plugin,
}


def as_head(choice: Any) -> Head:
    """The head that a name, a list, a head or a scikit-learn regressor stands for."""
    if isinstance(choice, str):
        check_choice("head", choice, NAMED)
        return NAMED[choice]()
    if isinstance(choice, list | tuple):
        return Stack(choice)
    if type(choice) in (*NAMED.values(), SharedTrunk):
        return choice
    usable = hasattr(choice, "fit") and hasattr(choice, "predict") and not hasattr(choice, "predict_proba")
    if isinstance(choice, type) or not usable:
        raise InputError(
            f"head is {choice!r}. Give one of {', '.join(NAMED)}, a list of them, or an instance of a head "
            "or of a scikit-learn regressor."
        )
    return Regressor(choice)


def members(head: Head) -> list[Head]:
    """The heads that do the fitting, however deep in stacks."""
    return (
        [each for part in head.heads for each in members(as_head(part))]
        if isinstance(head, Stack)
        else [head]
    )


def name_of(head: Head) -> str:
    if isinstance(head, Regressor):
        return type(head.estimator).__name__
    return "neural" if isinstance(head, SharedTrunk) else type(head).__name__.lower()


def label_of(head: Head) -> str:
    """The name, with whatever sets this head apart from others of its kind."""
    if isinstance(head, Regressor | SharedTrunk):
        return repr(head.estimator) if isinstance(head, Regressor) else label_of(head.network)
    if head == type(head)():
        return name_of(head)
    if isinstance(head, Stack):
        return f"stack[{', '.join(label_of(as_head(each)) for each in head.heads)}; {head.rule}]"
    return repr(head)


def fit_head(head: Head, problem: Regression, stage: Stage) -> Fit:
    """With no covariates, every regression is a mean."""
    plain = problem.x.shape[1] == 0 and not isinstance(head, Stack | Plugin)
    return (Constant() if plain else head).fit(problem, stage)


def _distinct(names: list[str]) -> list[str]:
    seen: Counter[str] = Counter()
    distinct = []
    for name in names:
        seen[name] += 1
        distinct.append(name if seen[name] == 1 else f"{name}_{seen[name]}")
    return distinct
