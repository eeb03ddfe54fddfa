"""Splitting a cohort into folds."""

import numpy as np
from jaxtyping import Int

from cutorch.core.errors import InputError
from cutorch.data.cohort import Cohort

MIXED = 0.5  # Clusters with several arms are dealt out as a kind of their own, which is no arm's code.
LARGE = 20  # Rows.


def split(cohort: Cohort, folds: int, repeats: int, seed: int) -> Int[np.ndarray, "repeat row"]:
    """Each row's fold in each repeat: balanced on arm, stratum and cause, and with clusters kept whole.

    Large clusters that are also the strata are split, so that each fold can learn their levels.
    """
    cluster = cohort.cluster
    stratum = np.zeros(len(cohort), int) if cohort.strata is None else cohort.strata.cat.codes.to_numpy()
    if cluster is not None and np.array_equal(cluster, stratum) and cohort.strata is not None:
        cluster = None if np.bincount(cluster)[cluster].mean() >= LARGE else cluster
    unit = np.arange(len(cohort)) if cluster is None else cluster
    size = np.bincount(unit)
    noun = "rows" if cluster is None else "clusters"
    if len(size) < folds:
        raise InputError(
            f"{folds} folds need at least {folds} {noun}, and there are {len(size)}. Use fewer folds, as in "
            "crossfit=CrossFit(folds=2); a few large centres are better given as strata."
        )
    arm, home = np.zeros((2, len(size)))
    arm[unit], home[unit] = cohort.arm, stratum
    kind = np.where(np.bincount(unit, cohort.arm != arm[unit]) > 0, MIXED, arm)
    balance = cohort.cause if cluster is None else np.log2(size).astype(int)
    random = np.random.default_rng(seed)
    fold = np.empty((repeats, len(size)), np.int16)
    for repeat in fold:
        repeat[np.lexsort((random.random(len(size)), balance, home, kind))] = np.arange(len(size)) % folds
    fold = fold[:, unit]
    for each, label in enumerate(cohort.coding.arms):
        if (np.ptp(fold[:, cohort.arm == each], axis=1) == 0).any():
            raise InputError(
                f"Arm {label!r} lies in so few {noun} that one fold holds all of it, and nothing is left "
                f"to learn from. Cross-fitting needs each arm in more {noun}."
            )
    return fold
