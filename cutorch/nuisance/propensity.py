"""The chance of treatment: a library of networks, or the user's classifier."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from cutorch.data import Cohort
from cutorch.training import library
from cutorch.training.library import Weights
from cutorch.training.objective import Data, Objective, held_out, steps_for
from cutorch.training.scikit import fit_copy
from cutorch.training.stage import Stage

# The members' penalties on their linear parts; the last two also have hidden layers.
LINEAR, HIDDEN = (0.3, 1.2, 3.0, 2.0, 2.0), (0.1, 0.6)


class FittedPropensity(Protocol):
    def predict(self, x: np.ndarray, net: int | None) -> Float[np.ndarray, "row arm"]:
        """By one net, or with None by all."""
        ...


def cross_fit(
    classifier: Any, cohort: Cohort, training: Bool[Tensor, "net row"], stage: Stage
) -> tuple[FittedPropensity, Float[np.ndarray, "row arm"]]:
    """The model, and each row's known or out-of-fold propensity."""
    model: FittedPropensity
    if cohort.propensity is not None:
        return Share(float(np.average(cohort.propensity[:, 1], weights=cohort.weight))), cohort.propensity
    if cohort.x.shape[1] == 0:
        share = float(np.average(cohort.arm, weights=cohort.weight))
        return Share(share), Share(share).predict(cohort.x, None)
    if classifier is None:
        model = _fit_network(cohort, training, stage)
    else:
        masks = training.numpy()
        model = Classifiers(
            [fit_copy(classifier, cohort.x[m], cohort.arm[m], cohort.weight[m], stage.seed) for m in masks]
        )
    total = np.zeros((len(cohort), cohort.arms))
    for net, rows in held_out(training):
        if len(rows):
            total[rows.numpy()] += model.predict(cohort.x[rows.numpy()], net)
    return model, total / (~training).sum(0).numpy()[:, None]


@dataclass(frozen=True)
class Share:
    value: float

    def predict(self, x: np.ndarray, net: int | None) -> np.ndarray:
        return np.tile([1 - self.value, self.value], (len(x), 1))


@dataclass(frozen=True)
class Classifiers:
    models: list[Any]

    def predict(self, x: np.ndarray, net: int | None) -> np.ndarray:
        models = self.models if net is None else [self.models[net]]
        return np.mean([model.predict_proba(x) for model in models], 0)


@dataclass(frozen=True)
class PropensityNetwork:
    weights: Weights
    votes: Float[Tensor, " member"]

    def predict(self, x: np.ndarray, net: int | None) -> np.ndarray:
        logit = _logits(library.select(self.weights, net, torch.float64), torch.tensor(x).double()[None])
        treated = torch.sigmoid(self.votes.double() @ logit.mean(0)).numpy()
        return np.column_stack([1 - treated, treated])


def objective(cohort: Cohort, training: Bool[Tensor, "net row"], stage: Stage) -> Objective:
    arm, weight = torch.tensor(cohort.arm).float(), torch.tensor(cohort.weight).float()
    treated, control = (
        torch.stack([(each * weight)[seen].sum() + 0.5 for seen in training]) for each in (arm, 1 - arm)
    )
    data = {
        "x": torch.from_numpy(cohort.x),
        "sign": 2 * arm - 1,
        "weight": weight,
        "information": treated * control / (treated + control),
        "strength": torch.tensor(LINEAR) * library.crowding(cohort.x.shape[1]),
        "hidden": torch.tensor(HIDDEN),
    }
    weights = library.initial(
        (len(training), len(LINEAR), 1, cohort.x.shape[1]), len(HIDDEN), 16, stage.generator()
    )
    weights["bias"] = (treated / control).log()[:, None, None].repeat(1, len(LINEAR), 1)
    return Objective(weights, data, _losses, _penalty, training, steps_for(100, len(cohort)), 0.15)


def _fit_network(cohort: Cohort, training: Bool[Tensor, "net row"], stage: Stage) -> PropensityNetwork:
    task = objective(cohort, training, stage)
    weights, loss = stage.train(task), torch.zeros(len(LINEAR), dtype=torch.float64)
    for net, rows in held_out(training):
        loss += _losses(library.select(weights, net, torch.float32), task.data, rows[None])[0].sum(-1)
    return PropensityNetwork(weights, library.vote(loss * len(cohort) / (~training).sum(), len(cohort)))


def _logits(weights: Weights, x: Tensor) -> Float[Tensor, "net member row"]:
    return library.forward(weights, x)[0][:, :, 0] + weights["bias"]


def _losses(weights: Weights, data: Data, rows: Int[Tensor, "net row"]) -> Float[Tensor, "net member row"]:
    margin = _logits(weights, data["x"][rows]) * data["sign"][rows][:, None]
    return torch.nn.functional.softplus(-margin) * data["weight"][rows][:, None]


def _penalty(weights: Weights, data: Data) -> Float[Tensor, " net"]:
    size = weights["linear"][:, :, 0].square() * data["information"][:, None, None]
    penalty = (library.sparsity(size).sum(-1) * data["strength"]).sum(1)
    return penalty + library.hidden_penalty(weights, data["information"], 1.2, data["hidden"])
