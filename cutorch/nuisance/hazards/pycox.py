"""pycox's DeepHit and LogisticHazard, for any number of causes: torchtuples' perceptron under pycox's loss.

Each reads the covariates and the arm, and is trained as a backbone is. Its outputs weight a few smooth
functions of time, on top of a free constant for each step. Once trained they need no pycox.
"""

import math
import os
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import Any, ClassVar

import torch
from jaxtyping import Float
from torch import Tensor
from torch.nn.functional import linear, pad

from cutorch.core.errors import InputError, require
from cutorch.core.settings import check_count, check_number
from cutorch.encoders.backbone import by_fold, schedule_of
from cutorch.networks.objective import Objective, Training
from cutorch.networks.stage import Stage
from cutorch.nuisance.arms import with_arm
from cutorch.nuisance.hazards.likelihood import exits
from cutorch.nuisance.hazards.per_fold import FoldModels
from cutorch.nuisance.hazards.protocol import CensoringHazards, EventHazards, HazardData, SurvivalData
from cutorch.transforms.process import masses, surviving

RANK = 3  # Functions of time for each cause: a level, a trend and a bend.
RATE = 0.01


def import_pycox() -> tuple[ModuleType, ModuleType]:
    """pycox makes a data folder when imported: keep it out of site-packages, which may be read-only."""
    unset = "PYCOX_DATA_DIR" not in os.environ
    os.environ.setdefault("PYCOX_DATA_DIR", tempfile.gettempdir())
    try:
        return require("pycox.models.loss", "pycox", "This hazard model"), require(
            "torchtuples", "pycox", "It"
        )
    finally:
        if unset:
            del os.environ["PYCOX_DATA_DIR"]


def logits(layers: Sequence[Tensor], x: Tensor) -> Float[Tensor, "row cause step"]:
    """`layers` are the constants for each cause and step, then each layer's weight and bias."""
    constant, *rest = (layer.to(x) for layer in layers)
    for weight, bias in zip(rest[:-2:2], rest[1:-2:2], strict=True):
        x = linear(x, weight, bias).relu()
    return over_time(linear(x, *rest[-2:]), constant)


def over_time(output: Tensor, constant: Float[Tensor, "cause step"]) -> Float[Tensor, "row cause step"]:
    place = torch.linspace(0, torch.pi, constant.shape[1]).to(output)
    basis = torch.cos(torch.arange(RANK).to(output)[:, None] * place)
    return constant + output.unflatten(1, (-1, RANK)) @ basis


class Perceptron(torch.nn.Module):
    def __init__(self, body: Any, constant: Float[Tensor, "cause step"]) -> None:
        super().__init__()
        self.constant, self.body = torch.nn.Parameter(constant), body
        torch.nn.init.zeros_(body.net[-1].weight)  # Start from the marginal hazards.

    def forward(self, x: Tensor) -> Tensor:
        return over_time(self.body(x), self.constant)


@dataclass(frozen=True)
class Pycox:
    width: int = 32
    epochs: int = 100
    joint: ClassVar[bool]

    def __post_init__(self) -> None:
        check_count(self, "width", 1, 4096)
        check_count(self, "epochs", 1, 100_000)

    def cross_fit(self, data: SurvivalData, training: Training, stage: Stage) -> FoldModels:
        if data.entry_step is not None and data.entry_step.any():
            raise InputError(
                f"pycox's {type(self).__name__} counts every row as at risk from time 0, so it cannot take "
                "delayed entry (entry=). Use hazards='mt'."
            )

        def fit(fold: int, stage: Stage) -> FittedPycox:
            return self._fit(data.take(training[fold]).for_user(fold), stage)

        return FoldModels.of(by_fold(fit, len(training), stage), data)

    def _fit(self, data: HazardData, stage: Stage) -> "FittedPycox":
        x, step = with_arm(data.x, data.arm, data.arms), data.exit_step
        last = data.causes + 1
        process = exits(data)

        def alone(which: int) -> list[Tensor]:
            """A process's hazard given that none before it fired in the step; censoring comes last."""
            until = step - ((process > 0) & (process < which)).long()
            seen = until >= 0
            fired = (process[seen] == which).long()
            return self._train(
                x[seen], until[seen], fired, data.weight[seen], 1, data.steps, stage.then(str(which))
            )

        if self.joint:
            events = [self._train(x, step, data.cause, data.weight, data.causes, data.steps, stage)]
        else:
            events = [alone(which) for which in range(1, last)]
        return FittedPycox(self.joint, events, alone(last), data.arms)

    def _train(
        self, x: Tensor, step: Tensor, cause: Tensor, weight: Tensor, causes: int, steps: int, stage: Stage
    ) -> list[Tensor]:
        losses, torchtuples = import_pycox()
        fired = torch.bincount(cause * steps + step, minlength=(causes + 1) * steps).view(-1, steps)
        hazard = (fired[1:] + 0.5 / steps) / (fired.sum(0).flip(0).cumsum(0).flip(0) + 1)
        if self.joint:
            start = (masses(hazard) / (1 - hazard.sum(0)).prod().clamp(min=1e-6)).log()
        else:
            start = hazard.logit()
        body = torchtuples.practical.MLPVanilla(x.shape[1], [self.width] * 2, causes * RANK, batch_norm=False)

        def loss(network: Perceptron, batch: tuple[Tensor, ...], _: object) -> Float[Tensor, "1 row"]:
            x, step, cause, weight = (each[0] for each in batch)
            return (weight * self._loss(losses, network(x).float(), step, cause))[None]

        usual, everyone = schedule_of(None, len(x)), torch.ones(1, len(x), dtype=torch.bool)
        most = math.ceil(self.epochs * len(x) / (usual.batch_size or 1))
        schedule = usual._replace(steps=min(most, 2 * usual.steps), learning_rate=RATE, weight_decay=0)
        network, rows = Perceptron(body, start.clamp(-30, 30)), (x, step, cause, weight)
        trained = stage.train(Objective(network, loss, None, rows, None, everyone, schedule, settings=self))
        return [layer.detach() for layer in trained.parameters()]

    def _loss(self, losses: ModuleType, logit: Tensor, step: Tensor, cause: Tensor) -> Float[Tensor, " row"]:
        raise NotImplementedError


