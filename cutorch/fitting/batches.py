"""A batch of a pass over the rows: as many as are worked on at once, with their nuisances."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor
from torch.nn.functional import pad

from cutorch.nuisance.history.paths import Carried, Paths
from cutorch.transforms.cuts import augmented
from cutorch.transforms.entry import observed
from cutorch.transforms.process import Outcome, lag

CELLS = 500_000  # Rows by curves by steps in one batch: it stays in the processor's cache.
ON_GPU = 32  # Times as many, to keep one busy. A pass then takes about 2 GB there.


@dataclass(frozen=True)
class Batch:
    """Some rows, with the nuisances of one fold that did not see them: the arguments of a CUT.

    Attributes:
        censorings: The hazard of censoring in each arm; `censoring` is the row's own.
        followed: G_{k-1}, or D_k under delayed entry.
        floor: The least of it that is divided by.
        arrival: Under delayed entry, the chance of entering at each step.
        paths, carried: With a history or later starts, the rows under the sequence models, and their
            regressions.
    """

    rows: Int[np.ndarray, " row"]
    fold: int
    entry_step: Int[Tensor, " row"] | None
    hazard: Float[Tensor, "row arm cause step"]
    censorings: Float[Tensor, "row arm step"]
    censoring: Float[Tensor, "row step"]
    arm: Int[Tensor, " row"]
    outcome: Outcome
    followed: Float[Tensor, "row step"]
    floor: Float[Tensor, "row 1"]
    arrival: Float[Tensor, "row arm step"] | None
    paths: Paths | None
    carried: list[Carried]

    def own(self, by_arm: Float[Tensor, "row arm ..."]) -> Tensor:
        return in_own_arm(by_arm, self.arm)

    @cached_property
    def own_hazard(self) -> Float[Tensor, "row cause step"]:
        return self.own(self.hazard)

    @cached_property
    def divisor(self) -> Float[Tensor, "row step"]:
        return torch.maximum(self.followed, self.floor)

    @cached_property
    def transformed(self) -> Float[Tensor, "row cause step"]:
        """The AIPCW masses, in the row's own arm."""
        if self.paths is None:
            return augmented(self.own_hazard, self.divisor, self.outcome)
        events = self.completed[:, 0] if self.paths.slots == 1 else self.own(self.completed)
        if self.arrival is None:
            return events
        # The formula is linear in the outcome, so that of a row which is never censored may be a CUT itself.
        at_risk = self.outcome.at_risk.cummax(-1).values * (1 - lag(events.sum(1).cumsum(-1), 0))
        entered = observed(self.own_hazard, 0 * self.censoring, self.own(self.arrival))
        return augmented(self.own_hazard, torch.maximum(entered, self.floor), Outcome(at_risk, events))

    @cached_property
    def completed(self) -> Float[Tensor, "row strategy cause step"]:
        """The sequentially doubly robust masses, from the row's entry on."""
        assert self.paths is not None
        entering = self.outcome.at_risk * (1 - lag(self.outcome.at_risk, 0))
        return (
            pad(self.paths.masses(self.carried), (1, 0)).to(entering)
            + (self.outcome.events * entering[:, None])[:, None]
        )


Score = Callable[[Batch], list[Tensor]]


def in_own_arm(by_arm: Float[Tensor, "row arm ..."], arm: Int[Tensor, " row"]) -> Tensor:
    return by_arm[torch.arange(len(arm), device=arm.device), arm]


def batch_size(curves: int, steps: int, device: torch.device) -> int:
    return min(max(CELLS // (curves * steps), 16), 4096) * (ON_GPU if device.type == "cuda" else 1)
