"""A convex combination of heads, chosen by their cross-validated loss."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import compress
from typing import Any

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor, nn

from cutorch.core.errors import InputError
from cutorch.core.settings import check_choice
from cutorch.encoders.backbone import is_backbone
from cutorch.heads.boosted import Boosted
from cutorch.heads.by_fold import fit_by_fold
from cutorch.heads.forest import Forest
from cutorch.heads.linear import Constant, Linear, Plugin
from cutorch.heads.neural import Neural, SharedTrunk
from cutorch.heads.regression import CHUNK, FittedHead, Head, Regression
from cutorch.heads.residual import Residual
from cutorch.heads.scikit import Regressor
from cutorch.heads.weighing import Losses, tally, weigh
from cutorch.networks.layers import hold
from cutorch.networks.stage import Stage
from cutorch.parallel.ranks import map_over_ranks
from cutorch.parallel.tensors import moved

DEFAULT = (Plugin(), Constant(), Linear(), Residual(Neural()), Residual(Boosted()))


@dataclass(frozen=True)
class Stack:
    """Heads with non-negative weights that sum to 1, for each target.

    Attributes:
        heads: Names, heads or scikit-learn regressors. By default the plug-in, a constant, a linear head, and
            neural and boosted heads that fit what the plug-in leaves over.
        rule: "least_squares" minimises the mix's cross-validated loss, as in the paper. "q" averages
            that with the members' own losses (Q-aggregation), and keeps the plug-in alone
            unless another member is clearly better.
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
        if len(problem.x) > CHUNK:  # Fewer rows are not worth the waits for a device.
            fits = moved(fits, stage.device)

        def losses(rows: np.ndarray) -> Losses:
            part = problem.take(rows)
            return tally(np.stack([part.target - part.out_of_fold(fit) for fit in fits], -1), part)

        total = reduce(Losses.plus, map_over_ranks(losses, problem.chunks()))
        weights = weigh(self.rule, [type(head) for head in heads], total)
        return moved(StackFit(names, fits, weights), stage.device)


class StackFit(FittedHead):
    """The members, and their weights for each fold and, last, for new rows."""

    weights: Float[Tensor, "fold+1 target member"]

    def __init__(self, names: list[str], fits: Sequence[FittedHead], weights: Any) -> None:
        super().__init__()
        self.names, self.fits = names, nn.ModuleList(fits)
        self.used: Any = np.asarray(weights).any(1).tolist()
        hold(self, weights=torch.as_tensor(weights))

    def forward(self, x: Tensor, plugin: Tensor, fold: int | None = None) -> Tensor:
        place, total = -1 if fold is None else fold, torch.zeros_like(plugin)
        for fit, weight, used in zip(self.fits, self.weights[place].T, self.used[place], strict=True):
            total = total + weight.to(x) * fit(x, plugin, fold) if used else total
        return total

    def moves(self, fold: int | None = None) -> bool:
        fits: Any = self.fits
        return any(fit.moves(fold) for fit in compress(fits, self.used[-1 if fold is None else fold]))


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
    if type(choice) in (*NAMED.values(), SharedTrunk, Residual):
        return choice
    if is_backbone(choice):
        return Neural(backbone=choice)
    usable = hasattr(choice, "fit") and hasattr(choice, "predict") and not hasattr(choice, "predict_proba")
    if isinstance(choice, type) or not usable:
        raise InputError(
            f"head is {choice!r}. Give one of {', '.join(NAMED)}, a list of them, or an instance of a head, "
            "of a torch module or of a scikit-learn regressor."
        )
    return Regressor(choice)


def members(head: Head) -> list[Head]:
    """The heads that do the fitting, however deep in stacks."""
    if isinstance(head, Stack):
        return [each for part in head.heads for each in members(as_head(part))]
    return [head.head if isinstance(head, Residual) else head]


def is_users(head: Head) -> bool:
    """Whether the user's own code reads its columns."""
    return any(
        isinstance(each, Regressor) or getattr(each, "backbone", None) is not None for each in members(head)
    )


def name_of(head: Head) -> str:
    if isinstance(head, Residual):
        return name_of(head.head)
    if isinstance(head, Regressor):
        return type(head.estimator).__name__
    return "neural" if isinstance(head, SharedTrunk) else type(head).__name__.lower()


def label_of(head: Head) -> str:
    """The name, with whatever sets this head apart from others of its kind."""
    if isinstance(head, Regressor | SharedTrunk):
        return repr(head.estimator) if isinstance(head, Regressor) else label_of(head.network)
    if isinstance(head, Residual):
        return f"plugin + {label_of(head.head)}"
    if head == type(head)():
        return name_of(head)
    if isinstance(head, Stack):
        return f"stack[{', '.join(label_of(as_head(each)) for each in head.heads)}; {head.rule}]"
    return repr(head)


def fit_head(head: Head, problem: Regression, stage: Stage) -> FittedHead:
    """With no covariates, every regression is a mean."""
    if isinstance(head, Stack | Plugin):
        return head.fit(problem, stage)
    if isinstance(head, Constant) or problem.x.shape[1] == 0:
        return Constant().fit(problem, stage)
    return fit_by_fold(head, problem, stage, views=not is_users(head))


def _distinct(names: list[str]) -> list[str]:
    counts = (names[: place + 1].count(name) for place, name in enumerate(names))
    return [name if count == 1 else f"{name}_{count}" for name, count in zip(names, counts, strict=True)]
