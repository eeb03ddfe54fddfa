"""Scoring a cohort's rows by their nuisances: the scores, the CUTs, and what else needs the hazards."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor

from cutorch.core.estimands import Estimand, Target, contrasts, outcomes_of, targets_of
from cutorch.fitting.batches import Batch
from cutorch.fitting.cross_fitted import CrossFittedScores, Tilt, Worlds
from cutorch.fitting.first_stage import Nuisances
from cutorch.stats.arrays import own_arm
from cutorch.transforms.dropout import dropout_cut, dropout_masses
from cutorch.transforms.entry import entrants, source_member
from cutorch.transforms.process import Outcome, surviving
from cutorch.transforms.readout import Readout

Chunk = tuple[Int[np.ndarray, " row"], Worlds, Worlds]
Cases = Float[np.ndarray, "row case outcome"]


def score_cohort(nuisances: Nuisances, targets: tuple[Target, ...]) -> CrossFittedScores:
    """Everything about the rows but the learner's effects, for which the plug-in's stand."""
    cohort, numerics, outcomes = nuisances.cohort, nuisances.numerics, outcomes_of(targets)
    horizons = tuple(sorted({target.horizon for target in targets}))
    incidences = [Estimand("", False, cause, -1) for cause in range(nuisances.data.causes)]
    readout = _readout(nuisances, outcomes + targets_of(incidences, horizons))
    steps = torch.tensor([nuisances.grid.step_of(horizon) for horizon in horizons], device=nuisances.device)
    asked = len(outcomes)

    def followed(batch: Batch) -> Tensor:
        return batch.followed[:, steps] * (numerics.censoring_floor / batch.floor)

    def score(batch: Batch) -> list[Tensor]:
        mean, correction = readout.means(batch.hazard), _corrections(nuisances, readout, batch)
        risk = batch.own(mean)[:, asked:]
        seen = risk + correction.sum(1)[:, asked:]
        if cohort.start is not None:  # No row has an arm of its own, so the strategies' mean is judged.
            risk, seen = mean.mean(1)[:, asked:], readout.values(batch.completed).mean(1)[:, asked:]
        at_risk, alive = batch.outcome.at_risk, surviving(batch.own_hazard.sum(-2))
        return [
            mean[..., :asked],
            correction[..., :asked],
            readout.residual_squares(batch.own_hazard, batch.transformed)[:, :asked],
            followed(batch),
            risk.unflatten(1, (-1, len(steps))),
            seen.unflatten(1, (-1, len(steps))),
            (at_risk * (batch.followed < batch.floor)).amax(1),
            (at_risk * (alive < numerics.survival_floor)).amax(1),
            *_source_parts(nuisances, batch),
        ]

    mean, correction, square, uncensored, risk, seen, unfollowed, dying, *source = nuisances.collect(score)
    if nuisances.baseline is not None:  # A row's own history ends at its exit, and says nothing of later.
        plain = replace(nuisances.first_split, hazards=nuisances.baseline, history=None)
        (uncensored,) = plain.collect(lambda batch: [followed(batch)])
    raw, chance = nuisances.raw_propensity, nuisances.clip(nuisances.raw_propensity)
    separable = any(target.estimand.separable for target in targets)
    return CrossFittedScores(
        cohort=cohort,
        targets=targets,
        horizons=horizons,
        propensity=chance,
        raw_propensity=raw,
        mean=mean,
        correction=correction,
        effects=contrasts(mean),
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
        residual_square=square if cohort.start is None else None,
        inputs=nuisances.inputs if nuisances.inputs.encoded else None,
        source=Tilt(source[0].astype(float), (raw * source[1]).sum(1) / own_arm(chance, cohort.arm))
        if source
        else None,
        at_risk_ratio=nuisances.arm_means(_at_risk_ratio) if source else None,
    )


def pseudo_outcomes(
    nuisances: Nuisances, cut: str, outcomes: Sequence[Target]
) -> Float[np.ndarray, "row outcome"]:
    readout = _readout(nuisances, outcomes)
    return nuisances.collect(
        lambda p: [readout.transform(cut, p.hazard, p.censoring, p.arm, p.outcome, p.divisor)]
    )[0]


def stream_worlds(
    nuisances: Nuisances, outcomes: Sequence[Target], rows: np.ndarray | None = None
) -> Iterator[Chunk]:
    """These rows, or all, in order and in chunks, with their `mean` and `correction` of any outcomes."""
    readout = _readout(nuisances, outcomes)
    for chunk, (mean, correction) in nuisances.chunks(
        lambda p: [readout.means(p.hazard), _corrections(nuisances, readout, p)], rows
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
    readout, floor = _readout(nuisances, outcomes), nuisances.numerics.censoring_floor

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


def _readout(nuisances: Nuisances, outcomes: Sequence[Target]) -> Readout:
    return Readout(outcomes, nuisances.grid, nuisances.data.causes, nuisances.numerics, nuisances.device)


def _corrections(nuisances: Nuisances, readout: Readout, batch: Batch) -> Tensor:
    """A strategy's CUT needs no propensity. It is multiplied by the one that a correction is divided by."""
    if nuisances.cohort.start is not None:
        chance = batch.own(
            torch.from_numpy(nuisances.clip(nuisances.raw_propensity[batch.rows])).to(batch.hazard)
        )
        return (readout.values(batch.completed) - readout.means(batch.hazard)) * chance[:, None, None]
    return readout.corrections(batch.hazard, batch.divisor, batch.arm, batch.outcome, batch.transformed)


def _source_parts(nuisances: Nuisances, batch: Batch) -> list[Tensor]:
    """Under delayed entry: the row's membership of the source, and Σ_k n_k / S_{k-1} in each arm."""
    if batch.arrival is None or batch.entry_step is None:
        return []
    floor, arrival = nuisances.numerics.survival_floor, batch.own(batch.arrival)
    member = source_member(batch.own_hazard, arrival, batch.transformed, batch.entry_step, floor)
    return [member, entrants(batch.hazard, batch.arrival, floor).sum(-1)]


def _at_risk_ratio(batch: Batch) -> Tensor:
    expected = surviving(batch.own_hazard.sum(-2)) * batch.divisor
    return batch.outcome.at_risk / expected.clamp(min=torch.finfo(expected.dtype).eps)
