"""The built-in hazard model: its settings, and the fit of all its folds at once."""

from dataclasses import dataclass, replace

import torch
from jaxtyping import Float
from torch import Tensor

from cutorch.core.settings import check_choice
from cutorch.networks import weighing
from cutorch.networks.inputs import Schema
from cutorch.networks.layers import Ensemble, FoldLinear
from cutorch.networks.objective import Objective, Training
from cutorch.networks.settings import NetworkSettings
from cutorch.networks.stage import Stage
from cutorch.networks.terms.search import Sample, Selected, search
from cutorch.networks.terms.working import Process
from cutorch.nuisance.arms import with_arm
from cutorch.nuisance.hazards.cumulative import Curves
from cutorch.nuisance.hazards.fitted import FittedNetworks, HazardEnsemble
from cutorch.nuisance.hazards.likelihood import Status, exits
from cutorch.nuisance.hazards.objective import Constants, Members, deep_objective, linear_objective
from cutorch.nuisance.hazards.protocol import SurvivalData

# For 4,000 rows. The linear members make about 10 passes over them, and more gain nothing.
STEPS, DEEP_STEPS = 120, 120
RATE = 0.14  # Adam moves a weight by about this much in a step, and standardised slopes reach a few.


@dataclass(frozen=True, repr=False)
class HazardNetwork(NetworkSettings):
    """Neural hazards: an ensemble of members from linear to deep, weighted by out-of-fold likelihood.

    It also takes the keywords `depth`, `learning_rate`, `weight_decay`, `dropout_rate` and `patience`.

    Attributes:
        sharing: "mt" gives one trunk an output for each arm; "s" gives one network the arm as an
            input; "t" fits a network to each arm.
        width: The width of the hidden layers.
        steps: Training steps of the linear members, and the most of the deep one. None takes 120 of each
            for 4,000 rows, and more for more.
    """

    sharing: str = "mt"
    width: int = 24
    steps: int | None = None

    def __post_init__(self) -> None:
        check_choice("sharing", self.sharing, ("mt", "s", "t"))
        super().__post_init__()

    def cross_fit(
        self, data: SurvivalData, training: Training, stage: Stage, selected: Selected | None = None
    ) -> FittedNetworks:
        """With the sharing "mt", a search that was made already may be given."""
        if self.sharing == "mt":
            ensembles = [self._fit(data, training, selected or select(data, training, stage), stage)]
        elif self.sharing == "s":
            # With the arm as an input, its products with the covariates are terms like any other.
            x = with_arm(data.x, data.arm, data.arms)
            schema = data.schema.then(Schema.plain(x.shape[1] - data.x.shape[1], False), same_block=True)
            data = replace(data, x=x, schema=schema)
            ensembles = [self._fit(data, training, select(_one_arm(data), training, stage), stage)]
        else:
            ensembles = []
            for arm in range(data.arms):
                own = _one_arm(data).take(data.arm == arm), training[:, data.arm == arm]
                ensembles.append(self._fit(*own, select(*own, part := stage.then(f"arm{arm}")), part))
        return FittedNetworks(self.sharing, data.arms, ensembles)

    def objective(self, data: SurvivalData, training: Training, selected: Selected) -> Objective:
        schedule = self.fixed_schedule(STEPS, RATE, len(data.x))
        objective = linear_objective(data, training, selected, self.sharing == "mt", schedule)
        return replace(objective, settings=self)

    def _fit(
        self, data: SurvivalData, training: Training, selected: Selected, stage: Stage
    ) -> HazardEnsemble:
        rows, inflation = len(data.x), selected.inflation[:, :-1]
        first = self.objective(data, training, selected)
        linear = stage.train(first)
        loss = weighing.held_out_loss(first, linear, stage)

        best, stage = weighing.member_weights(loss, inflation).argmax(0), stage.then("deep")
        shape = len(training), data.x.shape[1], linear.ensemble.linear.weight.shape[2]
        hidden = selected.reading(self.perceptron(shape, rows, stage.generator()))
        second = deep_objective(first, linear, best, hidden, self.stopped_schedule(DEEP_STEPS, RATE, rows))
        deep = stage.train(second)
        loss = torch.cat([loss, weighing.held_out_loss(second, deep, stage)])
        trained = [(linear, first.constants), (deep, second.constants)]
        return as_ensemble(trained, weighing.member_weights(loss, inflation))


@torch.no_grad()
def as_ensemble(
    trained: list[tuple[Members, Constants]], weights: Float[Tensor, "member process"]
) -> HazardEnsemble:
    """All that predicts, and nothing of the rows."""
    networks, (last, constants) = [network for network, _ in trained], trained[-1]
    slopes = torch.cat([each.ensemble.linear.weight for each in networks], 1)
    levels: list[Tensor] = [each.levels for each in networks if each.levels is not None]
    members = Ensemble(FoldLinear(slopes, torch.cat(levels, 1) if levels else None), last.ensemble.hidden)
    parts = zip(*(network.curves(own) for network, own in trained), strict=True)
    curves = Curves(*(torch.cat(each, 1) for each in parts))._asdict()
    buffers = {"coding": constants.coding, "membership": constants.membership, "weights": weights}
    return HazardEnsemble(last.features, members, **buffers, **curves)


def _one_arm(data: SurvivalData) -> SurvivalData:
    return replace(data, arm=torch.zeros_like(data.arm), arms=1)


def select(data: SurvivalData, training: Training, stage: Stage) -> Selected:
    """The term search, for each process and for the arm."""
    kind = exits(data)

    def processes(rows: Tensor) -> list[Process]:
        status, leave = Status.of(kind[rows], data.causes), data.exit_step[rows]
        enter = torch.zeros_like(leave) if data.entry_step is None else data.entry_step[rows].minimum(leave)
        status.fired[:, -1] *= not data.spells  # With no events, a process is not searched.
        absent, whole = 1 - status.exposed + status.struck / 2, torch.ones(1, data.steps, dtype=torch.float32)
        return [
            Process(*own, enter, leave, whole)
            for own in zip(status.fired.unbind(1), absent.unbind(1), strict=True)
        ]

    sample = Sample(
        data.x, data.schema, data.arm, data.arms, data.weight_at_risk, data.cluster, kind, processes
    )
    return search(sample, training, stage)
