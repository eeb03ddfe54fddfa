"""The hazard ensemble's two objectives: the bookkeeping between a batch of rows and the formulas.

The linear members are trained first. The deep member is the best of them for each process, plus hidden layers
that learn what it leaves over.
"""

from dataclasses import replace
from typing import NamedTuple

import torch
from jaxtyping import Float, Int
from torch import Tensor, nn

from cutorch.networks.layers import Ensemble, FoldLinear, Perceptron
from cutorch.networks.objective import Objective, Schedule, Training, full_precision
from cutorch.networks.penalties import hidden_penalty, multiplicity_factor
from cutorch.networks.terms.features import Features
from cutorch.networks.terms.search import Selected
from cutorch.nuisance import arms
from cutorch.nuisance.hazards import members
from cutorch.nuisance.hazards.baseline import HALF_EVENT, Baseline, Counts
from cutorch.nuisance.hazards.cumulative import (
    SHAPE,
    Curves,
    Effects,
    bounded_exp,
    by_period,
    cumulative,
    curves,
    in_arm,
)
from cutorch.nuisance.hazards.likelihood import Status, exit_loss, exits, rivals
from cutorch.nuisance.hazards.members import Allowed
from cutorch.nuisance.hazards.prior import Prior
from cutorch.nuisance.hazards.protocol import HazardData
from cutorch.parallel.tensors import map_tensors

INPUT_WEIGHTS = 0.8  # The sparse penalty on a covariate's weights into the hidden layers.
FIRST_LAYER = 0.2  # A ridge as well, or with more steps the hidden units would grow ever sharper.
LATER_LAYERS = 0.6


class Exits(NamedTuple):
    """`steps` have passed where Λ is read: after the exit step, before it, and before any entry step."""

    x: Float[Tensor, "*fold row column"]
    arm: Int[Tensor, "*fold row"]
    steps: Int[Tensor, "*fold row reading"]
    exits: Int[Tensor, "*fold row"]
    weight: Float[Tensor, "*fold row"]

    @classmethod
    def of(cls, data: HazardData) -> "Exits":
        entry = [] if data.entry_step is None else [data.entry_step]
        steps = torch.stack([each.short() for each in (data.exit_step + 1, data.exit_step, *entry)], 1)
        return cls(data.x, data.arm, steps, exits(data).short(), data.weight_at_risk)


class Constants(NamedTuple):
    membership: Float[Tensor, "fold process period step"]
    baseline: Baseline
    allowed: Allowed
    prior: Prior
    input_penalty: Float[Tensor, "fold 1 feature"]
    rivals: Float[Tensor, "1 process process"]
    coding: Float[Tensor, "fold arm part"]
    learns_link: Float[Tensor, "1 member #process 1"]


class Members(nn.Module):
    """What is trained: the ensemble, the `shape` of its curves and, if there are periods, their `levels`."""

    def __init__(
        self,
        features: Features,
        ensemble: Ensemble,
        shape: Float[Tensor, "fold member process part weight"],
        levels: Float[Tensor, "fold member output 1"] | None,
    ) -> None:
        super().__init__()
        self.features, self.ensemble, self.shape = features, ensemble, nn.Parameter(shape)
        self.levels = None if levels is None else nn.Parameter(levels)

    def forward(self, x: Tensor, allowed: Allowed) -> Float[Tensor, "fold member output row"]:
        outputs = self.ensemble(self.features(x), mask=allowed.features) * allowed.outputs
        return outputs if self.levels is None else outputs + self.levels * allowed.constants

    def curves(self, constants: Constants) -> Curves:
        return curves(constants.coding[:, None, None] @ self.shape, constants.baseline, constants.learns_link)


