"""Training an encoder's network within one fold, on the treatment and the hazards together.

Its outputs add to a multinomial model of the arm, and to proportional hazards of each cause and of censoring,
on the arms' Nelson-Aalen baselines. They then become columns for this fold's nuisances and heads alone.

A network looks too good on the rows that it was trained on, and a model that read such scores would trust
them too far. So the fold splits its training rows into three parts, and scores each by a network that was
trained on the other two. Every other row gets the mean of the three.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor, nn
from torch.nn.functional import cross_entropy, one_hot, pad

from cutorch.encoders.fitted import Scorer, State
from cutorch.encoders.loading import batches, outputs_of, sent
from cutorch.encoders.protocol import Block, Cells, Reader, Tuning
from cutorch.networks.objective import Objective, Schedule, Training, full_precision
from cutorch.networks.stage import Stage
from cutorch.nuisance import arms
from cutorch.nuisance.hazards.baseline import Counts, rates
from cutorch.nuisance.hazards.likelihood import exits
from cutorch.nuisance.hazards.protocol import HazardData
from cutorch.parallel.devices import seeded
from cutorch.parallel.tensors import map_tensors, moved
from cutorch.stats.arrays import sample_of

PARTS = 3
STEPS, LEAST_STEPS, MOST_STEPS = 240, 150, 3000  # The first is for a network that trains on 1,600 rows.
RATE, WEIGHT_DECAY, PATIENCE = 0.01, 0.1, 5
LEAST_BATCH, BATCHES = 16, 20  # Rows in a step; steps in a pass over the rows, until the batches are full.
LEAST_CHECKED = 200  # Held-out rows that say when to stop. They are at least an eighth as many as train.
CENTRED, COMPARED = 256, 2048  # Rows that centre a network's scores; that compare it with the frozen one.
FEATURE_CELLS = 50_000_000
RIDGES = (30.0, 3.0, 0.3, 0.03)  # On the last layer of a frozen network.
MOST_COVARIATES = 256  # With more, their slopes would be mostly noise, and the encoder learns without them.
LEAST_GAIN = 2.0  # In nats on the held-out parts. An output, or tuning, that gains less has taught nothing.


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

    def at(self, rows: Any) -> "Observed":
        return map_tensors(lambda column: column[rows], self)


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


class Trained(NamedTuple):
    """A network, and what it gained on the part that it left out.

    Attributes:
        scores: Of every row that it was not trained on; 0 for the others.
        gains: Of each output, over a constant.
        over_frozen: Of them all, over a last layer on the frozen network.
    """

    scorer: Scorer
    scores: Float[Tensor, "row output"]
    gains: Float[Tensor, " output"]
    over_frozen: float


def train_fold(
    reader: Reader, cells: Cells, data: HazardData, training: Training, stage: Stage
) -> tuple[list[State], Block]:
    """The networks that the one fold of `training` keeps, and every row's scores; 0 where none help."""
    rows, seen = observed(cells.present, data, training), training[0]
    scorers, scores, gains, over_frozen = zip(
        *(
            _train(reader, cells, rows, seen & ~part, part, stage.then(f"part{number}"))
            for number, part in enumerate(_parts(seen, data.cluster, stage))
        ),
        strict=True,
    )
    helps = (torch.stack(gains).sum(0) > LEAST_GAIN) & (sum(over_frozen) > LEAST_GAIN)
    for scorer in scorers:
        scorer.weight.data *= helps[:, None]
    mean = sum(scores) / torch.where(seen, 1, PARTS)[:, None]
    return [scorer.learnt for scorer in scorers if helps.any()], (mean * helps).numpy()


def _parts(seen: Bool[Tensor, " row"], cluster: Tensor | None, stage: Stage) -> Bool[Tensor, "part row"]:
    """The rows that are seen, split at random: by cluster, if there are enough."""
    unit = torch.arange(len(seen)) if cluster is None or len(cluster[seen].unique()) < PARTS else cluster
    drawn = torch.randperm(int(unit.max()) + 1, generator=stage.then("parts").generator())[unit]
    return seen & (torch.searchsorted(drawn[seen].unique(), drawn) % PARTS == torch.arange(PARTS)[:, None])


