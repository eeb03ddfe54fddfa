"""A neural head: one trunk for all targets, and all folds in one Lightning fit."""

from dataclasses import dataclass

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor

from cutorch.core.settings import check_count, check_number
from cutorch.heads.regression import Features, Regression, Values
from cutorch.training import library
from cutorch.training.library import Weights
from cutorch.training.objective import Data, Objective, steps_for
from cutorch.training.stage import Stage


@dataclass(frozen=True)
class Neural:
    """Two hidden layers beside a linear part, with penalties that fade as the rows grow.

    Attributes:
        width: The width of the hidden layers.
        steps: Training steps. None takes 80 for 4,000 rows, and more for more.
        penalty: A multiple of the penalties.
    """

    width: int = 16
    steps: int | None = None
    penalty: float = 1.0

    def __post_init__(self) -> None:
        check_count(self, "width", 1, 4096)
        check_count(self, "steps", 1, 10**7, optional=True)
        check_number(self, "penalty", 0, 1e6)

    def fit(self, problem: Regression, stage: Stage) -> "NeuralFit":
        objective = self.objective(problem, stage)
        return NeuralFit(stage.train(objective), objective.data["centre"], objective.data["scale"])

    def objective(self, problem: Regression, stage: Stage, copies: int = 1) -> Objective:
        training = problem.training()
        shares = [problem.weight * seen / (problem.weight @ seen) for seen in training]
        centre = np.stack([share @ problem.target for share in shares])
        spread = np.stack(
            [share @ np.square(problem.target - mean) for share, mean in zip(shares, centre, strict=True)]
        )
        arrays = {
            "x": problem.x,
            "target": problem.target,
            "weight": problem.weight,
            "mean_weight": np.array([problem.weight[seen].mean() for seen in training]),
            "rows": training.sum(1),
            "centre": centre[..., None],
            "scale": np.sqrt(spread)[..., None] + 1e-6 * np.abs(centre[..., None]) + 1e-20,
            "penalty": np.array(self.penalty),
        }
        data = {name: torch.from_numpy(np.require(array, np.float32, "W")) for name, array in arrays.items()}
        outputs = copies * problem.target.shape[1]
        weights = library.initial(
            (problem.folds, 1, outputs, problem.x.shape[1]), 1, self.width, stage.generator()
        )
        weights["bias"] = torch.zeros(problem.folds, outputs, 1)
        steps = self.steps or steps_for(80, len(problem.x))
        return Objective(weights, data, _loss, _penalty, torch.from_numpy(training), steps, 0.12)


@dataclass(frozen=True)
class SharedTrunk:
    """The MT-learner's network: the last column of `x` is no input, but picks the arm's output."""

    network: Neural

    def fit(self, problem: Regression, stage: Stage) -> "NeuralFit":
        objective = self.network.objective(problem, stage, copies=2)
        return NeuralFit(stage.train(objective), objective.data["centre"], objective.data["scale"])


@dataclass(frozen=True)
class NeuralFit:
    weights: Weights
    centre: Float[Tensor, "fold target 1"]
    scale: Float[Tensor, "fold target 1"]

    def predict(self, x: Features, guess: Values, fold: int | None) -> Values:
        own = library.select(self.weights | {"centre": self.centre, "scale": self.scale}, fold, torch.float64)
        output = _output(own, torch.tensor(x).double()[None], self.centre.shape[1])
        return (own["centre"] + own["scale"] * output).mean(0).T.numpy()


def _output(weights: Weights, x: Tensor, targets: int) -> Float[Tensor, "net target row"]:
    if weights["bias"].shape[1] == targets:
        return library.forward(weights, x)[0][:, 0] + weights["bias"]
    covariates = torch.nn.functional.pad(x[..., :-1], (0, 1))
    common, contrast = (library.forward(weights, covariates)[0][:, 0] + weights["bias"]).chunk(2, 1)
    return common + x[..., None, :, -1] * contrast


def _loss(weights: Weights, data: Data, rows: Int[Tensor, "net row"]) -> Float[Tensor, "net row"]:
    """A Gaussian likelihood of the standardised targets, which count as one between them."""
    target = (data["target"][rows].mT - data["centre"]) / data["scale"]
    error = (_output(weights, data["x"][rows], target.shape[1]) - target).square().mean(1)
    return error * data["weight"][rows] / (2 * data["mean_weight"][:, None])


def _penalty(weights: Weights, data: Data) -> Float[Tensor, " net"]:
    targets = data["target"].shape[1]
    size = weights["linear"].square().sum(2)[:, 0] * data["rows"][:, None] / targets
    linear = 1.5 * library.crowding(size.shape[1]) * library.sparsity(size).sum(1)
    return data["penalty"] * (linear + library.hidden_penalty(weights, data["rows"], 0.9, 0.4, targets))
