"""Positivity: the regions of the covariates that an arm lacks, beyond what chance would leave empty.

A row outside the arm, whose chance of it was p, brings the surprise −log(1 − p). A box with no row of the arm
is a gap if its rows' surprise exceeds its cost: the log of how many such boxes there are, over the chance of
a false gap that is allowed. So a simple region needs few rows, and an intricate one more.
"""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from cutorch.checks.regions.bins import Binned, Side, binned, binned_number
from cutorch.checks.regions.tree import Box, refitted, thin_boxes, within
from cutorch.checks.words import arm_in_words
from cutorch.data.cohort import Cohort
from cutorch.data.covariates.category import Category
from cutorch.data.covariates.numeric import Numeric
from cutorch.data.support import Gap, Levels, Range, Support, covered
from cutorch.stats.arrays import centred, deviation, sample_of
from cutorch.stats.clusters import design_effects
from cutorch.stats.regression import expit, logistic, with_intercept

ROWS = 10_000  # In which boxes are grown. Their sides are then fitted to all rows.
FALSE_GAPS = 0.01  # The chance that a trial shows a gap, which stops no fit.
LEAST_SHARE = 0.25  # Of an arm's share: the least chance that a row is granted, so that poor overlap counts.
PREDICTORS, TERMS = 20, 6  # Of the arm, at most: in its logistic model, and in a weighted sum.
SLANTS = np.geomspace(1 / 3, 3, 17)  # The factors that are tried on a term's weight.


def find_support(cohort: Cohort) -> Support:
    columns, gaps = binned(cohort.covariates), []
    for arm in range(cohort.arms if columns else 0):
        for box in _empty_boxes(cohort, arm, columns):
            region = tuple(side.condition(cohort.covariates) for side in box)
            size = int(covered(region, cohort.covariates).sum())
            gaps.append(Gap(region, arm, arm_in_words(cohort, arm), size))
    gaps.sort(key=lambda gap: -gap.rows)
    return Support(tuple(gaps), tuple(map(_seen, cohort.encoding.covariates)))


def _seen(covariate: Numeric | Category) -> Range | Levels:
    if isinstance(covariate, Category):
        return Levels(covariate.name, covariate.levels)
    low, high = np.nextafter(covariate.reach, [-np.inf, np.inf]).tolist()  # A Range leaves its ends out.
    return Range({covariate.name: 1.0}, low, high)


def _empty_boxes(cohort: Cohort, arm: int, columns: list[Binned]) -> Iterator[Box]:
    """The plainest first. Each uses up its rows' surprise, so that the next must stand on other rows."""
    held, rows, sample = cohort.arm == arm, np.arange(len(cohort)), sample_of(len(cohort), ROWS)
    # A row whose follow-up ended while it could still have joined the arm says nothing against that.
    strayed, (followers, until, _) = ~held, cohort.following(arm)
    strayed[followers] &= until < cohort.time[followers]
    counts = strayed / design_effects(held, cohort.cluster)
    chance = _chances(cohort, held, sample)
    alone = [*columns, *_weighted_sums(cohort.covariates, columns, held, sample)]
    while True:
        emptiest = partial(_emptiest, held=held, surprise=-np.log1p(-chance) * counts)
        # The logistic model would explain an empty level away, so that has the arm's plain share.
        by_share = partial(_emptiest, held=held, surprise=-math.log1p(-held.mean()) * counts)
        sides = ((emptiest if column.weights else by_share)(column, rows) for column in alone)
        found = [(score, [side]) for score, side in sides]
        thin = thin_boxes(columns, sample[(held | (counts > 0))[sample]], held)
        found += [refitted(box, rows, emptiest) for score, box in thin if 1 < len(box) < score / 4]
        excess, box = max(
            ((score - _cost(box, len(columns)), box) for score, box in found), key=lambda e: e[0]
        )
        if excess <= math.log(cohort.arms / FALSE_GAPS):
            return
        yield box
        counts[within(box, rows)] = 0


def _emptiest(column: Binned, rows: np.ndarray, held: np.ndarray, surprise: np.ndarray) -> tuple[float, Side]:
    """The run of bins, or the levels, with no row of the arm and the most surprise."""
    empty = column.tally(rows, held[rows]) == 0
    total = column.tally(rows, surprise[rows]) * empty
    if column.weights:
        run = np.cumsum(~empty)
        chosen = empty & (run == np.bincount(run, total).argmax())
    else:
        chosen = total > math.log(2 * column.size)
    return total[chosen].sum(), Side(column, np.flatnonzero(chosen))


def _cost(box: Box, columns: int) -> float:
    """The log of the number of boxes of its kind. One edge is free: it lies where the arm's rows end."""
    cost, edges = len(box) * math.log(columns), []
    for column, bins in box:
        if not len(bins):
            return math.inf
        if column.weights:
            cost += math.log(2) + (len(column.weights) - 1) * math.log(len(SLANTS))
            edges += [math.log(column.size)] * (int(bins[0] > 0) + int(bins[-1] < column.size - 1))
        else:
            cost += len(bins) * math.log(column.size)
    return cost + sum(sorted(edges)[:-1])


def _predictors(x: np.ndarray, yes: np.ndarray, most: int) -> list[int]:
    """The standardised columns whose correlation with `yes` is over 3 standard errors."""
    strength = np.abs((yes - yes.mean()).astype(x.dtype) @ x)
    return [at for at in np.argsort(-strength)[:most] if strength[at] > 3 * math.sqrt(len(x)) * yes.std()]


def _chances(cohort: Cohort, held: np.ndarray, sample: np.ndarray) -> np.ndarray:
    """Each row's chance of the arm by a logistic model, since confounding thins it out in every corner."""
    x, share = cohort.x[sample], held.mean()
    chosen = _predictors(x, held[sample], PREDICTORS)
    slopes = logistic(with_intercept(x[:, chosen]), held[sample])
    return expit(slopes[0] + cohort.x[:, chosen] @ slopes[1:]).clip(LEAST_SHARE * share, share)


def _weighted_sums(
    covariates: pd.DataFrame, columns: list[Binned], held: np.ndarray, sample: np.ndarray
) -> Iterator[Binned]:
    """Sums along which the arm may run out: of its predictors, and across its thinnest corner."""
    numbers, yes = [column for column in columns if column.weights], held[sample]
    if len(numbers) < 2:
        return
    names = np.array([column.name for column in numbers], object)
    x = centred(covariates.iloc[sample][names].to_numpy(float))
    scale = deviation(x)
    corners = [found for found in thin_boxes(numbers, sample, held) if len(found[1]) == 2]
    _, corner = max(corners, key=lambda found: found[0], default=(0, []))
    for chosen in (_predictors(x / scale, yes, TERMS), [numbers.index(side.column) for side in corner]):
        if len(chosen) < 2:
            continue
        z = (x / scale)[:, chosen]
        slopes = logistic(with_intercept(z), yes)[1:]
        for at in range(1, len(chosen)):  # Each is then tilted to leave the most rows beyond the arm's last.
            tilted = slopes * np.where(np.arange(len(chosen)) == at, SLANTS[:, None], 1)
            totals = z @ tilted.T
            slopes = tilted[(totals < totals[yes].min(0)).sum(0).argmax()]
        with np.errstate(all="ignore"):
            ratios = slopes / scale[chosen] / (slopes[0] / scale[chosen[0]])
            weights = {name: float(f"{ratio:.2g}") for name, ratio in zip(names[chosen], ratios, strict=True)}
            totals = Range(weights).values(covariates)
        if np.isfinite(totals).any():
            yield binned_number(weights, totals)
