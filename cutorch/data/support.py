"""Which patients every arm held, as conditions on covariates in the user's names and units."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cutorch.core.findings import warn
from cutorch.core.wording import SHOWN, counted, listed, quoted


@dataclass(frozen=True)
class Range:
    """low < Σ weight · covariate < high. Mostly there is one covariate, of weight 1; a missing one fails."""

    weights: dict[str, float]
    low: float = -np.inf
    high: float = np.inf

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.weights)

    def values(self, covariates: pd.DataFrame | dict[str, np.ndarray]) -> np.ndarray:
        terms = [weight * np.asarray(covariates[name], float) for name, weight in self.weights.items()]
        return sum(terms[1:], terms[0])

    def covers(self, covariates: pd.DataFrame) -> np.ndarray:
        values = self.values(covariates)
        return (self.low < values) & (values < self.high)

    @property
    def words(self) -> str:
        terms = (
            ("− " if weight < 0 else "+ ")
            + ("" if abs(weight) == 1 else f"{abs(weight):g} × ")
            + quoted(name)
            for name, weight in self.weights.items()
        )
        total = " ".join(terms).removeprefix("+ ")
        if self.low == -np.inf:
            return f"{total} recorded" if self.high == np.inf else f"{total} below {quoted(self.high)}"
        if self.high == np.inf:
            return f"{total} above {quoted(self.low)}"
        return f"{total} between {quoted(self.low)} and {quoted(self.high)}"


@dataclass(frozen=True)
class Levels:
    """A covariate has one of these values; None stands for missing."""

    name: str
    levels: tuple[str | float | None, ...]

    @property
    def names(self) -> tuple[str, ...]:
        return (self.name,)

    def covers(self, covariates: pd.DataFrame) -> np.ndarray:
        column = covariates[self.name]
        inside = column.isin([each for each in self.levels if each is not None]).to_numpy()
        return inside | column.isna().to_numpy() if None in self.levels else inside

    @property
    def words(self) -> str:
        if self.levels == (None,):
            return f"{quoted(self.name)} missing"
        return f"{quoted(self.name)} {'=' if len(self.levels) == 1 else 'one of'} {listed(self.levels)}"


Region = tuple[Range | Levels, ...]
"""The patients who meet every one of these conditions."""


def covered(region: Region, covariates: pd.DataFrame) -> np.ndarray:
    return np.logical_and.reduce([each.covers(covariates) for each in region])


@dataclass(frozen=True)
class Gap:
    """A region in which one arm had no training row, though by chance it would have had some.

    Attributes:
        arm: The position of the arm that lacks such patients.
        arm_name: That arm in a sentence: "the treated arm", or "arm 'B'".
        rows: How many rows of the other arms lie in the region.
    """

    region: Region
    arm: int
    arm_name: str
    rows: int

    @property
    def names(self) -> tuple[str, ...]:
        """The covariates that mark the region."""
        return tuple(dict.fromkeys(name for each in self.region for name in each.names))

    @property
    def words(self) -> str:
        """What follows "patients with", as in "'egfr' below 30"."""
        return " and ".join(each.words for each in self.region)

    @property
    def sentence(self) -> str:
        return f"Of the {counted(self.rows, 'row')} with {self.words}, {self.arm_name} has none."

    def covers(self, covariates: pd.DataFrame) -> np.ndarray:
        return covered(self.region, covariates)


@dataclass(frozen=True)
class Support:
    """A few regions of the covariates, and no table of rows. Its methods take what `Encoding.clean` returns.

    Attributes:
        gaps: The regions that one arm lacks, the largest first.
        seen: Each covariate's categories or range, beyond which no arm held anyone.
    """

    gaps: tuple[Gap, ...]
    seen: Region

    def holds(self, covariates: pd.DataFrame) -> np.ndarray:
        """For each row, whether every arm held such patients. A missing value alone counts against none."""
        held = ~self.in_gap(covariates)
        for each in self.seen:
            held &= each.covers(covariates) | covariates[each.names[0]].isna().to_numpy()
        return held

    def in_gap(self, covariates: pd.DataFrame) -> np.ndarray:
        inside = np.zeros(len(covariates), bool)
        for gap in self.gaps:
            inside |= gap.covers(covariates)
        return inside

    def warn(self, covariates: pd.DataFrame) -> None:
        """Of the rows in a gap. Values that no arm held are named by `Encoding.warn_if_new`."""
        if not (inside := self.in_gap(covariates)).any():
            return
        met = [gap for gap in self.gaps if gap.covers(covariates).any()]
        kinds = "; ".join(f"{gap.arm_name} had nobody with {gap.words}" for gap in met[:SHOWN])
        more = f"; and {counted(len(met) - SHOWN, 'more such gap')}" if len(met) > SHOWN else ""
        warn(
            "unsupported",
            f"The data say nothing of the effect for {inside.sum():,} of {counted(len(inside), 'patient')}."
            f" In training, {kinds}{more}. Their effects and "
            "intervals are extrapolated from other patients, and may have the wrong sign: do not act on "
            "them. supported(X) marks them (command line: cutorch predict --supported).",
            private=f"By row: {listed(covariates.index[inside])}.",
        )
