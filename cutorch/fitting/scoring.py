"""Scoring a cohort's rows by their nuisances: the scores, the CUTs, and what else needs the hazards."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Protocol

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor

from cutorch.core.estimands import Estimand, Target, contrasts, outcomes_of, targets_of
from cutorch.data import Cohort
from cutorch.fitting.batches import Batch
from cutorch.fitting.first_stage import Nuisances, Observed
from cutorch.fitting.scores import Scores, Worlds
from cutorch.transforms.dropout import dropout_cut, dropout_masses
from cutorch.transforms.process import Outcome, surviving
from cutorch.transforms.readout import Readout

LOSS_ROWS = 100_000  # Spread evenly through a larger cohort: the same ones in every run.

Chunk = tuple[Int[np.ndarray, " row"], Worlds, Worlds]
Cases = Float[np.ndarray, "row case outcome"]


class Treatment(Protocol):
    """What is compared: it gives the worlds, and how a row's outcome corrects each."""

    def corrections(self, nuisances: Nuisances, readout: Readout, batch: Batch) -> Tensor:
        """As (row, world, outcome), before they are divided by the chance of the row's arm."""
        ...

    def judged(self, levels: Tensor, arm: Tensor) -> Tensor:
        """From each world's values, those by which a row's predicted risk is judged."""
        ...

    def seen(self, readout: Readout, batch: Batch) -> Tensor:
        """The CUT of what is `judged`."""
        ...

    def losses(self, nuisances: Nuisances, batch: Batch) -> list[Tensor]:
        """Each row's negative log-likelihood of its events, of its censoring and of its treatment."""
        ...

    def added_to(self, scores: Scores, nuisances: Nuisances) -> Scores:
        """The scores, with whatever more this treatment has to tell."""
        ...


def treatment_of(cohort: Cohort) -> Treatment:
    return cohort.design.treatment.treatment()


def score_cohort(nuisances: Nuisances, targets: tuple[Target, ...]) -> Scores:
    """Everything about the rows but the learner's effects, for which the plug-in's stand."""
    cohort, numerics, outcomes = nuisances.cohort, nuisances.numerics, outcomes_of(targets)
    horizons = tuple(sorted({target.horizon for target in targets}))
    incidences = [Estimand("", False, cause, -1) for cause in range(nuisances.data.causes)]
    readout = nuisances.readout(outcomes + targets_of(incidences, horizons))
    treatment, asked = treatment_of(cohort), len(outcomes)

    def score(batch: Batch) -> list[Tensor]:
        mean, correction = readout.means(batch.hazard), treatment.corrections(nuisances, readout, batch)
        risk, seen = treatment.judged(mean, batch.arm), treatment.seen(readout, batch)
        at_risk, alive = batch.outcome.at_risk, surviving(batch.own_hazard.sum(-2))
        return [
            mean[..., :asked],
            correction[..., :asked],
            readout.residual_squares(batch.own_hazard, batch.transformed)[:, :asked],
            followed_to(horizons, nuisances, batch),
            risk[:, asked:].unflatten(1, (-1, len(horizons))),
            seen[:, asked:].unflatten(1, (-1, len(horizons))),
            (at_risk * (batch.followed < batch.floor)).amax(1),
            (at_risk * (alive < numerics.survival_floor)).amax(1),
        ]

    mean, correction, square, uncensored, risk, seen, unfollowed, dying = nuisances.collect(score)
    if (weight := nuisances.further.weight) is not None:  # The hazards are those of the weighted rows.
        seen = risk + weight[:, None, None].astype(seen.dtype) * (seen - risk)
    raw, chance = nuisances.raw_propensity, nuisances.clip(nuisances.raw_propensity)
    separable = any(target.estimand.separable for target in targets)
    return Scores(
        cohort=cohort,
        targets=targets,
        horizons=horizons,
        propensity=chance,
        raw_propensity=raw,
        mean=mean,
        correction=correction,
        effects=contrasts(mean),
        baseline=mean[:, 0],
        fold=nuisances.fold[0],
        uncensored=uncensored,
        risk=risk,
        observed_risk=seen,
        floored={
            "censoring": int(np.count_nonzero(unfollowed)),
            "propensity": int((chance != raw).any(1).sum()),
            "survival": int(np.count_nonzero(dying)) if separable else 0,
        },
        times=nuisances.grid.points,
        residual_square=square,
        inputs=nuisances.inputs if nuisances.inputs.encoded else None,
        further=nuisances.further,
    )


