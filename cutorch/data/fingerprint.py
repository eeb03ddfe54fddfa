"""The little that a model keeps of its cohort, by which to notice the same rows again, or other units."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

SHARES = (0.05, 0.25, 0.5, 0.75, 0.95)
SAMPLE = 20_000  # Rows: enough for those quantiles.
MARKS = 256  # A tenth of the training rows leaves about 25 of them in another cohort.
FEATURES = 8  # With the time, enough to tell patients apart.
BITS = 9  # Of each number: about three digits, so that a file written with fewer still matches.


@dataclass(frozen=True)
class Fingerprint:
    """It holds no row, though whoever has one can test it against the marks.

    Args:
        times: The median time of an event, the follow-up for each event, and the longest follow-up.
        quantiles: The `SHARES` of each covariate that is a number.
        marks: The smallest hashes among the rows that are like no other: a random sample of those.
        chance: That a new patient from the same source is like a given one of these (Good and Turing).
        total: The sum of all rows' hashes, for a cohort so coarse that every row is like another.
    """

    rows: int
    times: tuple[float, ...]
    quantiles: dict[str, tuple[float, ...]]
    marks: tuple[int, ...]
    chance: float
    total: int

    @classmethod
    def of(
        cls, time: np.ndarray, event: np.ndarray, covariates: pd.DataFrame, hashes: np.ndarray
    ) -> "Fingerprint":
        distinct, counts = np.unique(hashes, return_counts=True)
        single = distinct[counts == 1]
        sample = covariates.iloc[:: -(-len(time) // SAMPLE)]
        numbers = ((str(name), each.dropna()) for name, each in sample.items() if each.dtype.kind == "f")
        return cls(
            rows=len(time),
            times=(float(np.median(time[event])), float(time.sum() / event.sum()), float(time.max())),
            quantiles={
                name: tuple(np.quantile(each, SHARES).tolist()) for name, each in numbers if len(each)
            },
            marks=tuple(single[:MARKS].tolist()),
            chance=float(2 * (np.sum(counts == 2) + 1) / max(len(single), 1) / len(time)),
            total=int(hashes.sum()),
        )


def row_hashes(time: np.ndarray, x: np.ndarray) -> np.ndarray:
    """int64, from each row's time and some of its features. A new coding of event or arm changes nothing."""
    fraction, power = np.frexp(time)
    hashes = pd.util.hash_array((np.rint(fraction * 2**BITS) + power * 2.0**BITS).astype(np.int64))
    for feature in np.unique(np.linspace(0, x.shape[1] - 1, min(FEATURES, x.shape[1])).astype(int)):
        hashes = pd.util.hash_array(
            hashes + np.rint(x[:, feature] * 2 ** (BITS - 3)).astype(np.int64).view(np.uint64)
        )
    return hashes.view(np.int64)