@dataclass(frozen=True)
class LogisticHazard(Pycox):
    """pycox's LogisticHazard: one network for each cause, and one for censoring.

    Attributes:
        width: The width of the two hidden layers.
        epochs: The most passes over the rows; an eighth of the training rows decides when to stop.
    """

    joint: ClassVar[bool] = False

    def _loss(self, losses: ModuleType, logit: Tensor, step: Tensor, cause: Tensor) -> Float[Tensor, " row"]:
        return losses.nll_logistic_hazard(logit[:, 0], step, cause > 0, "none")


@dataclass(frozen=True)
class DeepHit(Pycox):
    """pycox's DeepHit: one network for the causes' joint masses, and one for censoring.

    Attributes:
        width: The width of the two hidden layers.
        epochs: The most passes over the rows; an eighth of the training rows decides when to stop.
        ranking: The ranking loss's share. It costs calibration, which the CUTs need, so it is small.
    """

    ranking: float = 0.1
    joint: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number(self, "ranking", 0, 1)

    def _loss(self, losses: ModuleType, logit: Tensor, step: Tensor, cause: Tensor) -> Float[Tensor, " row"]:
        sooner = (2 * step + (cause == 0))[:, None] < 2 * step + (cause == 0)
        pairs = (sooner & (cause > 0)[:, None]).to(logit)
        ranking = losses.rank_loss_deephit_cr(logit, step, cause, pairs, 1.0, "none")
        return torch.lerp(losses.nll_pmf_cr(logit, step, cause, "none"), ranking, self.ranking)


class FittedPycox(torch.nn.Module):
    def __init__(
        self, joint: bool, events: Sequence[Sequence[Tensor]], censoring: Sequence[Tensor], arms: int = 2
    ) -> None:
        super().__init__()
        self.joint, self.arms = joint, arms
        self.events: Any = torch.nn.ModuleList(map(torch.nn.ParameterList, events))
        self.censoring: Any = torch.nn.ParameterList(censoring)
        self.requires_grad_(False)

    def forward(self, x: Tensor) -> tuple[EventHazards, CensoringHazards]:
        every = torch.cat([with_arm(x.double(), arm, self.arms) for arm in range(self.arms)])
        events, censoring = (
            self._hazards(torch.cat([logits(layers, every) for layers in networks], 1)).unflatten(
                0, (self.arms, -1)
            )
            for networks in (self.events, [self.censoring])
        )
        return events.transpose(0, 1), censoring[:, :, 0].transpose(0, 1)

    def _hazards(self, logit: Float[Tensor, "row cause step"]) -> Float[Tensor, "row cause step"]:
        if not self.joint:
            chance = logit.sigmoid()
            return chance * surviving(chance.mT).mT
        shares = pad(logit.flatten(1), (0, 1)).softmax(1)
        mass, beyond = shares[:, :-1].view_as(logit), shares[:, -1:, None]
        return mass / (mass.sum(1, keepdim=True).flip(-1).cumsum(-1).flip(-1) + beyond).clamp(min=1e-300)