def _train(reader: Reader, cells: Cells, rows: Observed, own: Tensor, other: Tensor, stage: Stage) -> Trained:
    with seeded(stage.seed):
        body = reader.network()
    assert body is not None
    present = rows.present > 0

    def features(body: nn.Module, which: Tensor) -> Float[Tensor, "row feature"]:
        return torch.from_numpy(outputs_of(moved(body, stage.device), cells, which.numpy()))

    centred = _some(present, CENTRED)
    network = _untrained(body, features(body.float().eval(), centred), rows, own)
    most = min(COMPARED, FEATURE_CELLS // len(network.scores.centre))
    fitted, compared, frozen_loss = _some(own, most), _some(other, most), np.inf
    if cells.tuning is not None:
        both = ((features(body, which), rows.at(which)) for which in (fitted, compared))
        frozen_loss = _fit_last_layer(network.eval(), *both)
    network = stage.train(objective(network, cells, rows, own, other))
    scorer, scores = network.scores, torch.zeros(len(own), len(network.scores.weight), dtype=torch.float32)
    if cells.tuning is not None and cells.tuning.check is not None:
        cells.tuning.check(scorer.body)
    if (unseen := present & ~own).any():
        scores[unseen] = features(scorer, unseen.nonzero()[:, 0])
    with torch.no_grad():
        # The parts' scores share a column, so each network's must have the mean 0.
        shift = scorer.last_layer(centre := features(scorer.body, centred).mean(0))
        scorer.centre.copy_(centre)
        held, found = rows.at(other), scores[other]
        flat = torch.where(torch.eye(len(shift), dtype=torch.bool)[:, None], shift, found)
        gains = (
            torch.stack([network.losses(each, held).sum() for each in flat])
            - network.losses(found, held).sum()
        )
        tuned_loss = float(network.losses(scores[compared], rows.at(compared)).sum())
    return Trained(scorer, (scores - shift) * unseen[:, None], gains, frozen_loss - tuned_loss)


def _some(rows: Bool[Tensor, " row"], most: int) -> Int[Tensor, " some"]:
    return rows.nonzero()[sample_of(int(rows.sum()), most), 0]


def _untrained(
    body: nn.Module, features: Float[Tensor, "row feature"], rows: Observed, own: Tensor
) -> Supervised:
    """The network whose last layer is 0, and whose log odds are the arms' shares."""
    contrasts, processes = rows.code.shape[1], rows.fired.shape[1]
    network = Supervised(Scorer(body, features, processes * (contrasts + 1)), rows.x.shape[1])
    share = torch.bincount(rows.arm, rows.weight * own, contrasts + 1) + 0.5
    network.slopes.data[-1, :contrasts] = (share[1:] / share[0]).log()
    return network


def _fit_last_layer(
    network: Supervised, own: tuple[Tensor, Observed], other: tuple[Tensor, Observed]
) -> float:
    """Fit it to some rows' frozen features, under the ridge that suits the other rows. Return their loss."""

    def loss(features: Tensor, rows: Observed) -> Tensor:
        return network.losses(network.scores.last_layer(features), rows).sum()

    def penalised() -> Tensor:
        network.zero_grad()
        total = loss(*own) + (ridge * weight.square().sum() + slopes.square().sum()) / 2
        (total := total / len(own[0])).backward()
        return total

    weight, slopes = layer = network.scores.weight, network.slopes
    least, best = float(loss(*other).detach()), [part.detach().clone() for part in layer]
    for ridge in RIDGES:  # noqa: B007
        torch.optim.LBFGS(layer, max_iter=15, tolerance_change=1e-5, line_search_fn="strong_wolfe").step(
            penalised
        )
        if (held_out := float(loss(*other).detach())) < least:
            least, best = held_out, [part.detach().clone() for part in layer]
    weight.data, slopes.data = best
    network.zero_grad()
    return least


def objective(network: Supervised, cells: Cells, rows: Observed, own: Tensor, other: Tensor) -> Objective:
    """What trains the network on its `own` rows, until it gains no more on some of the `other` ones."""
    count, tuning, coming = int(own.sum()), cells.tuning or Tuning(RATE), list[Iterator[Any]]()
    network.scores.body.learning_rate_factor = tuning.learning_rate / RATE  # type: ignore[assignment]

    def prefetch(steps: Int[Tensor, "1 step row"], device: torch.device) -> None:
        coming[:] = [batches(cells, list(steps[0].numpy()), device)]

    def loss(network: Supervised, batch: Observed, _: object) -> Float[Tensor, "1 row"]:
        batch = batch.at(0)
        if network.training:
            given = next(coming[0])
        else:
            given = sent(cells.batch(batch.row.cpu().numpy()), batch.x.device)
        return network.losses(network.scores(*given), batch)[None]

    steps = tuning.steps or int(np.clip(STEPS * (count / 1600) ** 0.5, LEAST_STEPS, MOST_STEPS))
    size = tuning.batch_size or max(
        round(min(count / BATCHES, 1 / cells.bulk_of(rows.row.numpy()).mean())), LEAST_BATCH
    )
    checked = torch.zeros_like(other).index_fill(0, _some(other, max(LEAST_CHECKED, count // 8)), True)
    schedule = Schedule(steps, RATE, WEIGHT_DECAY, PATIENCE, size)
    # A training checkpoint is resumed only from the same start, which depends on the module and the cells.
    start = torch.cat([network.scores.centre, network.scores.weight.detach().flatten()])[None]
    return Objective(
        network,
        loss,
        None,
        rows,
        start,
        (own | checked)[None],
        schedule,
        settings=cells.digest,
        validation=checked[None],
        prefetch=prefetch,
    )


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
