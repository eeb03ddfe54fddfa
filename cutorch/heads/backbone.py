"""A neural head whose layers are a module of the user's own."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from jaxtyping import Float
from torch import Tensor, nn

from cutorch.encoders.backbone import Backbones, Rows, fit_backbone
from cutorch.heads.moments import standards
from cutorch.heads.regression import FittedHead, Regression
from cutorch.networks.bayes.prior import Normal, Role, Values
from cutorch.networks.inputs import Schema
from cutorch.networks.layers import only
from cutorch.networks.objective import Schedule
from cutorch.networks.stage import Stage


@dataclass(frozen=True)
class Gaussian:
    """A `Likelihood` of the standardised targets, which count as one between them."""

    centre: Float[Tensor, "fold target 1"]
    scale: Float[Tensor, "fold target 1"]

    @property
    def roles(self) -> list[Role]:
        return [Role()] * self.centre.shape[1]

    @property
    def prior(self) -> dict[str, Normal]:
        return {"level": Normal((self.centre.shape[1], 1), 0.2)}

    def shape(self, values: Values) -> Values:
        return values

    def predictors(self, shape: Values, outputs: Tensor) -> list[Tensor]:
        return [self.centre + self.scale * (outputs + shape["level"])]

    def prepared(self, rows: Float[Tensor, "row target"]) -> Tensor:
        return rows.T

    def losses(self, shape: Values, predictors: Sequence[Tensor], rows: Tensor) -> Tensor:
        return ((predictors[0] - rows) / self.scale).square().mean(1, keepdim=True) / 2


class BackboneFit(FittedHead):
    def __init__(self, network: Backbones) -> None:
        super().__init__()
        self.network = network

    def forward(self, x: Tensor, plugin: Tensor, fold: int | None = None) -> Tensor:
        return self.network(x, only(fold)).mean(0).T


def fit_on_backbone(module: nn.Module, schedule: Schedule, problem: Regression, stage: Stage) -> BackboneFit:
    likelihood = Gaussian(*(torch.from_numpy(each) for each in standards(problem)))
    rows = Rows(*map(torch.tensor, (problem.x, problem.target, problem.weight / problem.weight.mean())))
    cluster = None if problem.cluster is None else torch.tensor(problem.cluster)
    given = likelihood, rows, Schema.plain(problem.x.shape[1]), cluster, torch.from_numpy(problem.training())
    return BackboneFit(fit_backbone("head", module, schedule, *given, stage)[0])
