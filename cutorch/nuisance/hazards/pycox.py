"""pycox's DeepHit and LogisticHazard, trained through torchtuples, for any number of causes.

Each is a perceptron on the covariates and the arm. Its outputs weight a few smooth functions of time,
on top of a free constant for each step. Once trained they need no pycox.
"""

import os
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any, ClassVar

import pandas as pd
import torch
from jaxtyping import Float
from torch import Tensor
from torch.nn.functional import linear, pad

from cutorch.core.errors import InputError, require
from cutorch.core.settings import check_count, check_number
from cutorch.networks.objective import Training
from cutorch.networks.stage import Stage
from cutorch.nuisance.arms import with_arm
from cutorch.nuisance.hazards.likelihood import exits
from cutorch.nuisance.hazards.per_fold import FoldModels
from cutorch.nuisance.hazards.protocol import CensoringHazards, EventHazards, HazardData, SurvivalData
from cutorch.parallel import ranks
from cutorch.parallel.devices import seeded
from cutorch.transforms.process import masses, surviving

RANK = 3  # Functions of time for each cause: a level, a trend and a bend.
RATE = 0.005  # Adam's; a few epochs then reach the best held-out loss.
PATIENCE = 4  # Epochs without a better held-out loss before training stops.


def import_pycox() -> tuple[ModuleType, ModuleType]:
    """pycox makes a data folder when imported: keep it out of site-packages, which may be read-only."""
    unset = "PYCOX_DATA_DIR" not in os.environ
    os.environ.setdefault("PYCOX_DATA_DIR", tempfile.gettempdir())
    try:
        return require("pycox.models", "pycox", "This hazard model"), require("torchtuples", "pycox", "It")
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
    def __init__(self, body: Any, constant: Float[Tensor, "cause step"], flat: bool) -> None:
        super().__init__()
        self.constant, self.body, self.flat = torch.nn.Parameter(constant), body, flat
        torch.nn.init.zeros_(body.net[-1].weight)  # Start from the marginal hazards.

    def forward(self, x: Tensor) -> Tensor:
        output = over_time(self.body(x), self.constant)
        return output[:, 0] if self.flat else output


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

        def fit(fold: int) -> FittedPycox:
            with seeded(stage.then(str(fold)).seed):
                return self._fit(data.take(training[fold]).for_user(fold), stage)

        models = ranks.map_over_ranks(fit, range(len(training)))
        return FoldModels.of(models, data)

    def _fit(self, data: HazardData, stage: Stage) -> "FittedPycox":
        x, step = with_arm(data.x, data.arm, data.arms), data.exit_step
        last = data.causes + 1
        process = exits(data)

        def alone(which: int) -> list[Tensor]:
            """A process's hazard given that none before it fired in the step; censoring comes last."""
            until = step - ((process > 0) & (process < which)).long()
            seen = until >= 0
            fired = (process[seen] == which).long()
            return self._train(x[seen], until[seen], fired, data.weight[seen], 1, data.steps, stage)

        if self.joint:
            events = [self._train(x, step, data.cause, data.weight, data.causes, data.steps, stage)]
        else:
            events = [alone(which) for which in range(1, last)]
        return FittedPycox(self.joint, events, alone(last), data.arms)

    def _train(
        self, x: Tensor, step: Tensor, cause: Tensor, weight: Tensor, causes: int, steps: int, stage: Stage
    ) -> list[Tensor]:
        models, torchtuples = import_pycox()
        fired = torch.bincount(cause * steps + step, minlength=(causes + 1) * steps).view(-1, steps)
        hazard = (fired[1:] + 0.5 / steps) / (fired.sum(0).flip(0).cumsum(0).flip(0) + 1)
        if self.joint:
            start = (masses(hazard) / (1 - hazard.sum(0)).prod().clamp(min=1e-6)).log()
        else:
            start = hazard.logit()
        body = torchtuples.practical.MLPVanilla(x.shape[1], [self.width] * 2, causes * RANK, batch_norm=False)
        network = Perceptron(body, start.clamp(-30, 30), flat=not self.joint)
        model = self._model(models, network, torchtuples.optim.Adam(RATE), stage.device)

        order = torch.randperm(len(x))
        label = cause.to(torch.long if self.joint else torch.float)
        order = order[weight[order] > 0]
        parts = [rows[_resampled(weight[rows])] for rows in order.tensor_split([max(len(order) // 6, 1)])]
        check, learn = ((x[rows].numpy(), (step[rows].numpy(), label[rows].numpy())) for rows in parts)
        with tempfile.TemporaryDirectory() as folder:
            stop = torchtuples.callbacks.EarlyStopping(
                patience=PATIENCE, file_path=str(Path(folder) / "best.pt")
            )
            batch = min(max(len(x) // 12, 32), 512)
            model.fit(*learn, batch, self.epochs, [stop], verbose=False, val_data=check, val_batch_size=512)
        return [layer.detach().cpu() for layer in network.parameters()]

    def _model(self, models: ModuleType, network: Perceptron, optimizer: Any, device: torch.device) -> Any:
        raise NotImplementedError


@dataclass(frozen=True)
class LogisticHazard(Pycox):
    """pycox's LogisticHazard: one network for each cause, and one for censoring.

    Attributes:
        width: The width of the two hidden layers.
        epochs: The most passes over the rows; a sixth of the training rows decides when to stop.
    """

    joint: ClassVar[bool] = False

    def _model(self, models: ModuleType, network: Perceptron, optimizer: Any, device: torch.device) -> Any:
        return models.LogisticHazard(network, optimizer, device)


@dataclass(frozen=True)
class DeepHit(Pycox):
    """pycox's DeepHit: one network for the causes' joint masses, and one for censoring.

    Attributes:
        width: The width of the two hidden layers.
        epochs: The most passes over the rows; a sixth of the training rows decides when to stop.
        ranking: The ranking loss's share. It costs calibration, which the CUTs need, so it is small.
    """

    ranking: float = 0.1
    joint: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number(self, "ranking", 0, 1)

    def _model(self, models: ModuleType, network: Perceptron, optimizer: Any, device: torch.device) -> Any:
        return models.DeepHit(network, optimizer, device, alpha=1 - self.ranking, sigma=1.0)


class FittedPycox(torch.nn.Module):
    def __init__(
        self, joint: bool, events: Sequence[Sequence[Tensor]], censoring: Sequence[Tensor], arms: int = 2
    ) -> None:
        super().__init__()
        self.joint, self.arms = joint, arms
        self.events: Any = torch.nn.ModuleList(map(torch.nn.ParameterList, events))
        self.censoring: Any = torch.nn.ParameterList(censoring)

    def predict(self, x: Tensor, raw: pd.DataFrame) -> tuple[EventHazards, CensoringHazards]:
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


def _resampled(weight: Tensor) -> Tensor:
    """As many positions, each about in proportion to its weight, since pycox takes no weights."""
    ends = weight.double().cumsum(0)
    return torch.searchsorted(ends, (torch.arange(len(ends)) + 0.5) * ends[-1] / len(ends))
