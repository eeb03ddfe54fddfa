"""Covariates that should not be there: ids, and the outcome or the treatment under another name."""

import re

import numpy as np
import pandas as pd

from cutorch.core.trouble import warn
from cutorch.data.wording import LEAVE_OUT

SAMPLE = 2_000  # Rows: a copy shows in these as well as in a million.
CLOSE = 0.97  # On a scale from 0 for unrelated to 1 for a copy.
FEWEST = 15  # On either side of a yes-or-no question, lest chance alone separate them.

_ID_NAME = re.compile(
    r"(?i:(^|[\W_])(id|pid|mrn|u?subjid|(pat|patient|subject|record|case)(id|no|nr)|row.?(names?|number))"
    r"($|[\W_])|^(patient|subject|row|index|unnamed: \d+)$)|[a-z]I[Dd]$"
)


def warn_of_ids(covariates: pd.DataFrame) -> None:
    for name, column in covariates.items():
        if column.dtype.kind == "f" and _is_id(str(name), column.to_numpy()):
            warn(
                "covariate",
                f"Covariate {name!r} looks like a patient id or a row number, which would mislead the model. "
                f"If it is one, {LEAVE_OUT}, or name it with data.id.",
            )


def _is_id(name: str, values: np.ndarray) -> bool:
    if (values[:100] % 1 > 0).any():
        return False
    values = values[~np.isnan(values)]
    distinct = np.unique(values)
    if len(distinct) < 20 or (distinct % 1 > 0).any():
        return False
    if _ID_NAME.search(name):
        return len(distinct) > len(values) / 5
    # Whole numbers that were measured would tie this often by chance.
    ties = len(values) / 2 / np.median(np.diff(distinct))
    return len(distinct) == len(values) and (ties >= 10 or np.array_equal(values, distinct))


def warn_of_copies(covariates: pd.DataFrame, time: np.ndarray, cause: np.ndarray, arm: np.ndarray) -> None:
    rows = np.random.default_rng(0).choice(len(time), min(SAMPLE, len(time)), replace=False)
    time, cause, arm = _ranks(time[rows]), cause[rows], arm[rows]
    questions = [("the treatment", arm == 1), *(("the event", cause == each) for each in np.unique(cause))]
    questions = [(what, yes) for what, yes in questions if FEWEST <= yes.sum() <= len(yes) - FEWEST]
    for name, column in covariates.iloc[rows].items():
        if isinstance(column.dtype, pd.CategoricalDtype):
            codes = column.cat.codes.to_numpy(np.int64) + 1
            closeness = [(_purity(codes, yes), what) for what, yes in questions]
        else:
            known = column.notna().to_numpy()
            ranks = _ranks(column.to_numpy()[known])
            closeness = [(_correlation(ranks, time[known]), "the follow-up time")]
            closeness += [(_separation(ranks, yes[known]), what) for what, yes in questions]
            closeness += [
                (_purity(known.astype(int), yes), what) for what, yes in questions if not known.all()
            ]
        score, what = max(closeness, default=(0, ""))
        if score > CLOSE:
            warn(
                "covariate",
                f"Covariate {name!r} all but restates {what}, which makes the effects meaningless. Use "
                f"only what is known before treatment and leaves either arm possible: {LEAVE_OUT}.",
            )


def _ranks(values: np.ndarray) -> np.ndarray:
    """Mid-ranks, centred on 0."""
    _, position, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (counts.cumsum() - counts / 2 - len(values) / 2)[position]


def _correlation(ranks: np.ndarray, time: np.ndarray) -> float:
    """Spearman's, in size."""
    if len(ranks) < FEWEST or not ranks.any() or not np.ptp(time):
        return 0
    return abs(ranks @ time) / (len(ranks) * ranks.std() * time.std())


def _separation(ranks: np.ndarray, yes: np.ndarray) -> float:
    """Somers' D, in size: 1 if a threshold tells yes from no."""
    count = np.count_nonzero(yes)
    if not FEWEST <= count <= len(yes) - FEWEST:
        return 0
    return 2 * abs(ranks @ yes) / (count * (len(yes) - count))


def _purity(codes: np.ndarray, yes: np.ndarray) -> float:
    """Goodman and Kruskal's lambda: the share of wrong guesses that knowing the category saves."""
    size, hits = np.bincount(codes), np.bincount(codes, yes)
    return 1 - np.minimum(hits, size - hits).sum() / min(yes.sum(), (~yes).sum())
