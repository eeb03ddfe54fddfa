"""Fitting the hazard networks of all folds at once, and reading hazards off them."""

from dataclasses import dataclass, replace

import pandas as pd
import torch
from jaxtyping import Bool, Float
from torch import Tensor

from cutorch.core.settings import check_choice, check_count
from cutorch.nuisance.hazards import model as network
from cutorch.nuisance.hazards.baseline import baseline, count
from cutorch.nuisance.hazards.protocol import (
    CensoringHazards,
    EventHazards,
    FittedHazards,
    HazardData,
    with_arm,
)
from cutorch.training import library
from cutorch.training.library import Weights
from cutorch.training.objective import Data, Objective, held_out, steps_for
from cutorch.training.stage import Stage

Training = Bool[Tensor, "net row"]


@dataclass(frozen=True)
class HazardNetwork:
    """Neural hazards: a library of members from linear to deep, weighted by out-of-fold likelihood.

    Attributes:
        sharing: "mt" gives one trunk an output for each arm; "s" gives one network the arm as an
            input; "t" fits a network to each arm.
        width: The width of the hidden layers.
        steps: Training steps. None takes 240 for 4,000 rows, and more for more.
    """

    sharing: str = "mt"
    width: int = 24
    steps: int | None = None

    def __post_init__(self) -> None:
        check_choice("sharing", self.sharing, ("mt", "s", "t"))
        check_count(self, "width", 1, 4096)
        check_count(self, "steps", 1, 10**7, optional=True)

    def cross_fit(self, data: HazardData, training: Training, stage: Stage) -> FittedHazards:
        if self.sharing == "t":
            arms = [data.arm == arm for arm in (0, 1)]
            parts = [
                self._fit(data.take(own), training[:, own], stage.then(f"arm{a}"))
                for a, own in enumerate(arms)
            ]
            return FittedNetworks(self.sharing, parts)
        if self.sharing == "s":
            data = replace(data, x=with_arm(data.x, data.arm))
        return FittedNetworks(self.sharing, [self._fit(data, training, stage)])

    def objective(self, data: HazardData, training: Training, stage: Stage) -> Objective:
        processes = torch.arange(data.causes + 1)
        is_cause, event = processes < data.causes, (data.cause > 0)[:, None]
        exposed = is_cause | (~event & (data.exit_step < data.steps - 1)[:, None])
        fired = torch.where(is_cause, data.cause[:, None] == processes + 1, exposed)
        hit = torch.where(is_cause, event, exposed)
        tensors = {
            "x": data.x,
            "arm": data.arm,
            "exit_step": data.exit_step,
            "weight": data.weight,
            "status": torch.stack([fired, hit, exposed], 1).float(),
        }
        tensors |= baseline(*count(data, training)) | network.constants(
            data.x.shape[1], data.causes, self.sharing == "mt"
        )
        weights = network.initial(
            len(training), data.x.shape[1], self.width, len(processes), stage.generator()
        )
        return Objective(
            weights,
            tensors,
            network.losses,
            network.penalty,
            training,
            self.steps or steps_for(240, len(data.x)),
            0.1,
        )

    def _fit(self, data: HazardData, training: Training, stage: Stage) -> "Library":
        objective = self.objective(data, training, stage)
        weights = stage.train(objective)
        loss = torch.zeros(len(network.MEMBERS), data.causes + 1, dtype=torch.float64)
        for net, rows in held_out(training):
            own = objective.data | {
                name: objective.data[name][net : net + 1] for name in ("rise", "early", "pivot", "spline")
            }
            loss += network.losses(library.select(weights, net, torch.float32), own, rows[None])[0].sum(-1)
        repeats = float((~training).sum()) / len(data.x)
        curves = network.curves(weights, objective.data)._asdict()
        del weights["shape"]
        votes = library.vote(loss / repeats, len(data.x)) * torch.tensor([[m.prior] for m in network.MEMBERS])
        return Library(weights, curves, objective.data["half"], votes / votes.sum(0))


@dataclass(frozen=True)
class Library:
    """Trained members, and each one's weight for each process."""

    weights: Weights
    curves: Data
    half: Tensor
    votes: Float[Tensor, "member process"]

    def rates(self, x: Tensor, net: int | None, processes: int) -> Float[Tensor, "row arm process step"]:
        """Increments of Λ. Members and nets are averaged inside the link, so one pass serves all."""
        weights = library.select(self.weights, net, x.dtype)
        curves = {
            name: each[:, :, :processes] for name, each in library.select(self.curves, net, x.dtype).items()
        }
        level, scale, link, g = network.Curves(**curves)
        share = self.votes[None, :, :processes, None].to(x) / len(g)
        outputs = library.forward(weights, x[None])
        arms = [
            torch.cat(network.under(sign, self.half.to(x), *outputs))[:, :, :processes] for sign in (-1, 1)
        ]
        terms = torch.stack(arms, 3)
        basis = (share * scale).repeat(3, 1, 1, 1)[..., None] * torch.cat(
            [g**0, g.clamp(max=0), g.clamp(min=0)]
        )
        z = torch.einsum("nvpar,nvpak->rapk", terms, basis) + (share * level).sum((0, 1)).T[..., None]
        total = network.cumulative(z, (share * link).sum((0, 1)).T[..., None])
        return total.diff(dim=-1, prepend=torch.zeros_like(total[..., :1])).clamp(min=0)


@dataclass(frozen=True)
class FittedNetworks:
    sharing: str
    libraries: list[Library]

    def held_out(self, x: Tensor, raw: pd.DataFrame, net: int) -> tuple[EventHazards, CensoringHazards]:
        rates = self._rates(x, net, self.libraries[0].votes.shape[1])
        return _chances(rates[:, :, :-1]), -torch.expm1(-rates[:, :, -1])

    def ensemble(self, x: Tensor, raw: pd.DataFrame) -> EventHazards:
        return _chances(self._rates(x, None, self.libraries[0].votes.shape[1] - 1))

    def _rates(self, x: Tensor, net: int | None, processes: int) -> Tensor:
        if self.sharing == "mt":
            return self.libraries[0].rates(x, net, processes)
        arms = [
            self.libraries[arm].rates(x, net, processes)
            if self.sharing == "t"
            else self.libraries[0].rates(with_arm(x, torch.full((len(x),), arm)), net, processes)
            for arm in (0, 1)
        ]
        return torch.stack([rates[:, arm] for arm, rates in enumerate(arms)], 1)


def _chances(rates: EventHazards) -> EventHazards:
    """The chance of any event in a step, shared among the causes by their rates."""
    total = rates.sum(-2, keepdim=True).clamp(min=1e-20)
    return rates * (torch.expm1(-total) / -total)
