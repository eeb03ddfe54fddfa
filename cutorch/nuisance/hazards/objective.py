"""The hazard network's objective: the bookkeeping between a batch of rows and the formulas."""

from typing import NamedTuple

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from cutorch.nuisance import arms
from cutorch.nuisance.hazards import members
from cutorch.nuisance.hazards.baseline import Baseline, Counts
from cutorch.nuisance.hazards.cumulative import SHAPE, Curves, cumulative, curves, drivers, index
from cutorch.nuisance.hazards.likelihood import Status, exit_loss, rivals
from cutorch.nuisance.hazards.members import DEEP, MEMBERS, Prior
from cutorch.nuisance.hazards.protocol import HazardData
from cutorch.training import library
from cutorch.training.library import Weights
from cutorch.training.objective import full_precision


class Tensors(NamedTuple):
    """All that the loss reads besides the weights.

    Attributes:
        steps: Where Λ is read: at the exit step, before it and, under delayed entry, before the entry step.
    """

    x: Float[Tensor, "row feature"]
    arm: Int[Tensor, " row"]
    steps: Int[Tensor, "reading row"]
    status: Status
    weight: Float[Tensor, " row"]
    baseline: Baseline
    prior: Prior
    rivals: Float[Tensor, "process process"]
    arm_coding: Float[Tensor, "arm part"]
    coding: Float[Tensor, "member part arm"]
    learns_link: Float[Tensor, "member 1 1"]

    @classmethod
    def of(cls, data: HazardData, training: Bool[Tensor, "net row"], contrasts: bool) -> "Tensors":
        counts = Counts.of(data, training)
        entry = [] if data.entry_step is None else [data.entry_step - 1]
        return cls(
            x=data.x,
            arm=data.arm,
            steps=torch.stack([data.exit_step, data.exit_step - 1, *entry]),
            status=Status.of(data),
            weight=data.weight_at_risk,
            baseline=Baseline.of(counts),
            prior=Prior.of(counts.fired.sum(-1), data.x.shape[1]),
            rivals=rivals(data.causes),
            arm_coding=arms.coding(data.arms),
            coding=members.coding(data.arms, contrasts),
            learns_link=members.column("link"),
        )

    def for_net(self, net: int) -> "Tensors":
        return self._replace(baseline=Baseline(*(each[net : net + 1] for each in self.baseline)))

    def curves(self, weights: Weights) -> Curves:
        return curves(self.arm_coding @ weights["shape"], self.baseline, self.learns_link)


def initial(data: Tensors, width: int, random: torch.Generator) -> Weights:
    """Each process and part has a shift; with hidden layers, two slopes too."""
    nets, processes, parts = data.baseline.pivot.shape
    outputs = parts * processes
    weights = library.initial(
        (nets, len(MEMBERS), outputs, data.x.shape[1]), DEEP, width, random, 2 * outputs
    )
    return weights | {"shape": torch.zeros(nets, len(MEMBERS), processes, parts, sum(SHAPE))}


def losses(
    weights: Weights, data: Tensors, rows: Int[Tensor, "net row"]
) -> Float[Tensor, "net member process row"]:
    """Each process's share of a row's weighted negative log-likelihood."""
    outputs = library.forward(weights, data.x[rows])
    with full_precision(rows):
        arm, steps = data.arm[rows], data.steps[:, rows]
        in_arm = (arm[:, None] == torch.arange(len(data.arm_coding), device=arm.device)[:, None]).to(data.x)
        own = _read(data.curves(weights), in_arm, arm, steps.clamp(min=0))
        z = index(own, drivers(outputs, (data.coding @ in_arm[:, None])[:, :, :, None]))
        after, before, *at_entry = cumulative(z, own.link) * (steps >= 0)[:, :, None, None]
        status = Status(*(each[:, rows].transpose(0, 1)[:, None] for each in data.status))
        return data.weight[rows][:, None, None] * exit_loss(sum(at_entry), before, after, status, data.rivals)


def penalty(weights: Weights, data: Tensors) -> Float[Tensor, " net"]:
    return data.prior.penalty(weights)


def _read(
    curves: Curves,
    in_arm: Float[Tensor, "net arm row"],
    arm: Int[Tensor, "net row"],
    steps: Int[Tensor, "reading net row"],
) -> Curves:
    """The curves in each row's arm, as (net, member, process, row); g at each reading, on a first axis."""
    level, scale, link = (
        (each.flatten(1, 2) @ in_arm).unflatten(1, each.shape[1:3])
        for each in (curves.level, curves.scale, curves.link)
    )
    places = (arm * curves.g.shape[-1] + steps)[:, :, None, None]
    g = torch.stack([curves.g.flatten(-2).gather(-1, place.expand_as(level)) for place in places])
    return Curves(level, scale, link, g)
