"""A neural head: one trunk for all targets, and all folds in one Lightning fit."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor, nn

from cutorch.core.settings import check_number
from cutorch.encoders.backbone import schedule_of
from cutorch.heads.backbone import fit_on_backbone
from cutorch.heads.moments import standards
from cutorch.heads.noise import covariate_design
from cutorch.heads.regression import FittedHead, Regression
from cutorch.networks.layers import ALL, FoldLinear, Perceptron, hold, only
from cutorch.networks.objective import Objective
from cutorch.networks.penalties import hidden_penalty, multiplicity_factor, sparsity
from cutorch.networks.settings import GROWS_FROM, NetworkSettings
from cutorch.networks.stage import Stage

STEPS, RATE = 80, 0.12  # For 4,000 rows: a noisy target holds little to learn.
# In nats: for each standard error of a slope and of a covariate's input weights; the later layers' ridge.
SLOPE, INPUT_WEIGHTS, RIDGE = 1.5, 0.9, 0.4
LAST_GAIN = 0.05  # The hidden layers start nearly silent, so that the linear part learns first.


@dataclass(frozen=True, repr=False)
class Neural(NetworkSettings):
    """Hidden layers beside a linear part, with penalties that fade as the rows grow.

    It also takes the keywords `depth`, `learning_rate`, `weight_decay`, `dropout_rate`, `patience` and
    `backbone`, a module of your own in place of the layers. Without one it stops early only past 10,000
    rows, or with a `patience`: on fewer, the validation loss is mostly noise.

    Attributes:
        width: The width of the hidden layers.
        steps: Training steps. None takes 80 for 4,000 rows, and more for more.
        penalty: A multiple of the penalties.
    """

    width: int = 16
    steps: int | None = None
    penalty: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number(self, "penalty", 0, 1e6)

    def fit(self, problem: Regression, stage: Stage) -> FittedHead:
        if self.backbone is not None:
            return fit_on_backbone(self.backbone, schedule_of(self, len(problem.x)), problem, stage)
        return stage.train(self.objective(problem, stage))

    def objective(self, problem: Regression, stage: Stage, copies: int = 1) -> Objective:
        training, (rows, features), folds = problem.training(), problem.x.shape, problem.folds
        constants = Constants(
            mean_weight=_tensor([problem.weight[seen].mean() for seen in training]),
            rows=_tensor(np.count_nonzero(training, 1)),
            design=_tensor([covariate_design(problem, seen).mean(1) for seen in training]),
            strength=_tensor([self.penalty]),
            multiplicity=multiplicity_factor(features)[None],
        )
        outputs = copies * problem.target.shape[1]
        linear = FoldLinear(torch.zeros(folds, 1, outputs, features), torch.zeros(folds, 1, outputs, 1))
        hidden = self.perceptron((folds, features, outputs), rows, stage.generator(), LAST_GAIN)
        schedule = self.stopped_schedule if self.patience or rows > GROWS_FROM else self.fixed_schedule
        return Objective(
            NeuralFit(Ensemble(linear, hidden), *map(_tensor, standards(problem))),
            _loss,
            _penalty,
            tuple(map(_tensor, (problem.x, problem.target, problem.weight))),
            constants,
            torch.from_numpy(training),
            schedule(STEPS, RATE, rows),
            None if problem.cluster is None else torch.tensor(problem.cluster),
            settings=self,
        )


@dataclass(frozen=True)
class SharedTrunk:
    """The MT-learner's network: the last columns of `x` are no input, but pick the arm's output.

    Each of those `arm_columns` is ±1, and adds its own contrast to an output that is common to the arms.
    """

    network: Neural
    arm_columns: int = 1

    def fit(self, problem: Regression, stage: Stage) -> "NeuralFit":
        return stage.train(self.network.objective(problem, stage, copies=self.arm_columns + 1))


class Ensemble(nn.Module):
    """A linear part, plus hidden layers."""

    def __init__(self, linear: FoldLinear, hidden: Perceptron) -> None:
        super().__init__()
        self.linear, self.hidden = linear, hidden

    def forward(
        self, x: Float[Tensor, "#fold row feature"], folds: slice = ALL
    ) -> Float[Tensor, "fold 1 output row"]:
        """In the precision of `x`, even under autocast."""
        columns = x.mT[:, None]
        return self.linear(columns, folds).to(x.dtype) + self.hidden(columns, folds).to(x.dtype)


class NeuralFit(FittedHead):
    centre: Float[Tensor, "fold target 1"]
    scale: Float[Tensor, "fold target 1"]

    def __init__(self, network: Any, centre: Tensor, scale: Tensor) -> None:
        super().__init__()
        self.network = network
        hold(self, centre=centre, scale=scale)

    def standardised(
        self, x: Float[Tensor, "#fold row feature"], folds: slice = ALL
    ) -> Float[Tensor, "fold target row"]:
        """The standardised targets."""
        targets = self.centre.shape[1]
        arms = self.network.linear.weight.shape[2] // targets - 1
        if not arms:
            return self.network(x, folds)[:, 0]
        outputs = self.network(nn.functional.pad(x[..., :-arms], (0, arms)), folds)[:, 0].unflatten(
            1, (-1, targets)
        )
        return outputs[:, 0] + (x[..., -arms:].mT[:, :, None] * outputs[:, 1:]).sum(1)

    def forward(self, x: Tensor, plugin: Tensor, fold: int | None = None) -> Tensor:
        output = self.standardised(x[None], folds := only(fold))
        return (self.centre[folds] + self.scale[folds] * output).mean(0).T


class Constants(NamedTuple):
    mean_weight: Float[Tensor, " fold"]
    rows: Float[Tensor, " fold"]
    design: Float[Tensor, "fold feature"]
    strength: Float[Tensor, " 1"]
    multiplicity: Float[Tensor, " 1"]


def _tensor(values: object) -> Tensor:
    return torch.from_numpy(np.require(np.asarray(values), np.float32, "W"))


def _loss(network: NeuralFit, rows: tuple[Tensor, ...], constants: Constants) -> Float[Tensor, "fold row"]:
    """A Gaussian likelihood of the standardised targets, which count as one between them."""
    x, target, weight = rows
    error = (network.standardised(x) - (target.mT - network.centre) / network.scale).square().mean(1)
    return error * weight / (2 * constants.mean_weight[:, None])


def _penalty(fit: NeuralFit, constants: Constants) -> Float[Tensor, " fold"]:
    """The loss overstates the evidence by the design effect, and so must the penalty."""
    (_, rows, design, strength, multiplicity), targets = constants, fit.centre.shape[1]
    size = fit.network.linear.weight.square().sum(2)[:, 0] * rows[:, None] / (targets * design)
    linear = SLOPE * multiplicity * (design * sparsity(size)).sum(1)
    most, hidden = design.amax(1), fit.network.hidden  # The hidden layers may read any covariate.
    deep = hidden_penalty(hidden, rows / most, INPUT_WEIGHTS * multiplicity**2, RIDGE, targets)
    return strength * (linear + most * deep)
