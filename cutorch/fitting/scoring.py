"""Scoring a cohort's rows by their nuisances: the evidence, the CUTs, and what else needs the hazards."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor

from cutorch.core.estimands import Estimand, Target, contrasts, outcomes_of, targets_of
from cutorch.fitting.evidence import Evidence, Tilt, Worlds, own
from cutorch.fitting.first_stage import Nuisances
from cutorch.fitting.pieces import Piece
from cutorch.transforms.dropout import dropout_cut, dropout_masses
from cutorch.transforms.entry import entrants, source_member
from cutorch.transforms.process import Outcome, surviving
from cutorch.transforms.readout import Readout

Chunk = tuple[Int[np.ndarray, " row"], Worlds, Worlds]
Cases = Float[np.ndarray, "row case outcome"]


def gather_evidence(nuisances: Nuisances, targets: tuple[Target, ...]) -> Evidence:
    """Everything about the rows but the learner's effects, for which the plug-in's stand."""
    cohort, numerics, outcomes = nuisances.cohort, nuisances.numerics, outcomes_of(targets)
    horizons = tuple(sorted({target.horizon for target in targets}))
    incidences = [Estimand("", False, cause, -1) for cause in range(nuisances.data.causes)]
    readout = _readout(nuisances, outcomes + targets_of(incidences, horizons))
    steps = torch.tensor([nuisances.grid.step_of(horizon) for horizon in horizons], device=nuisances.device)
    asked = len(outcomes)

    def followed(piece: Piece) -> Tensor:
        return piece.followed[:, steps] * (numerics.censoring_floor / piece.floor)

    def score(piece: Piece) -> list[Tensor]:
        mean, correction = readout.means(piece.hazard), _corrections(readout, piece)
        risk = piece.own(mean)[:, asked:]
        at_risk, alive = piece.outcome.at_risk, surviving(piece.own_hazard.sum(-2))
        return [
            mean[..., :asked],
            correction[..., :asked],
            readout.residual_squares(piece.own_hazard, piece.transformed)[:, :asked],
            followed(piece),
            risk.unflatten(1, (-1, len(steps))),
            (risk + correction.sum(1)[:, asked:]).unflatten(1, (-1, len(steps))),
            (at_risk * (piece.followed < piece.floor)).amax(1),
            (at_risk * (alive < numerics.survival_floor)).amax(1),
            *_source_parts(nuisances, piece),
        ]

    mean, correction, square, uncensored, risk, seen, unfollowed, dying, *source = nuisances.collect(score)
    if nuisances.baseline is not None:  # A row's own history ends at its exit, and says nothing of later.
        plain = replace(nuisances.first_split, hazards=nuisances.baseline, history=None)
        (uncensored,) = plain.collect(lambda piece: [followed(piece)])
    raw, chance = nuisances.raw_propensity, nuisances.clip(nuisances.raw_propensity)
    separable = any(target.estimand.separable for target in targets)
    return Evidence(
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
        residual_square=square,
        source=Tilt(source[0].astype(float), (raw * source[1]).sum(1) / own(chance, cohort.arm))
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
        lambda p: [readout.means(p.hazard), _corrections(readout, p)], rows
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

    def score(piece: Piece) -> list[Tensor]:
        hazard, censoring = piece.hazard[:, arm], piece.censorings[:, arm]
        given = torch.from_numpy(np.flatnonzero(nuisances.cohort.arm[piece.rows] == arm)).to(cases.device)
        seen = hazard[given], censoring[given], Outcome(*(part[given] for part in piece.outcome))
        mean = torch.stack([readout.values(dropout_masses(hazard, censoring, each)) for each in cases], 1)
        cut = torch.stack([readout.values(dropout_cut(*seen, each, floor)) for each in cases], 1)
        return [mean, mean.index_copy(0, given, cut) - mean]

    mean, correction = nuisances.collect(score, rows)
    return mean, correction


def _readout(nuisances: Nuisances, outcomes: Sequence[Target]) -> Readout:
    return Readout(outcomes, nuisances.grid, nuisances.data.causes, nuisances.numerics, nuisances.device)


def _corrections(readout: Readout, piece: Piece) -> Tensor:
    return readout.corrections(piece.hazard, piece.divisor, piece.arm, piece.outcome, piece.transformed)


def _source_parts(nuisances: Nuisances, piece: Piece) -> list[Tensor]:
    """Under delayed entry: the row's membership of the source, and Σ_k n_k / S_{k-1} in each arm."""
    if piece.arrival is None or piece.entry_step is None:
        return []
    floor, arrival = nuisances.numerics.survival_floor, piece.own(piece.arrival)
    member = source_member(piece.own_hazard, arrival, piece.transformed, piece.entry_step, floor)
    return [member, entrants(piece.hazard, piece.arrival, floor).sum(-1)]


def _at_risk_ratio(piece: Piece) -> Tensor:
    expected = surviving(piece.own_hazard.sum(-2)) * piece.divisor
    return piece.outcome.at_risk / expected.clamp(min=torch.finfo(expected.dtype).eps)