def linear_objective(
    data: HazardData, training: Training, selected: Selected, contrasts: bool, schedule: Schedule
) -> Objective:
    counts = Counts.of(data, training)
    allowed, multiplicity = Allowed.of(selected, data.arms, contrasts), multiplicity_factor(selected.rivals)
    constants = Constants(
        membership=selected.membership,
        baseline=Baseline.of(counts),
        allowed=allowed,
        prior=Prior.of(counts.fired, selected),
        input_penalty=INPUT_WEIGHTS * (multiplicity**2 * selected.inflation[:, :-1].mean(1))[:, None],
        rivals=rivals(data.causes)[None],
        coding=arms.coding(counts.rows + HALF_EVENT),
        learns_link=members.column("link")[None],
    )
    *axes, outputs, _ = allowed.outputs.shape
    network = Members(
        selected.features,
        Ensemble(FoldLinear(torch.zeros(*axes, outputs, len(selected.is_term)))),
        shape=torch.zeros(*axes, data.causes + 1, data.arms, sum(SHAPE)),
        levels=torch.zeros(*axes, outputs, 1) if selected.membership.shape[2] > 1 else None,
    )
    return Objective(
        network, losses, _linear_penalty, Exits.of(data), constants, training, schedule, data.cluster
    )


def deep_objective(
    linear: Objective, trained: Members, best: Int[Tensor, " process"], hidden: Perceptron, schedule: Schedule
) -> Objective:
    def chosen(value: Float[Tensor, "fold member output ..."]) -> Float[Tensor, "fold 1 output ..."]:
        outputs = torch.arange(value.shape[2])
        return value.detach()[:, best[outputs % len(best)], outputs][:, None]

    network = Members(
        trained.features,
        Ensemble(FoldLinear(chosen(trained.ensemble.linear.weight))),
        chosen(trained.shape),
        None if trained.levels is None else chosen(trained.levels),
    ).requires_grad_(False)
    network.ensemble.hidden = hidden
    constants = linear.constants._replace(
        allowed=map_tensors(lambda each: each.amax(1, keepdim=True), linear.constants.allowed),
        learns_link=chosen(linear.constants.learns_link.expand(-1, -1, len(best), -1)),
    )
    return replace(linear, network=network, penalty=_deep_penalty, constants=constants, schedule=schedule)


def losses(network: Members, rows: Exits, constants: Constants) -> Float[Tensor, "fold member process row"]:
    """Each process's share of a row's weighted negative log-likelihood."""
    outputs, coding = network(rows.x, constants.allowed), constants.coding
    with full_precision(rows.x):
        arm, curve, processes = rows.arm, network.curves(constants), constants.rivals.shape[1]
        own = (arm[:, None] == torch.arange(coding.shape[1], device=arm.device)[:, None]).to(outputs)
        level, scale, link = (_in_own_arm(each, own) for each in (curve.level, curve.scale, curve.link))
        shift, tilt, periods = Effects.of(in_arm(outputs, coding.mT @ own, processes), level, scale)
        membership = constants.membership.movedim(2, 0)[:, :, None, :, None]
        bases = _read(by_period(curve.log_base, membership), arm, rows.steps)
        base = bases[:, 0] if periods is None else (bounded_exp(periods) * bases).sum(1)
        after, before, *at_entry = cumulative(shift, tilt, base, link)
        status = Status.of(rows.exits[:, None], processes - 1)
        return rows.weight[:, None, None] * exit_loss(
            sum(at_entry), before, after, status, constants.rivals[0]
        )


def _linear_penalty(network: Members, constants: Constants) -> Float[Tensor, " fold"]:
    return constants.prior.penalty(network.ensemble.linear.weight, network.shape, network.levels)


def _deep_penalty(network: Members, constants: Constants) -> Float[Tensor, " fold"]:
    hidden = network.ensemble.hidden
    assert hidden is not None
    first = FIRST_LAYER * hidden.weights[0].square().sum((1, 2, 3))
    return first + hidden_penalty(hidden, constants.prior.events, constants.input_penalty, LATER_LAYERS)


def _in_own_arm(
    value: Float[Tensor, "fold member process arm"], in_arm: Float[Tensor, "fold arm row"]
) -> Float[Tensor, "fold member process row"]:
    return (value.flatten(1, 2) @ in_arm).unflatten(1, value.shape[1:3])


def _read(
    curves: Float[Tensor, "period fold member process arm step"],
    arm: Int[Tensor, "fold row"],
    steps: Int[Tensor, "fold row reading"],
) -> Float[Tensor, "reading period fold member process row"]:
    places = [(arm * curves.shape[-1] + each)[:, None, None] for each in steps.unbind(2)]
    return torch.stack([curves.flatten(-2).gather(-1, each.expand(*curves.shape[:4], -1)) for each in places])
