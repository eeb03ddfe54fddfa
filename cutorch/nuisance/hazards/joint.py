"""The joint likelihood of each row's exit and arm, for the sampled network.

Each process has outputs for its risk and for that risk's change over time, each with a part that is common
to the arms and with their contrasts. The contrasts of the arms' log odds come last.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import torch
from jaxtyping import Float, Int
from torch import Tensor
from torch.nn.functional import pad

from cutorch.networks.bayes.prior import Normal, Role, Values
from cutorch.networks.objective import Training
from cutorch.nuisance import arms
from cutorch.nuisance.hazards.baseline import HALF_EVENT, WAVES, Baseline, Counts
from cutorch.nuisance.hazards.cumulative import bases, bounded_exp, cumulative
from cutorch.nuisance.hazards.likelihood import Status, exit_loss, exits, rivals
from cutorch.nuisance.hazards.protocol import SurvivalData
from cutorch.nuisance.propensity.network import Assignment

RISK = Role()
EFFECT = Role(size=0.7, spread=0.7, curved=0.9, borrows=0.85, term=0.6)
RISK_CHANGE = Role(size=0.18, spread=0.9, curved=0.7, follows=0, term=0)
EFFECT_CHANGE = RISK_CHANGE._replace(size=0.135)
CENSORING = 0.7  # A factor on its sizes. It is often by chance alone, so they spread as widely as a change's.

# A curve's parameters: its level, log scale, link, power, jump at the gate, and waves. The first of each pair
# is the prior standard deviation of the part that is common to the arms, and the second that of a contrast.
# The levels are free, as they start from the arms' crude ones, which are confounded.
NUMBERS = ((2, 2), (0.8, 0.3), (1.8, 1.8), (1.5, 1.5), (0, 0.1))
CURVE = (*NUMBERS, *((0.2 / k, 0.03 / k) for k in range(1, WAVES + 1)))
LINK = -2.2  # The typical logit of r / 2p, which is near proportional hazards.
MOST_LINK, MOST_POWER = 2.0, 2.3  # The first is that of r / p.
LEAST_LINK = 0.002  # Proportional hazards for all purposes; 0 itself would divide by 0.
GATE = 0.08  # Its typical width, as a share of the events.
TIED = 0.2  # The prior standard deviation of the share of the risk that an effect follows.


class Exits(NamedTuple):
    """`cells` hold the arm and the steps gone by: after the exit step, before it, and before entry."""

    arm: Int[Tensor, " row"]
    cells: Int[Tensor, "row reading"]
    exits: Int[Tensor, " row"]

    @classmethod
    def of(cls, data: SurvivalData) -> "Exits":
        entry = [] if data.entry_step is None else [data.entry_step]
        steps = torch.stack([data.exit_step + 1, data.exit_step, *entry], 1)
        return cls(data.arm, (data.arm[:, None] * (data.steps + 1) + steps).int(), exits(data).short())


class Prepared(NamedTuple):
    in_arm: Float[Tensor, "arm row"]
    cells: Int[Tensor, " reading*row"]
    status: Status


@dataclass(frozen=True)
class Joint:
    """A `Likelihood` whose processes are the causes, censoring, and the choice of arm if there is one.

    Attributes:
        counted: 1 for each process; but if the rows are spells, 0 for all but the causes.
        varied: 1 for the `CURVE`'s parameters that share a learnt size: the arms' differences, and the waves.
    """

    baseline: Baseline
    coding: Float[Tensor, "fold 1 arm part"]
    assignment: Assignment
    rivals: Float[Tensor, "1 process process"]
    counted: Float[Tensor, "1 process+1 1"]
    varied: Float[Tensor, "1 2 part*parameter"]

    @classmethod
    def of(cls, data: SurvivalData, training: Training) -> "Joint":
        counts, is_contrast = Counts.of(data, training), torch.arange(data.arms)[:, None] > 0
        parameter = torch.arange(len(CURVE))
        return cls(
            Baseline.of(counts),
            arms.coding(counts.rows + HALF_EVENT)[:, None],
            Assignment.of(counts.rows),
            rivals(data.causes).float()[None],
            pad(torch.ones(data.causes), (0, min(data.arms, 2)), value=not data.spells).float()[
                None, :, None
            ],
            torch.stack([is_contrast & (parameter > 0), ~is_contrast & (parameter >= len(NUMBERS))])
            .flatten(1)
            .float()[None],
        )

    @property
    def roles(self) -> list[Role]:
        processes, contrasts = self.rivals.shape[1], self.coding.shape[2] - 1
        cause = [RISK, *[EFFECT] * contrasts, RISK_CHANGE, *[EFFECT_CHANGE] * contrasts]
        censoring = [
            role._replace(size=CENSORING * min(role.size, 0.67), spread=RISK_CHANGE.spread, follows=0)
            for role in cause
        ]
        each = [*[cause] * (processes - 1), censoring, self.assignment.roles]
        return [role._replace(process=process) for process, own in enumerate(each) for role in own]

    @property
    def prior(self) -> dict[str, Normal]:
        processes, parts = self.rivals.shape[1], self.coding.shape[2]
        spread, mean = torch.tensor(CURVE).T[[0] + [1] * (parts - 1)], torch.zeros(parts, len(CURVE))
        mean[0, 2] = LINK
        return self.assignment.prior | {
            "curve": Normal((processes, parts, len(CURVE)), spread, mean),
            "curve_size": Normal((processes, 2), torch.tensor([1.2, 0.6])),
            "gate_place": Normal((processes, 1, 1), 1.2),
            "gate_slope": Normal((processes, 1, 1), 1.0, -math.log(GATE)),
            "tied": Normal((processes, parts - 1, 1), TIED),
        }

    def shape(self, values: Values) -> Values:
        """log B is 0 at the median event. The scale stretches it, and the covariates' effects with it."""
        baseline, coding, curve = self.baseline, self.coding, values["curve"]
        curve = coding @ (curve * (values["curve_size"] @ self.varied).exp().view_as(curve))
        level, log_scale, link, power, jump, bend = curve.split([1] * len(NUMBERS) + [WAVES], 3)
        power = 1 + (MOST_POWER - 1) * power.sigmoid()  # H is on the scale of its root.
        rise, scale = baseline.rise * (bend @ baseline.waves).exp(), log_scale.exp() / power
        place, contrasts = values["gate_place"].sigmoid(), coding[..., 1:]
        risk = scale * (coding + pad(contrasts @ values["tied"], (0, contrasts.shape[3])))
        # The change is shared out between the periods so that the risk stays that of the typical event.
        sides = 2 * torch.stack([1 - place, -place], 2)
        change = sides * (coding / power)[:, :, None]
        return self.assignment.shape(values) | {
            "log_base": scale * (rise.cumsum(3) - rise @ baseline.early),
            "gate": ((baseline.rank - place) * values["gate_slope"].exp()).sigmoid(),
            "link": MOST_LINK * power * link.sigmoid() + LEAST_LINK,
            "power": power,
            "mixing": torch.cat([risk[:, :, None].expand_as(change), change], 4),
            "level": torch.addcmul(
                torch.addcmul(baseline.pivot / power, scale, level)[:, :, None], sides, jump[:, :, None]
            ),
        }

    def predictors(self, shape: Values, outputs: Float[Tensor, "fold output row"]) -> list[Tensor]:
        """The log risks, by process, period and arm; and the arms' logits."""
        mixing, (folds, _, rows) = shape["mixing"].flatten(2, 3).flatten(0, 1), outputs.shape
        own, odds = outputs.split([len(mixing) // folds * mixing.shape[2], self.coding.shape[2] - 1], 1)
        own = own.reshape(len(mixing), mixing.shape[2], rows)
        risks = torch.baddbmm(shape["level"].reshape(len(mixing), -1, 1), mixing, own)
        return [
            risks.view(folds, risks.shape[0] // folds * risks.shape[1], rows),
            *self.assignment.predictors(shape, odds),
        ]

    def prepared(self, rows: Exits) -> Prepared:
        status = Status.of(rows.exits, self.rivals.shape[1] - 1)
        return Prepared(self.assignment.prepared(rows.arm), rows.cells.T.flatten().long(), status)

    def losses(
        self, shape: Values, predictors: Sequence[Tensor], rows: Prepared
    ) -> Float[Tensor, "fold process row"]:
        curves = bases(shape["log_base"], shape["gate"])
        risks = (predictors[0].unflatten(1, curves.shape[1:4]) * rows.in_arm).sum(3, keepdim=True)
        read = curves.flatten(3).gather(3, rows.cells.expand(*curves.shape[:3], -1))
        total = (bounded_exp(risks) * read.unflatten(3, (-1, risks.shape[4]))).sum(2)
        link, power = (shape[name].mT @ rows.in_arm for name in ("link", "power"))
        after, before, *entry = cumulative(total, link, power).unbind(2)
        exit = exit_loss(sum(entry), before, after, rows.status, self.rivals[0])
        choice = [self.assignment.losses(shape, predictors[1:], rows.in_arm)] if len(rows.in_arm) > 1 else []
        return torch.cat([exit, *choice], 1) * self.counted
