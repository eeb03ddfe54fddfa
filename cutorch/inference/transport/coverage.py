"""Which patients of another population lie outside the cohort, beyond the strays that any sample has."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special

from cutorch.checks.positivity import find_support
from cutorch.core.findings import warn
from cutorch.core.wording import counted, listed
from cutorch.data.covariates.category import RARE
from cutorch.data.support import Support
from cutorch.fitting.fit import Fit
from cutorch.parallel.devices import plain_kernels
from cutorch.stats.arrays import Flags, PerRow, sample_of

FALSE_ALARMS = 0.002  # Over all the kinds of patient that are tested.
STRAYS = 0.2  # Rows past a range and its margin, in a sample as large as the cohort, by chance alone.
EXCESS = 2.0  # Times the cohort's odds of a kind, or its largest density ratio.
MANY, SEVERAL = 0.02, 5  # The share and the count of rows past that ratio that chance does not explain.
NEGLIGIBLE = 0.01  # Of the population: so few cannot move an average by more than that share of its range.
REREAD = 1000  # Rows of the cohort whose inputs are encoded again.


def outside_rows(
    fit: Fit, covariates: pd.DataFrame, raw: pd.DataFrame, weight: PerRow, excess: PerRow
) -> pd.Index:
    """The rows of kinds that are unsupported, and plainly more common in the sample than in the cohort.

    They are a serious finding, unless their share is negligible. `excess` is each row's log density ratio,
    less the cohort's greatest: it shows new combinations of values that are each usual.
    """
    tested = list(_kinds(fit, covariates, raw))
    kinds = {
        words: theirs
        for words, theirs, own, size in tested
        if theirs.sum() * (size - own) > EXCESS * own * (~theirs).sum()
        and special.betainc(theirs.sum(), own + STRAYS, len(theirs) / (len(theirs) + size))
        < FALSE_ALARMS / len(tested)
    }
    beyond = excess > np.log(EXCESS)
    if beyond.sum() >= SEVERAL and weight[beyond].sum() >= MANY * weight.sum():
        # The network shrinks the ratio at the edge of such a group, so all beyond the cohort belong to it.
        kinds["new combinations of values"] = excess > 0
    outside = np.any([np.zeros(len(weight), bool), *kinds.values()], 0)
    if (share := weight[outside].sum() / weight.sum()) >= NEGLIGIBLE:
        warn(
            "outside_target",
            f"{counted(outside.sum(), 'patient')} of X, {100 * share:.3g}% of its population, lie outside "
            f"the cohort: those with {'; '.join(kinds)}. The data say nothing of their effects. Leave them "
            "out, for the effects in the rest; supported(X) marks most, and once accepted the table's "
            "attrs['outside'] lists them all.",
            private=f"By row: {listed(covariates.index[outside], 10)}.",
        )
    return covariates.index[outside]


def _kinds(fit: Fit, covariates: pd.DataFrame, raw: pd.DataFrame) -> Iterator[tuple[str, Flags, int, int]]:
    """Each kind in words, the sample's rows of it, and its count among so many rows of the cohort."""
    cohort, size = fit.scores.cohort, len(fit.scores.cohort)
    support = (None if fit.outside else fit.scores.support) or find_support(cohort)
    for seen in support.seen:
        name, within = seen.names[0], Support((), (seen,)).holds
        # The cohort's rare labels are not kept, so a sample from its own population has as many unknown ones.
        own = ~within(cohort.covariates) | cohort.covariates[name].isin([RARE]).to_numpy()
        yield f"new values of {name!r}", ~within(covariates), own.sum(), size
    for name in (covariate.name for covariate in cohort.encoding.covariates if not covariate.missing):
        yield f"{name!r} missing", covariates[name].isna().to_numpy(), 0, size
    for gap in support.gaps:
        words = f"{gap.words}, whom {gap.arm_name} lacked"
        yield words, gap.covers(covariates), gap.covers(cohort.covariates).sum(), size
    for encoder in fit.nuisances.representation.encoders:
        with plain_kernels():
            if (theirs := ~encoder.supported(raw)[0]).any():
                own = ~encoder.supported(cohort.raw.iloc[sample_of(size, REREAD)])[0]
                yield f"unusual {encoder.name!r}", theirs, own.sum(), len(own)
