"""Confounding that the fit left behind, though every mean may balance.

The bias of a doubly robust effect is the product of what the propensity missed and what the hazards missed.
It is estimated from their out-of-fold residuals on each of a list of bases: a covariate in any shape, a
product of two, the models' own predictions, or all the covariates' slopes at once.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cutorch.checks.chance import FALSE_ALARMS
from cutorch.checks.fit.dense_confounding import dense_shift
from cutorch.checks.omitted_variable import BEYOND_CHANCE, MATTERS, link, shift
from cutorch.checks.sample import FEW_VALUES, arm_masks, baseline_arms
from cutorch.checks.words import standard_errors
from cutorch.core.findings import Finding
from cutorch.core.wording import quoted
from cutorch.fitting.scores import Scores
from cutorch.stats.arrays import sample_of
from cutorch.stats.regression import strongest_products
from cutorch.stats.significance import critical

ROWS = 50_000  # In these, a bias of one standard error in a million rows is still far beyond chance.
PARTS = 8  # Into which a term is cut, so that it may act in any shape.
PRODUCTS, OUTCOMES = 12, 6  # At most: products tried, and outcomes looked at.
ROWS_A_CODE = 3  # On average, at least.


class Basis(NamedTuple):
    """A grouping of the rows. `codes` says whether it is by the values of a number that may be a code."""

    words: str
    groups: np.ndarray
    columns: tuple[str, ...] = ()
    codes: bool = False


def leftover_confounding(scores: Scores) -> Iterator[Finding]:
    size, basis = max(_biases(scores), key=lambda found: found[0], default=(0, None))
    if basis is None or size < MATTERS:
        return
    way_out = (
        "Add that term as a covariate, or give other models as propensity and hazards."
        if len(basis.groups)
        else "Add summaries of those columns from elsewhere, such as a published score, or use more rows."
    )
    yield Finding(
        "leftover_confounding",
        f"Confounding is left over: the propensity and the hazards both miss {basis.words}. That biases the "
        f"average effects by about {standard_errors(size)}, which their intervals do not show. {way_out}",
        basis.columns,
        {"categorical": list(basis.columns)} if basis.codes else {},
        "If its values are codes",
    )


def _biases(scores: Scores) -> Iterator[tuple[float, Basis]]:
    """In standard errors, on each basis along which both models are wrong beyond chance."""
    cohort, rows = scores.cohort, sample_of(len(scores.cohort), ROWS)
    outcomes = np.unique(np.linspace(0, len(scores.outcomes) - 1, OUTCOMES).astype(int))
    missed = scores.correction[rows][:, :, outcomes].sum(1, dtype=np.float64)
    missed -= missed.mean(0)
    cluster = None if cohort.cluster is None else cohort.cluster[rows]
    masks, fixed = arm_masks(baseline_arms(cohort)), list(_bases(scores, rows))
    for arm, yes in enumerate(masks, start=cohort.arms - len(masks)):
        excess = cohort.weight[rows] * (yes[rows] - scores.raw_propensity[rows, arm])
        excess -= excess.mean()
        bases = [*fixed, *_products(scores, rows, excess)]
        bases = [basis for basis in bases if link(basis.groups, excess) > BEYOND_CHANCE]
        limit = critical(FALSE_ALARMS / max(len(bases), 1) / len(outcomes) / len(masks))
        for basis in bases:
            for outcome in (outcome for outcome in missed.T if link(basis.groups, outcome) > limit):
                yield abs(shift(basis.groups, excess, outcome, cluster, len(cohort))), basis
        many = Basis(f"a little of each of many of the {cohort.x.shape[1]:,} columns", rows[:0])
        yield dense_shift(cohort, rows, excess, missed[:, -1], FALSE_ALARMS / len(masks)), many


def _bases(scores: Scores, rows: np.ndarray) -> Iterator[Basis]:
    for name, column in scores.cohort.covariates.iloc[rows].items():
        words, names = f"how {quoted(name)} acts", (str(name),)
        if column.dtype == "category":
            yield Basis(words, column.cat.codes.to_numpy(np.int32) + 1, names)
            continue
        levels, groups = np.unique(column.to_numpy(), return_inverse=True)
        if len(levels) > FEW_VALUES:
            yield Basis(words, _parts(column.to_numpy()), names)
        if len(levels) <= len(rows) / ROWS_A_CODE:
            yield Basis(words, groups.astype(np.int32), names, bool(np.sum(levels == levels) > 2))
    yield Basis("a trend along the predicted outcome", _parts(scores.mean[rows, :, -1].sum(1)))
    yield Basis("a trend along the propensity", _parts(scores.raw_propensity[rows, 0]))


def _products(scores: Scores, rows: np.ndarray, excess: np.ndarray) -> Iterator[Basis]:
    encoding = scores.cohort.encoding
    for *pair, product in strongest_products(scores.cohort.x[rows], excess, PRODUCTS):
        words = f"the product of {' and '.join(quoted(encoding.features[at]) for at in pair)}"
        yield Basis(words, _parts(product), tuple(encoding.names[encoding.sources[at]] for at in pair))


def _parts(values: np.ndarray) -> np.ndarray:
    """Groups of about equal size, and one more for missing values."""
    known = np.sort(values[values == values])
    edges = known[len(known) * np.arange(1, PARTS) // PARTS]
    return np.where(values == values, (values > edges[:, None]).sum(0, dtype=np.int32), PARTS)
