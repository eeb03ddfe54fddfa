"""A head that starts from the plug-in, and fits only what that leaves over."""

from dataclasses import dataclass, replace

from torch import Tensor

from cutorch.heads.regression import FittedHead, Head, Regression
from cutorch.networks.stage import Stage

ROWS = 200_000  # The most that it is fitted to. The plug-in has seen them all; this only mends its faults.


@dataclass(frozen=True)
class Residual:
    """Where the plug-in is good there is nothing to learn, so boosting stops at once."""

    head: Head

    def fit(self, problem: Regression, stage: Stage) -> "ResidualFit":
        part = problem if len(problem.x) <= ROWS else problem.take(problem.sample(ROWS, stage.seed))
        return ResidualFit(self.head.fit(replace(part, target=part.target - part.plugin), stage))


class ResidualFit(FittedHead):
    def __init__(self, rest: FittedHead) -> None:
        super().__init__()
        self.rest = rest

    def forward(self, x: Tensor, plugin: Tensor, fold: int | None = None) -> Tensor:
        return plugin + self.rest(x, plugin, fold)
