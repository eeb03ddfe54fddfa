"""The average effects in another population, of which only a sample's covariates are known.

With f a world's value by the hazards, df a row's correction, and r the ratio of the two populations'
densities, the world's mean is

    the mean of f in the other sample  +  the mean of r · df / π in the cohort

It is consistent if either the hazards, or r, the propensity and the censoring, are. The samples are taken to
be independent, and the effect given the covariates to be the same in both populations.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from cutorch.core.errors import InputError
from cutorch.core.findings import noting, warn
from cutorch.core.wording import cells_at, counted
from cutorch.data import Cohort, as_frame
from cutorch.data.fingerprint import refuse_unlike
from cutorch.data.labels import labels_of
from cutorch.data.roles.finding import take_roles
from cutorch.fitting.fit import Fit
from cutorch.fitting.predictor import world_means
from cutorch.fitting.scores import Scores, Worlds
from cutorch.inference.allowance import added_covariance
from cutorch.inference.average.effects import Averages, Means, contrast_matrix
from cutorch.inference.populations import Population
from cutorch.inference.transport.coverage import outside_rows
from cutorch.inference.transport.density_ratio import Balance, Sample, log_ratios
from cutorch.io.cells import code_of, folded, numbers_in
from cutorch.io.columns import find_columns
from cutorch.stats.arrays import PerRow
from cutorch.stats.clusters import effective_size
from cutorch.stats.regression import least_squares
from cutorch.stats.sampling import Estimate, Sampling

FEWEST_ROWS = 20
FEW_EFFECTIVE = 30  # Rows of an arm.


def transported_effects(fit: Fit, X: Any, weights: Any, level: float, accept: Any) -> pd.DataFrame:
    """The table of effects in the population of `X`, with the `outside` rows and what was `accepted`."""
    cohort, nuisances = fit.scores.cohort, fit.nuisances
    if len(frame := as_frame(X, cohort.encoding.names)) < FEWEST_ROWS:
        raise InputError(
            f"X has {counted(len(frame), 'row')}, too few to show what its population is like. Give at least "
            f"{FEWEST_ROWS}; predict gives single patients' effects."
        )
    weight, cluster = _weights(frame, weights), _clusters(frame, cohort)
    covariates = cohort.encoding.clean(frame)
    refuse_unlike(covariates, cohort.encoding, cohort.coding.fingerprint)
    raw = fit.model.encoding.raw(frame, list(cohort.raw.columns))
    with noting(fit.accept), noting(accept) as findings:
        other = Sample(nuisances.representation(cohort.encoding.encode(covariates), raw), weight, cluster)
        own, theirs = log_ratios(nuisances, other, fit.aside.stage.then("transport"))
        outside = outside_rows(fit, covariates, raw, weight, theirs - own.max())
        balance = Balance.of(nuisances, other)
        ratio = balance.tilted(own, cohort.weight)
        _check_size(fit.scores, ratio)
        findings.stop()

    readout = nuisances.readout(fit.scores.outcomes)
    by_fold = partial(world_means, nuisances.hazards, readout, cohort.arms, other.x, raw)
    models = nuisances.folds * len(nuisances.fold)
    means = sum(map(by_fold, range(1, models)), by_fold(0)) / models
    table = transported(fit.scores, ratio, means, other, balance).effects(level)
    table.attrs = {"population": "X", "outside": outside.tolist(), "accepted": findings.accepted}
    return table


def transported(scores: Scores, ratio: PerRow, means: Worlds, other: Sample, balance: Balance) -> Averages:
    """The transported averages, from the cohort's `ratio` and the other sample's plug-in `means`."""
    everyone, cohort, found = Population.of(scores, "all"), scores.cohort, []
    mass, rows = cohort.weight * ratio, np.arange(len(cohort))
    weighted = replace(everyone, member=ratio, balance=everyone.balance * ratio, density=ratio)
    cohorts = Sampling(mass, cohort.cluster, cohort.arm)
    others = Sampling(other.weight, other.cluster, np.zeros(len(other.x), int))
    for position, outcome in enumerate(scores.outcomes):
        residual = everyone.balance[:, None] * scores.correction[:, :, position]
        correction = cohorts.ratio(residual, np.ones(len(cohort)))
        # Balancing passes the other sample's chance on to the correction, along the slopes that f missed.
        missed = least_squares(balance.cohort, residual - correction.value, mass / mass.sum(), balance.ridge)
        plug_in = others.ratio(means[:, :, position] + balance.other @ missed, np.ones(len(other.x)))
        covariance = correction.covariance + plug_in.covariance
        covariance += added_covariance(weighted, outcome, rows)
        both = Means.of(outcome, cohort, plug_in.value + correction.value, covariance, np.inf)
        found.append(replace(both, dof=_dof(correction, plug_in)))
    return Averages(tuple(found), cohort.coding.arms)


def _dof(*parts: Estimate) -> float:
    """Welch and Satterthwaite's degrees of freedom, for the effects' sum of independent parts."""
    contrasts, dof = contrast_matrix(len(parts[0].value), 0), np.array([each.dof[0] for each in parts])
    variance = np.array([np.square(each.influence @ contrasts.T).sum() for each in parts])
    if dof.min() <= 0 or not variance.any():
        return float(dof.min())
    return float(1 / (np.square(variance / variance.sum()) / dof).sum())


def _weights(frame: pd.DataFrame, weights: Any) -> PerRow:
    if weights is None:
        return np.ones(len(frame))
    column = take_roles(frame, {"weights": weights}, True)[0]["weights"]
    values = numbers_in(column).to_numpy()
    if (bad := ~(np.isfinite(values) & (values > 0))).any():
        raise InputError(
            f"weights is zero, negative, infinite or missing in {cells_at(column, bad)}. Give positive "
            "weights, or leave those rows out."
        )
    values = values / values.max()
    return values / values.mean()


def _clusters(frame: pd.DataFrame, cohort: Cohort) -> np.ndarray | None:
    """The sample's clusters, if it has the cohort's column. A sample of one stands for that cluster."""
    present = {folded(str(each)) for each in frame.columns}
    if not (names := [each for each in cohort.groups if folded(str(each)) in present]):
        return None
    column = frame[find_columns(frame.columns, names)[0]]
    codes = labels_of(column, code_of).codes
    if (codes < 0).any():
        raise InputError(
            f"Column {column.name!r} (clusters) is missing in {cells_at(column, codes < 0)}. Fill it in."
        )
    return np.unique(codes, return_inverse=True)[1] if np.ptp(codes) else None


def _check_size(scores: Scores, ratio: PerRow) -> None:
    """A serious finding, if the weights leave too few of an arm for an interval to be trusted."""
    cohort, weight = scores.cohort, Population.of(scores, "all").arm_weight
    before, after = (
        min(effective_size(each[cohort.arm == arm].clip(1e-300)) for arm in range(cohort.arms))
        for each in (weight, weight * ratio)
    )
    if after < min(FEW_EFFECTIVE, before / 2):
        warn(
            "outside_target",
            f"Few of the cohort resemble X: weighted to it, an arm is worth {after:.0f} rows, against "
            f"{before:.0f} before. The intervals would be too narrow. Keep to patients more like the cohort.",
        )
