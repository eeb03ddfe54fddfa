"""Covariates cut into bins, of which every region is made.

The cuts are round numbers with several patients on either side, so a region's bounds quote nobody.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from cutorch.core.limits import FEWEST_PATIENTS
from cutorch.data.support import Levels, Range

GROWTH, WIDEST = 1.12, 0.01  # From each end the bins grow by this factor, up to this share of the rows.


@dataclass(frozen=True, eq=False)
class Binned:
    """A number between its `cuts`, or a category by its `levels`.

    Attributes:
        codes: Each row's bin. The last is part of no region: it holds missing numbers, or rare levels.
        weights: For a number, the covariates whose weighted sum it is.
    """

    name: str
    codes: np.ndarray
    cuts: np.ndarray
    weights: dict[str, float]
    levels: tuple[str | float | None, ...] = ()

    @property
    def size(self) -> int:
        return len(self.cuts) + 1 if self.weights else len(self.levels)

    def tally(self, rows: np.ndarray, values: np.ndarray | None = None) -> np.ndarray:
        """The sum of `values`, which has one for each of the `rows`, in each bin."""
        return np.bincount(self.codes[rows], values, self.size + 1)[:-1]


class Side(NamedTuple):
    """One condition of a region: a run of a number's bins, or some of a category's."""

    column: Binned
    bins: np.ndarray

    def holds(self, rows: np.ndarray) -> np.ndarray:
        chosen = np.zeros(self.column.size + 1, bool)
        chosen[self.bins] = True
        return chosen[self.column.codes[rows]]

    def condition(self, covariates: pd.DataFrame) -> Range | Levels:
        column = self.column
        if not column.weights:
            return Levels(column.name, tuple(column.levels[at] for at in self.bins))
        low, high = np.r_[-np.inf, column.cuts, np.inf][[self.bins[0], self.bins[-1] + 1]]
        if ((values := Range(column.weights).values(covariates)) == high).any():  # A Range is open.
            high = -_round_between(-values[values > high].min(), -high)
        return Range(column.weights, float(low) + 0.0, float(high) + 0.0)


def binned(covariates: pd.DataFrame) -> list[Binned]:
    """Each covariate's bins. A number with gaps is also a category, of being missing."""
    found = []
    for name, column in covariates.items():
        if isinstance(column.dtype, pd.CategoricalDtype):
            found.append(_category(str(name), column.cat.codes.to_numpy(), list(column.cat.categories)))
            continue
        values = column.to_numpy(float)
        least, greatest, missing = np.fmin.reduce(values), np.fmax.reduce(values), np.isnan(values)
        if not ((least < values) & (values < greatest)).any():
            codes = np.where(missing, -1, values > least)
            found.append(_category(str(name), codes, [float(least), float(greatest)]))
            continue
        found.append(binned_number({str(name): 1.0}, values))
        if missing.any():
            found.append(_category(str(name), np.full(len(values), -1), [], ~missing))
    return [column for column in found if column.size]


def binned_number(weights: dict[str, float], values: np.ndarray) -> Binned:
    known = np.sort(values[~np.isnan(values)])
    places = [FEWEST_PATIENTS - 1]
    while places[-1] < len(known) / 2:
        places.append(places[-1] + 1 + int(min((GROWTH - 1) * places[-1], WIDEST * len(known))))
    ends = np.array(places[:-1], int)
    knots = np.unique(known[np.r_[ends, -1 - ends]])
    cuts = _round_between(knots[:-1], knots[1:])
    cuts = np.unique(cuts[np.isfinite(cuts)])
    codes = np.where(np.isnan(values), len(cuts) + 1, np.searchsorted(cuts, values))
    return Binned(" ".join(weights), codes.astype(np.int16), cuts, weights)


def _category(name: str, codes: np.ndarray, levels: list, spared: np.ndarray | bool = False) -> Binned:
    """A code of −1 is the level None, for missing. The `spared` rows are in no level."""
    every = [None, *levels]
    codes = np.where(spared, len(every), codes.astype(np.int32) + 1)
    common = np.flatnonzero(np.bincount(codes, minlength=len(every))[: len(every)] >= FEWEST_PATIENTS)
    place = np.full(len(every) + 1, len(common), np.int16)
    place[common] = np.arange(len(common))
    return Binned(name, place[codes], np.empty(0), {}, tuple(every[at] for at in common))


def _round_between(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Numbers from `low` up to, but short of, `high`, with no more digits than that needs."""
    with np.errstate(all="ignore"):
        power = np.floor(np.log10(high - low))
        up, down = 10 ** np.maximum(-power, 0), 10 ** np.maximum(power, 0)
        return np.ceil(low * up / down) * down / up
