"""The nuisances of delayed entry.

Entry is seen in every row, so the hazard model serves again, with entry as its one cause. The chance D of
having entered and not been censored then stands in the CUT wherever G stood.
"""

import logging
from dataclasses import dataclass, replace
from functools import partial

import torch
from jaxtyping import Float
from torch import Tensor

from cutorch.core.grid import Grid
from cutorch.data import Cohort
from cutorch.designs.entry.diagnostics import by_horizon, misjudged
from cutorch.fitting.batches import Batch
from cutorch.fitting.first_stage import Nuisances, Observation, fit_hazards
from cutorch.fitting.plans import NuisancePlan
from cutorch.fitting.scores import Scores, Tilt
from cutorch.nuisance.hazards.protocol import FittedHazards, SurvivalData
from cutorch.stats.arrays import own_arm
from cutorch.transforms.entry import entrants, observed, source_member
from cutorch.transforms.process import masses, surviving


class Entering(Observation):
    def on_grid(self, data: SurvivalData, cohort: Cohort, grid: Grid) -> SurvivalData:
        step = grid.entry_step(cohort.entry, data.exit_step.numpy(), data.cause.numpy())
        return replace(data, entry_step=torch.from_numpy(step))

    def fit(self, nuisances: Nuisances, plan: NuisancePlan, training: Tensor) -> Nuisances:
        logging.getLogger("cutorch").info("Fitting the times of entry")
        hazards = fit_hazards(plan.hazards, as_event(nuisances.data), training, plan.stage.then("entry"))
        fitted = replace(nuisances, observed=(EntryModels(hazards), *nuisances.observed))
        # On a scale of age few are followed at any one time, so D is small everywhere.
        peak = fitted.arm_means(lambda batch: batch.followed).max(1)
        return replace(fitted, floors=fitted.floors * torch.from_numpy(peak).float().clamp(max=1))


@dataclass(frozen=True)
class EntryModels:
    hazards: FittedHazards

    def arrivals(self, batch: Batch) -> Float[Tensor, "row arm step"]:
        """n_k, the chance of entering at step k."""
        return masses(self.hazards.held_out(batch.x, batch.raw, batch.fold)[0]).squeeze(-2)

    def applied_to(self, batch: Batch) -> Batch:
        arrival = batch.own(self.arrivals(batch))
        return replace(batch, reached=observed(batch.own_hazard, batch.remaining_censoring, arrival))

    def added_to(self, scores: Scores, nuisances: Nuisances) -> Scores:
        member, reaching = nuisances.collect(partial(self._source, nuisances))
        balance = (scores.raw_propensity * reaching).sum(1) / own_arm(scores.propensity, scores.cohort.arm)
        ratio = nuisances.arm_means(_at_risk_ratio)
        return replace(
            scores,
            populations={**scores.populations, "source": Tilt(member.astype(float), balance)},
            follow_up={**scores.follow_up, "at_risk_ratio": by_horizon(scores, ratio)},
            findings=(*scores.findings, *misjudged(scores, ratio)),
        )

    def _source(self, nuisances: Nuisances, batch: Batch) -> list[Tensor]:
        """The row's membership of the source population, and Σ_k n_k / S_{k-1} in each arm."""
        assert nuisances.data.entry_step is not None
        floor, arrivals = nuisances.numerics.survival_floor, self.arrivals(batch)
        step = nuisances.data.entry_step[batch.rows].to(arrivals.device)
        member = source_member(batch.own_hazard, batch.own(arrivals), batch.transformed, step, floor)
        return [member, entrants(batch.hazard, arrivals, floor).sum(-1)]


def as_event(data: SurvivalData) -> SurvivalData:
    """The rows with an event at the entry step; with none by the last step, if they are never at risk."""
    assert data.entry_step is not None
    enters, step = data.entry_step < data.steps, data.entry_step.clamp(max=data.steps - 1)
    return replace(data, exit_step=step, cause=enters.long(), causes=1, entry_step=None)


def _at_risk_ratio(batch: Batch) -> Tensor:
    expected = surviving(batch.own_hazard.sum(-2)) * batch.divisor
    return batch.outcome.at_risk / expected.clamp(min=torch.finfo(expected.dtype).eps)
