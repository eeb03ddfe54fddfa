"""The propensity as a multinomial likelihood of the sampled network's outputs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor, nn

from cutorch.encoders.backbone import Backbones, Rows, fit_backbone, schedule_of
from cutorch.networks.bayes.network import Network
from cutorch.networks.bayes.prior import Normal, Role, Values
from cutorch.networks.bayes.problem import Problem
from cutorch.networks.inputs import Inputs
from cutorch.networks.layers import only
from cutorch.networks.objective import Training
from cutorch.networks.stage import Stage
from cutorch.nuisance.arms import contrasts
from cutorch.nuisance.propensity.fitted import FittedPropensity

WIDTH, STEPS = 12, 240  # One label a row needs less than the hazards.
ODDS = Role(spread=0.6)  # In a trial they vanish.
HALF_ROW = 0.5  # Jeffreys' prior, for an arm that a fold may lack.


@dataclass(frozen=True)
class Assignment:
    """A `Likelihood` of the arm. The outputs are the contrasts of the log odds."""

    contrasts: Float[Tensor, "1 arm contrast"]
    log_counts: Float[Tensor, "fold arm 1"]

    @classmethod
    def of(cls, counts: Float[Tensor, "fold arm"]) -> "Assignment":
        logs = (counts.float() + HALF_ROW).log()[..., None]
        return cls(contrasts(counts.shape[1])[None], logs - logs.mean(1, keepdim=True))

    @property
    def roles(self) -> list[Role]:
        return [ODDS] * self.contrasts.shape[2]

    @property
    def prior(self) -> dict[str, Normal]:
        return {"odds": Normal((self.contrasts.shape[2], 1))}

    def shape(self, values: Values) -> Values:
        return {"odds": values["odds"]}

    def predictors(self, shape: Values, outputs: Float[Tensor, "fold contrast row"]) -> list[Tensor]:
        """Each arm's logit."""
        return [
            torch.baddbmm(
                self.log_counts, self.contrasts.expand(len(outputs), -1, -1), outputs + shape["odds"]
            )
        ]

    def prepared(self, arm: Int[Tensor, " row"]) -> Float[Tensor, "arm row"]:
        return (arm == torch.arange(self.contrasts.shape[1], device=arm.device)[:, None]).float()

    def losses(
        self, shape: Values, predictors: Sequence[Tensor], in_arm: Tensor
    ) -> Float[Tensor, "fold 1 row"]:
        return -(predictors[0].log_softmax(1) * in_arm).sum(1, keepdim=True)


class PropensityNetwork(FittedPropensity):
    """The softmax of the logits' posterior mean."""

    def __init__(self, network: Network | Backbones) -> None:
        super().__init__()
        self.network = network

    def forward(self, x: Tensor, fold: int | None = None) -> Float[Tensor, "row arm"]:
        return self.network(x, only(fold)).mean(0).T.softmax(1)


def fit_network(
    inputs: Inputs,
    arm: np.ndarray,
    weight: np.ndarray,
    cluster: np.ndarray | None,
    training: Training,
    stage: Stage,
    backbone: nn.Module | None = None,
) -> PropensityNetwork:
    """Of the arm alone, with no outcome."""
    arms, weights = torch.tensor(arm), torch.tensor(weight).float()
    counts = torch.stack([torch.bincount(arms, weights * seen) for seen in training])
    x, likelihood = torch.from_numpy(inputs.x), Assignment.of(counts)
    split = None if cluster is None else torch.tensor(cluster), training
    if backbone is not None:
        given = schedule_of(None, len(x)), likelihood, Rows(x, arms, weights), inputs.schema
        return PropensityNetwork(fit_backbone("propensity", backbone, *given, *split, stage)[0])
    problem = Problem.of(likelihood, x, inputs.schema, arms, weights, *split, WIDTH, STEPS, stage.generator())
    (draws,), _ = stage.train(problem)
    return PropensityNetwork(Network(problem.prior.choice.columns, **draws))
