"""Training an encoder's network within one fold, on the treatment and the hazards together.

Its outputs add to a multinomial model of the arm, and to proportional hazards of each cause and of censoring,
on the arms' Nelson-Aalen baselines. They then become columns for this fold's nuisances and heads alone.
"""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor, nn
from torch.nn.functional import cross_entropy, one_hot, pad

from cutorch.encoders.fitted import AT_ONCE, Scorer, scores_of
from cutorch.encoders.protocol import Block, Cells, Reader
from cutorch.networks.objective import Objective, Schedule, Training, full_precision
from cutorch.networks.stage import Stage
from cutorch.networks.stopping import validation_rows
from cutorch.nuisance import arms
from cutorch.nuisance.hazards.baseline import Counts, rates
from cutorch.nuisance.hazards.likelihood import exits
from cutorch.nuisance.hazards.protocol import HazardData
from cutorch.parallel.devices import seeded
from cutorch.parallel.tensors import CPU, moved

STEPS, LEAST_STEPS, MOST_STEPS = 400, 150, 4000  # The first is for 4,000 rows.
RATE, WEIGHT_DECAY, PATIENCE = 0.01, 0.1, 5
MOST_COVARIATES = 256  # With more, their slopes would be mostly noise, and the encoder learns without them.
LEAST_GAIN = 2.0  # In nats on the validation rows. An output that gains less has taught nothing.


class Observed(NamedTuple):
    """What an encoder is trained to predict, with the covariates that it is given.

    `expected` is each process's baseline cumulative hazard over the row's time at risk.
    """

    row: Int[Tensor, "*fold row"]
    present: Float[Tensor, "*fold row"]
    x: Float[Tensor, "*fold row column"]
    arm: Int[Tensor, "*fold row"]
    code: Float[Tensor, "*fold row contrast"]
    fired: Float[Tensor, "*fold row process"]
    expected: Float[Tensor, "*fold row process"]
    weight: Float[Tensor, "*fold row"]


class Supervised(nn.Module):
    """An encoder's scores plus linear terms, for the arms' log odds, each risk and the causes' contrasts."""

    def __init__(self, scores: Scorer, covariates: int) -> None:
        super().__init__()
        self.scores = scores
        self.slopes = nn.Parameter(torch.zeros(covariates, len(scores.weight), dtype=torch.float32))

    def train(self, mode: bool = True) -> Self:
        """Set the mode, but leave a frozen part's batch norms on the statistics that its weights expect."""
        super().train(mode)
        for part in self.modules():
            if {weight.requires_grad for weight in part.parameters()} == {False}:
                for layer in part.modules():
                    layer.training &= not getattr(layer, "track_running_stats", False)
        return self

    def losses(self, scores: Float[Tensor, "row output"], rows: Observed) -> Float[Tensor, " row"]:
        contrasts, processes = rows.code.shape[1], rows.fired.shape[1]
        outputs = (scores * rows.present[:, None] + rows.x @ self.slopes).float()
        with full_precision(outputs):
            odds, risk, effect = outputs.split([contrasts, processes, (processes - 1) * contrasts], 1)
            eta = risk + pad((effect.unflatten(1, (-1, contrasts)) * rows.code[:, None]).sum(2), (0, 1))
            hazards = (rows.expected * eta.clamp(max=8).exp() - rows.fired * eta).sum(1)
            return rows.weight * (hazards + cross_entropy(pad(odds, (1, 0)), rows.arm, reduction="none"))


def objective(reader: Reader, cells: Cells, data: HazardData, training: Training, stage: Stage) -> Objective:
    """The network and the loss with which the one fold of `training` trains an encoder."""
    rows, count = observed(cells.present, data, training), len(data.x)
    with seeded(stage.seed):
        body = reader.network()
    assert body is not None
    features = torch.from_numpy(
        scores_of(body.float().eval(), cells, np.flatnonzero(cells.present)[: AT_ONCE // 2])
    )
    network = Supervised(
        Scorer(body, features, (data.arms - 1) * (data.causes + 1) + data.causes + 1), rows.x.shape[1]
    )
    share = torch.bincount(data.arm, data.weight * training[0], data.arms) + 0.5
    network.slopes.data[-1, : data.arms - 1] = (share[1:] / share[0]).log()

    def loss(network: Supervised, batch: Observed, _: object) -> Float[Tensor, "1 row"]:
        own = Observed(*(each[0] for each in batch))
        arguments = moved(cells.batch(own.row.cpu().numpy()), own.x.device)
        return network.losses(network.scores(*arguments), own)[None]

    steps = int(np.clip(STEPS * (count / 4000) ** 0.75, LEAST_STEPS, MOST_STEPS))
    schedule = Schedule(steps, RATE, WEIGHT_DECAY, PATIENCE, batch_size=min(AT_ONCE, max(count // 12, 16)))
    return Objective(network, loss, None, rows, (), training, schedule, data.cluster, cells.digest)


def train_fold(
    reader: Reader, cells: Cells, data: HazardData, training: Training, stage: Stage
) -> tuple[dict[str, Tensor], Block]:
    """What was learnt, and every row's scores. Those that did not help on the validation rows are 0."""
    task = objective(reader, cells, data, training, stage)
    aside = validation_rows(task, stage.then("validation").generator())
    network = stage.train(replace(task, validation=aside))
    scores = torch.from_numpy(scores_of(moved(network.scores, stage.device), cells, np.arange(len(data.x))))
    with torch.no_grad():
        rows, own = task.batch(aside[0]), scores[aside[0]]
        flat = torch.where(
            torch.eye(own.shape[1], dtype=torch.bool)[:, None], own[rows.present > 0].mean(0), own
        )
        gain = (
            torch.stack([network.losses(each, rows).sum() for each in flat]) - network.losses(own, rows).sum()
        )
        network.scores.weight *= (helps := gain > LEAST_GAIN)[:, None]
    return moved(network.scores.learnt, CPU), (scores * helps).numpy()


def observed(has_cell: np.ndarray, data: HazardData, training: Training) -> Observed:
    counts, at_risk = Counts.of(data, training), (data.weight_at_risk > 0)[:, None]
    before = pad(rates(counts)[0].cumsum(-1), (1, 0)).float()
    fired = one_hot(exits(data), data.causes + 2)[:, 1:].float()
    entry = 0 if data.entry_step is None else data.entry_step
    # A row that leaves is at risk for half of its last step.
    end = torch.lerp(
        before[:, data.arm, data.exit_step + 1], before[:, data.arm, data.exit_step], fired.sum(1) / 2
    )
    present = torch.from_numpy(has_cell).float()
    x = data.x[:, : data.x.shape[1] * (data.x.shape[1] <= MOST_COVARIATES)]
    return Observed(
        row=torch.arange(len(x)),
        present=present,
        x=pad(torch.cat([x, 1 - present[:, None]], 1), (0, 1), value=1),
        arm=data.arm,
        code=arms.coding(counts.rows[0] + 0.5)[data.arm, 1:],
        fired=fired * at_risk,
        expected=(end - before[:, data.arm, entry]).T.clamp(min=0) * at_risk,
        weight=data.weight,
    )
