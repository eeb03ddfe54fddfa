"""Tracing a problem to the covariates that mark its rows, so that a warning can name them."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool

from cutorch.data import Cohort
from cutorch.inference.covariates import cut_points, is_category, number

SUSPECTS = 8


class Group(NamedTuple):
    """`strength` is the log likelihood ratio against "the flag is as common here as anywhere"."""

    strength: float
    words: str
    rows: int
    flagged: int


def marked_groups(cohort: Cohort, flag: Bool[np.ndarray, " row"], either_way: bool) -> list[Group]:
    """The one or two groups in which `flag` is most plainly common or, if `either_way`, rare."""
    association = np.abs((flag - flag.mean()).astype(cohort.x.dtype) @ cohort.x)
    sources = (cohort.encoding.sources[feature] for feature in np.argsort(-association, kind="stable"))
    columns = [
        cohort.covariates[cohort.encoding.names[each]] for each in list(dict.fromkeys(sources))[:SUSPECTS]
    ]
    found = sorted((_strongest(column, flag, either_way) for column in columns), reverse=True)
    return [group for group in found[:2] if group.strength > max(found[0].strength / 3, 10)]


def _strongest(column: pd.Series, flag: np.ndarray, either_way: bool) -> Group:
    if is_category(column):
        codes, conditions = column.cat.codes.to_numpy(), [f"= {each}" for each in column.cat.categories]
        counts = _counts(codes, len(conditions), flag)
    else:
        cuts = cut_points(column, 20)
        codes = np.where(column.isna(), -1, np.searchsorted(cuts, column.to_numpy(np.float64)))
        conditions = [f"{side} {number(cut)}" for side in "≤>" for cut in cuts]
        counts = _counts(codes, len(cuts) + 1, flag)
        below = counts[1:].cumsum(0)
        counts = np.concatenate([counts[:1], below[:-1], below[-1] - below[:-1]])
    size = counts.sum(1)
    expected = size[:, None] * np.array([1 - flag.mean(), flag.mean()])
    strength = (counts * np.log(np.maximum(counts, 1) / np.maximum(expected, 1e-9))).sum(1)
    strength *= either_way | (counts[:, 1] > expected[:, 1])
    best = int(strength.argmax())
    words = f"the {size[best]:,} rows with {column.name!r} {['missing', *conditions][best]}"
    return Group(float(strength[best]), words, int(size[best]), int(counts[best, 1]))


def _counts(codes: np.ndarray, groups: int, flag: np.ndarray) -> np.ndarray:
    """Rows by group and flag, with the missing ones (code −1) first."""
    return np.bincount(2 * (codes.astype(np.int64) + 1) + flag, minlength=2 * (groups + 1)).reshape(-1, 2)
