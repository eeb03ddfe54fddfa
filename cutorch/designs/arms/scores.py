"""The scores of arms that are fixed at the origin. A row's outcome corrects its own arm alone."""

import torch
from torch import Tensor

from cutorch.fitting.batches import Batch, in_own_arm
from cutorch.fitting.first_stage import Nuisances
from cutorch.fitting.scores import Scores
from cutorch.fitting.scoring import Treatment
from cutorch.transforms.readout import Readout

LEAST_CHANCE = 1e-7


class Arms(Treatment):
    def corrections(self, nuisances: Nuisances, readout: Readout, batch: Batch) -> Tensor:
        return readout.corrections(batch.hazard, batch.divisor, batch.arm, batch.outcome, batch.transformed)

    def judged(self, levels: Tensor, arm: Tensor) -> Tensor:
        return in_own_arm(levels, arm)

    def seen(self, readout: Readout, batch: Batch) -> Tensor:
        return readout.values(batch.transformed)

    def losses(self, nuisances: Nuisances, batch: Batch) -> list[Tensor]:
        """Events come first in a step, and nobody is censored in the last."""
        (at_risk, events), hazard, censoring = batch.outcome, batch.own_hazard, batch.censoring[:, :-1]
        events, hazard = (each[:, : nuisances.data.causes] for each in (events, hazard))
        free = at_risk - events.sum(1)
        stays = torch.minimum(free[:, :-1], at_risk[:, 1:])
        chance = batch.own(torch.tensor(nuisances.raw_propensity[batch.rows]).to(hazard))
        return [
            _surprise(events, hazard) + _surprise(free, 1 - hazard.sum(1)),
            _surprise(free[:, :-1] - stays, censoring) + _surprise(stays, 1 - censoring),
            -chance.clamp(min=LEAST_CHANCE).log(),
        ]

    def added_to(self, scores: Scores, nuisances: Nuisances) -> Scores:
        return scores


def _surprise(count: Tensor, chance: Tensor) -> Tensor:
    return -(count * chance.clamp(min=LEAST_CHANCE).log()).flatten(1).sum(1)