def with_design(scores: Scores, nuisances: Nuisances) -> Scores:
    """The scores, with all that the design's own models have to tell."""
    parts: list[Observed | Treatment] = [*nuisances.observed, treatment_of(nuisances.cohort)]
    for part in parts:
        scores = part.added_to(scores, nuisances)
    imputed = (with_design(score_cohort(each, scores.targets), each) for each in nuisances.further.imputed)
    return replace(scores, imputed=tuple(imputed))


def followed_to(
    horizons: Sequence[float], nuisances: Nuisances, batch: Batch
) -> Float[Tensor, "row horizon"]:
    """The chance of being followed at each horizon, on the scale of the plain floor."""
    steps = [nuisances.grid.step_of(horizon) for horizon in horizons]
    return batch.followed[:, steps] * (nuisances.numerics.censoring_floor / batch.floor)


def pseudo_outcomes(
    nuisances: Nuisances, cut: str, outcomes: Sequence[Target]
) -> Float[np.ndarray, "row outcome"]:
    readout = nuisances.readout(outcomes)
    return nuisances.collect(
        lambda p: [readout.transform(cut, p.hazard, p.censoring, p.arm, p.outcome, p.divisor)]
    )[0]


def stream_worlds(
    nuisances: Nuisances, outcomes: Sequence[Target], rows: np.ndarray | None = None
) -> Iterator[Chunk]:
    """These rows, or all, in order and in chunks, with their `mean` and `correction` of any outcomes."""
    readout, treatment = nuisances.readout(outcomes), treatment_of(nuisances.cohort)
    for chunk, (mean, correction) in nuisances.chunks(
        lambda batch: [readout.means(batch.hazard), treatment.corrections(nuisances, readout, batch)], rows
    ):
        yield chunk, mean, correction


def under_dropout(
    nuisances: Nuisances,
    outcomes: Sequence[Target],
    arm: int,
    delta: Float[np.ndarray, "case cause"],
    rows: np.ndarray | None = None,
) -> tuple[Cases, Cases]:
    """One arm's `mean` and `correction` of total outcomes, for each case of informative censoring in it."""
    readout, floor = nuisances.readout(outcomes), nuisances.numerics.censoring_floor

    cases = torch.tensor(delta, dtype=torch.float32, device=nuisances.device)

    def score(batch: Batch) -> list[Tensor]:
        hazard, censoring = batch.hazard[:, arm], batch.censorings[:, arm]
        given = torch.from_numpy(np.flatnonzero(nuisances.cohort.arm[batch.rows] == arm)).to(cases.device)
        seen = hazard[given], censoring[given], Outcome(*(part[given] for part in batch.outcome))
        mean = torch.stack([readout.values(dropout_masses(hazard, censoring, each)) for each in cases], 1)
        cut = torch.stack([readout.values(dropout_cut(*seen, each, floor)) for each in cases], 1)
        return [mean, mean.index_copy(0, given, cut) - mean]

    mean, correction = nuisances.collect(score, rows)
    return mean, correction


def row_losses(nuisances: Nuisances) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Some rows, and each one's negative log-likelihood under each nuisance."""
    cohort = nuisances.cohort
    rows = np.arange(0, len(cohort), 1 + len(cohort) // LOSS_ROWS)
    losses = nuisances.first_split.collect(partial(treatment_of(cohort).losses, nuisances), rows)
    return rows, dict(zip(("hazards", "censoring", "propensity"), losses, strict=True))
