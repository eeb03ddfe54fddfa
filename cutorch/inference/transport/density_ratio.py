"""How much more common each kind of patient is in another population than in the cohort.

The propensity's network learns to tell the two samples apart, out of fold. Its sparse prior leaves a part
of a shift unseen, so the cohort's weights are then tilted towards the other sample's means.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import torch
from jaxtyping import Float, Int
from scipy import optimize, special

from cutorch.fitting.first_stage import Nuisances
from cutorch.networks.inputs import SHARED, Inputs
from cutorch.networks.objective import held_out, training_rows
from cutorch.networks.stage import Stage
from cutorch.nuisance.propensity.network import fit_network
from cutorch.stats.arrays import PerRow, sample_of
from cutorch.stats.clusters import effective_size

Columns = Float[np.ndarray, "row column"]

MOST_ROWS = 20_000  # Of each sample, for the networks to learn from.
CAUTION = 5.0  # Times the imbalance that chance brings. Balancing noise then adds at most 5% to a variance.


@dataclass(frozen=True)
class Sample:
    """Rows of another population. `x` holds the columns of the nuisances' `Inputs`; weights have mean 1."""

    x: Columns
    weight: PerRow
    cluster: Int[np.ndarray, " row"] | None


def log_ratios(nuisances: Nuisances, other: Sample, stage: Stage) -> tuple[PerRow, PerRow]:
    """The log ratios of the cohort's rows and of the other's, out of fold and up to a constant.

    What a fold's encoder learnt is left out: on the rows that trained it, it would give the sample away.
    """
    cohort, inputs = nuisances.cohort, nuisances.inputs
    shared, size = torch.where(inputs.schema.owner == SHARED)[0], len(cohort) + len(other.x)
    if not len(shared):
        return np.zeros(len(cohort)), np.zeros(len(other.x))
    x = np.vstack([inputs.x[:, shared.numpy()], other.x[:, shared.numpy()]], dtype=np.float32)
    side, weight = 1 * (np.arange(size) >= len(cohort)), np.r_[cohort.weight, other.weight]
    own, theirs = (
        np.arange(len(each.x)) if each.cluster is None else each.cluster for each in (cohort, other)
    )
    dealt = np.random.default_rng(stage.seed).permutation(theirs.max() + 1) % nuisances.folds
    fold, unit = np.r_[nuisances.fold[0], dealt[theirs]], np.r_[own, own.max() + 1 + theirs]
    used = np.r_[sample_of(len(cohort), MOST_ROWS), len(cohort) + sample_of(len(other.x), MOST_ROWS)]
    plain = cohort.cluster is None and other.cluster is None
    cluster = None if plain else np.unique(unit[used], return_inverse=True)[1]
    read = Inputs(x[used], pd.DataFrame(), inputs.schema[shared])
    training = training_rows(fold[None], nuisances.folds)
    network = fit_network(read, side[used], weight[used], cluster, training[:, used], stage)
    found = np.empty(size)
    for each, rows in held_out(training):
        found[rows.numpy()] = np.diff(np.log(network.predict(x[rows.numpy()], each).clip(1e-300)))[:, 0]
    return found[: len(cohort)], found[len(cohort) :]


@dataclass(frozen=True)
class Balance:
    """The columns that no fold screens, less their means in the other sample; and the ridge on their tilt."""

    cohort: Columns
    other: Columns
    ridge: float

    @classmethod
    def of(cls, nuisances: Nuisances, other: Sample) -> "Balance":
        schema = nuisances.inputs.schema
        kept = ((schema.owner == SHARED) & ~schema.screened).numpy()
        centre = other.weight @ other.x[:, kept] / other.weight.sum()
        noise = kept.sum() * sum(1 / effective_size(each.weight) for each in (nuisances.cohort, other))
        return cls(nuisances.inputs.x[:, kept] - centre, other.x[:, kept] - centre, CAUTION * noise)

    def tilted(self, log_ratio: PerRow, weight: PerRow) -> PerRow:
        """The ratio, whose weighted mean is 1, after entropy balancing with a ridge."""
        offset = log_ratio + np.log(weight)

        def dual(tilt: np.ndarray) -> tuple[float, np.ndarray]:
            logs = offset + self.cohort @ tilt
            loss = special.logsumexp(logs) + self.ridge * tilt @ tilt / 2
            return loss, special.softmax(logs) @ self.cohort + self.ridge * tilt

        tilt = np.zeros(self.cohort.shape[1])
        if len(tilt):
            tilt = optimize.minimize(dual, tilt, jac=True, method="L-BFGS-B").x
        return special.softmax(offset + self.cohort @ tilt) * weight.sum() / weight
