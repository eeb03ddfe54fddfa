"""The little that a model keeps of its cohort, by which to notice the same rows again, or other units."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cutorch.core.findings import REFUSAL, Finding, refusal_of
from cutorch.core.limits import FEWEST_PATIENTS
from cutorch.core.wording import listed
from cutorch.data.covariates.category import Category
from cutorch.data.covariates.encoding import Cleaned, Encoding
from cutorch.data.likeness import ENOUGH, SAMPLE, Extent

RELABELLED = 0.75  # Of the training levels: about so many appear in new patients, under any labels.
MARKS = 256  # A tenth of the training rows leaves about 25 of them in another cohort.
SPARE = 7  # A mark's bits beyond those that count the rows: as many others match it once in 128 times.
FEATURES = 8  # With the time, enough to tell patients apart.
BITS = 9  # Of each number: about three digits, so that a file written with fewer still matches.


@dataclass(frozen=True)
class Fingerprint:
    """It holds no row: a mark is so short that a great many possible patients share it.

    Args:
        times: The median time of an event, the follow-up for each event, and the longest follow-up, rounded.
        extents: Where each covariate that is a number lay.
        marks: The last bits of the hashes of some rows that are like no other, chosen by position.
        chance: That a new patient from the same source has a given mark, by likeness or by luck.
        total: The sum of all rows' hashes, for a cohort so coarse that every row is like another.
    """

    rows: int
    times: tuple[float, ...]
    extents: dict[str, Extent]
    marks: tuple[int, ...]
    chance: float
    total: int

    @classmethod
    def of(
        cls, time: np.ndarray, event: np.ndarray, covariates: pd.DataFrame, hashes: np.ndarray
    ) -> "Fingerprint":
        codes = pd.factorize(hashes)[0]
        counts = np.bincount(codes)
        single = hashes[counts[codes] == 1]
        alike = 2 * (np.sum(counts == 2) + 1) / max(len(single), 1) / len(time)  # Good and Turing's estimate.
        chosen = single[np.linspace(0, len(single) - 1, min(MARKS, len(single))).astype(int)]
        sample = covariates.iloc[:: -(-len(time) // SAMPLE)]
        numbers = {str(name): each.to_numpy() for name, each in sample.items() if each.dtype.kind == "f"}
        times = np.median(time[event]), time.sum() / event.sum(), time.max()
        return cls(
            rows=len(time),
            times=tuple(float(f"{each:.2g}") for each in times),
            extents={name: extent for name, values in numbers.items() if (extent := Extent.of(values))},
            marks=tuple(np.sort(chosen % _span(len(time))).tolist()),
            chance=float(alike + 1 / _span(len(time))),
            total=int(hashes.sum()),
        )

    def share_marked(self, hashes: np.ndarray) -> float:
        """Of the marks, those that some of these rows have."""
        return float(np.isin(self.marks, hashes % _span(self.rows)).mean()) if self.marks else 0.0


def refuse_unlike(covariates: Cleaned, encoding: Encoding, trained: Fingerprint | None) -> None:
    """Raise the `unlike_covariates` of new patients, which nothing can accept."""
    if found := list(unlike_covariates(covariates, encoding, trained)):
        raise refusal_of(replace(finding, key=REFUSAL) for finding in found)


def unlike_covariates(
    covariates: Cleaned, encoding: Encoding, trained: Fingerprint | None, cohort: bool = False
) -> Iterator[Finding]:
    """A finding for each cleaned covariate that is plainly in another unit, or has other labels."""
    extents = trained.extents if trained else {}
    for covariate in encoding.covariates:
        name, column = covariate.name, covariates[covariate.name]
        if isinstance(covariate, Category) and (labels := _other_labels(covariate, column, cohort)):
            text = (
                f"Covariate {name!r} has none of its labels in training, {listed(covariate.levels)}, so the "
                "model cannot use it. Give it those labels."
                + ("" if cohort else " If they are new sites or groups, empty its cells.")
            )
            yield Finding("other_units", text, (name,), kind="labels", private=f"It holds {listed(labels)}.")
        elif covariate.features and name in extents and extents[name].contradicts(column.to_numpy(), cohort):
            text = (
                f"Covariate {name!r} is in another unit or coding than the model knows: it "
                f"{extents[name].difference(column.to_numpy())}. Convert it to the training unit. "
                "If these values are right, the model knows nothing of such patients."
            )
            yield Finding("other_units", text, (name,), kind="unit")


def _other_labels(category: Category, column: pd.Series, cohort: bool) -> list[str]:
    """The labels, if they are a set of their own: "M" and "F" for "male" and "female", but no new site."""
    if len(column) < 2:
        return []
    counts, levels = column.value_counts(), len(category.levels) - bool(category.pooled)
    labels = counts.index[counts > 0].astype(str)
    as_many = max(2, RELABELLED * levels) <= len(labels) <= levels
    enough = as_many or (not cohort and min(levels, len(labels)) >= ENOUGH)  # A cohort may have many sites.
    # Training's rare labels were not kept, so any label of a few patients may be one of those.
    common = not category.pooled or (counts.max() >= FEWEST_PATIENTS and category.shares[-1] < 1 / 2)
    return list(labels) if enough and common and not labels.isin(category.levels).any() else []


def _span(rows: int) -> int:
    return 2 ** (rows.bit_length() + SPARE)


def row_hashes(time: np.ndarray, x: np.ndarray) -> np.ndarray:
    """int64, from each row's time and some of its features. A new coding of event or arm changes nothing."""
    fraction, power = np.frexp(time)
    hashes = pd.util.hash_array((np.rint(fraction * 2**BITS) + power * 2.0**BITS).astype(np.int64))
    for feature in np.unique(np.linspace(0, x.shape[1] - 1, min(FEATURES, x.shape[1])).astype(int)):
        hashes = pd.util.hash_array(
            hashes + np.rint(x[:, feature] * 2 ** (BITS - 3)).astype(np.int64).view(np.uint64)
        )
    return hashes.view(np.int64)
