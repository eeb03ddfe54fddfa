"""The scores of arms that are fixed at the origin. A row's outcome corrects its own arm alone."""

import torch
from torch import Tensor

from cutorch.fitting.batches import Batch, in_own_arm
from cutorch.fitting.first_stage import Nuisances
from cutorch.fitting.scores import Scores
from cutorch.fitting.scoring import Treatment
from cutorch.losses import LEAST_CHANCE, hazard_nll
from cutorch.transforms.process import Outcome
from cutorch.transforms.readout import Readout


class Arms(Treatment):
    def corrections(self, nuisances: Nuisances, readout: Readout, batch: Batch) -> Tensor:
        return readout.corrections(batch.hazard, batch.divisor, batch.arm, batch.outcome, batch.transformed)

    def judged(self, levels: Tensor, arm: Tensor) -> Tensor:
        return in_own_arm(levels, arm)

    def seen(self, readout: Readout, batch: Batch) -> Tensor:
        return readout.values(batch.transformed)

    def losses(self, nuisances: Nuisances, batch: Batch) -> list[Tensor]:
        """Events come first in a step, and nobody is censored in the last."""
        (at_risk, events), causes = batch.outcome, slice(nuisances.data.causes)
        free = at_risk - events.sum(1)
        leaves = free[:, :-1] - torch.minimum(free[:, :-1], at_risk[:, 1:])
        chance = batch.own(torch.tensor(nuisances.raw_propensity[batch.rows]).to(events))
        return [
            hazard_nll(batch.own_hazard[:, causes], Outcome(at_risk, events[:, causes])),
            hazard_nll(batch.censoring[:, None, :-1], Outcome(free[:, :-1], leaves[:, None])),
            -chance.clamp(min=LEAST_CHANCE).log(),
        ]

    def added_to(self, scores: Scores, nuisances: Nuisances) -> Scores:
        return scores
