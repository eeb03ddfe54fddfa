"""The rate of recurrent events among the living, by Poisson's likelihood of the sampled network's outputs.

The rate is a baseline for each step, times a ratio that is constant within each of a few periods. A row's
count and exposure in those are then all that the likelihood needs, however many events it has.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import pandas as pd
import torch
from jaxtyping import Float, Int
from scipy.sparse import csr_array
from torch import Tensor
from torch.nn.functional import one_hot, pad

from cutorch.networks.bayes.network import Network
from cutorch.networks.bayes.prior import Normal, Role, Values
from cutorch.networks.bayes.problem import Problem
from cutorch.networks.layers import hold, only
from cutorch.networks.objective import Training
from cutorch.networks.stage import Stage
from cutorch.nuisance import arms
from cutorch.nuisance.hazards.baseline import HALF_EVENT, Counts
from cutorch.nuisance.hazards.joint import EFFECT, EFFECT_CHANGE, RISK, RISK_CHANGE
from cutorch.nuisance.hazards.network import HazardNetwork
from cutorch.nuisance.hazards.protocol import (
    CensoringHazards,
    DrawnHazards,
    EventHazards,
    FittedHazards,
    SurvivalData,
)

PERIODS = 4
LEVEL, BEND = 2.0, 0.2  # The prior standard deviations of the arms' log ratios, and of those in one period.
MOST_LOG = 6.0  # Of a patient's rate over the baseline.


class Followed(NamedTuple):
    """A row is at risk from the first of its `ends` until before the second."""

    arm: Int[Tensor, " row"]
    ends: Int[Tensor, "row 2"]
    counts: Float[Tensor, "row period"]


@dataclass(frozen=True)
class Poisson:
    """A `Likelihood`. Its outputs are the rate and its change over time, each with the arms' contrasts.

    Attributes:
        base: Each step's baseline, in its own period.
    """

    base: Float[Tensor, "fold period step"]
    coding: Float[Tensor, "fold arm part"]
    mixing: Float[Tensor, "fold period*arm output"]

    @classmethod
    def of(cls, base: Tensor, coding: Tensor) -> "Poisson":
        times = torch.stack([torch.ones(PERIODS), torch.linspace(-1, 1, PERIODS)], 1).to(coding)
        return cls(base, coding, torch.einsum("ps,fac->fpasc", times, coding).flatten(3).flatten(1, 2))

    @property
    def roles(self) -> list[Role]:
        contrasts = self.coding.shape[2] - 1
        return [RISK, *[EFFECT] * contrasts, RISK_CHANGE, *[EFFECT_CHANGE] * contrasts]

    @property
    def prior(self) -> dict[str, Normal]:
        parts = self.coding.shape[2]
        return {"level": Normal((1, parts), LEVEL), "bend": Normal((PERIODS, parts), BEND)}

    def shape(self, values: Values) -> Values:
        return {"level": ((values["level"] + values["bend"]) @ self.coding.mT).flatten(1)[..., None]}

    def predictors(self, shape: Values, outputs: Float[Tensor, "fold output row"]) -> list[Tensor]:
        """The log ratios, by period and arm."""
        return [torch.baddbmm(shape["level"], self.mixing, outputs)]

    def prepared(self, rows: Followed) -> tuple[Tensor, Tensor, Tensor]:
        in_arm = rows.arm == torch.arange(self.coding.shape[1], device=rows.arm.device)[:, None]
        exposure = pad(self.base.cumsum(2), (1, 0))[:, :, rows.ends].diff()[..., 0]
        return in_arm.float(), exposure, rows.counts.T

    def losses(
        self, shape: Values, predictors: Sequence[Tensor], rows: tuple[Tensor, Tensor, Tensor]
    ) -> Float[Tensor, "fold 1 row"]:
        in_arm, exposure, counts = rows
        ratio = (predictors[0].unflatten(1, (PERIODS, -1)) * in_arm).sum(2).clamp(max=2 * MOST_LOG)
        return (exposure * ratio.exp() - counts * ratio).sum(1, keepdim=True)


class WithRecurrences(FittedHazards):
    """The `hazards` of what ends follow-up, then the rate and its negative, as `Readout` takes them."""

    base: Float[Tensor, "fold period step"]

    def __init__(self, hazards: FittedHazards, network: Network, base: Tensor) -> None:
        super().__init__()
        self.hazards, self.network = hazards, network
        hold(self, base=base)

    @torch.no_grad()
    def held_out(self, x: Tensor, raw: pd.DataFrame, fold: int) -> tuple[EventHazards, CensoringHazards]:
        hazard, censoring = self.hazards.held_out(x, raw, fold)
        return _beside(hazard, self.network(x, only(fold))[0], self.base[fold]), censoring

    def forward(self, x: Tensor, raw: pd.DataFrame | None = None) -> EventHazards:
        return _beside(self.hazards(x, raw), self.network(x).mean(0), self.base.mean(0))

    def draws(self, x: Tensor) -> Iterator[DrawnHazards]:
        for fold, hazard in enumerate(self.hazards.draws(x)):
            logs = self.network.draws(self.network.columns(x, only(fold)), fold)
            yield _beside(hazard[: len(logs)], logs[: len(hazard)], self.base[fold])


def _beside(hazard: Tensor, logs: Float[Tensor, "*draw period*arm row"], base: Tensor) -> Tensor:
    ratios = logs.clamp(max=MOST_LOG).exp().unflatten(-2, (PERIODS, -1)).transpose(-3, -1)
    rate = (ratios @ base.to(ratios))[..., None, :].to(hazard)
    return torch.cat([hazard, rate, -rate], -2)


def with_recurrences(
    hazards: FittedHazards,
    counts: csr_array,
    data: SurvivalData,
    training: Training,
    settings: HazardNetwork,
    stage: Stage,
) -> WithRecurrences:
    """`counts` are by row and step. The `settings` are those of a sampled network."""
    seen, periods = (
        Counts.of(data, training),
        one_hot(PERIODS * torch.arange(data.steps) // data.steps, PERIODS),
    )
    events = torch.stack([torch.from_numpy((data.weight_at_risk * own).numpy() @ counts) for own in training])
    base = (events + HALF_EVENT / data.steps * seen.entered[:, 0, 0]) / (seen.at_risk[:, 0].sum(1) + 1)
    likelihood = Poisson.of((base[:, None] * periods.T).float(), arms.coding(seen.rows + HALF_EVENT))
    first = torch.zeros_like(data.arm) if data.entry_step is None else data.entry_step
    ends = torch.stack([first, first.maximum(data.exit_step + 1)], 1)
    rows = Followed(data.arm, ends, torch.from_numpy(counts @ periods.numpy()).float())
    given = data.x, data.schema, rows, data.weight_at_risk, data.cluster, training
    problem = Problem.of(likelihood, *given, settings.width, settings.steps, stage.generator())
    (draws,), _ = stage.train(replace(problem, counts=rows.counts.sum(1)))
    return WithRecurrences(hazards, Network(problem.prior.choice.columns, **draws), likelihood.base)
