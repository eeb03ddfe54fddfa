"""What the checks read: a cohort, and enough of its rows to show a pattern as well as all would."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from cutorch.checks.chance import FEWEST
from cutorch.core.problems import Problems
from cutorch.data.cohort import Cohort
from cutorch.data.covariates.precision import in_double
from cutorch.data.dates import day_numbers
from cutorch.data.design import Need
from cutorch.data.intake import Reading
from cutorch.io.cells import Labels, holds_numbers, numbers_in
from cutorch.stats.arrays import correlation, sample_of
from cutorch.stats.ranks import ranks
from cutorch.stats.risk_sets import RiskSets

FEWEST_ROWS, MOST_ROWS = 10_000, 100_000
SCARCE_ROWS = 500  # The sample grows until it has so many events, and so many rows in its smallest arm.
FEW_VALUES = 12  # A number with no more is also looked at as a category.


@dataclass(frozen=True, eq=False)
class Column:
    """A column of the sample.

    Attributes:
        codes: Each row's position among `levels`, which are sorted; −1 where it is missing.
        values: The numbers, with NaN for missing; None for a category.
    """

    name: str
    levels: np.ndarray
    codes: np.ndarray
    values: np.ndarray | None
    dated: bool = False

    @classmethod
    def of(cls, column: pd.Series, dated: bool = False) -> "Column":
        if isinstance(column.dtype, pd.CategoricalDtype):
            levels, codes = column.cat.categories.to_numpy(), column.cat.codes.to_numpy(np.int64)
            return cls(str(column.name), levels, codes, None)
        values = column.to_numpy(np.float64)
        levels, codes = np.unique(values, return_inverse=True)
        codes = np.where(np.isnan(values), -1, codes)
        return cls(str(column.name), levels[~np.isnan(levels)], codes, values, dated)

    @classmethod
    def of_any(cls, column: pd.Series) -> "Column | None":
        """From a column as it was given, with dates as day numbers. None if it cannot be read."""
        with Problems().noted():
            if not holds_numbers(column) and (days := day_numbers(column)) is not None:
                return cls.of(pd.Series(days, name=column.name), dated=True)
            if holds_numbers(column) or column.dtype.kind == "m":
                return cls.of(numbers_in(column).replace([np.inf, -np.inf], np.nan))
            labels = Labels.of(column)
            finite = np.isfinite(labels.numbers)
            if finite.all() or finite.sum() > max(FEW_VALUES, np.sum(~finite)):
                numbers = np.where(finite, labels.numbers, np.nan)  # A word, as "never", is no value.
                return cls.of(pd.Series(labels.spread(numbers, np.nan), name=column.name))
            return cls(str(column.name), np.array(labels.names), labels.codes, None)
        return None

    @cached_property
    def known(self) -> np.ndarray:
        return self.codes >= 0

    @cached_property
    def counts(self) -> np.ndarray:
        return np.bincount(self.codes[self.known], minlength=len(self.levels))

    @cached_property
    def ranks(self) -> np.ndarray:
        """Mid-ranks from −1/2 to 1/2, and 0 where missing."""
        places = (self.counts.cumsum() - self.counts / 2) / max(self.counts.sum(), 1) - 0.5
        return np.append(places, 0)[self.codes]

    @property
    def discrete(self) -> bool:
        return self.values is None or len(self.levels) <= FEW_VALUES

    @property
    def could_be_labels(self) -> bool:
        return self.values is None or not (self.levels % 1).any()


@dataclass(frozen=True, eq=False)
class Sample:
    """Its arrays and columns are for the sampled `rows`; `reading` has every row.

    Attributes:
        time: As it was given, before any landmark or deviation, since the other columns are on that scale.
        arm: As it was settled at time 0: see `baseline_arms`.
        columns: The covariates.
        memo: What several checks need, kept by whichever asks first.
    """

    reading: Reading
    rows: np.ndarray
    time: np.ndarray
    cause: np.ndarray
    arm: np.ndarray
    weight: np.ndarray
    cluster: np.ndarray | None
    risk_sets: RiskSets
    columns: list[Column]
    memo: dict[str, Any] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, reading: Reading) -> "Sample":
        cohort = reading.cohort
        scarcest = max(min(np.count_nonzero(cohort.cause), np.bincount(cohort.arm).min()), 1)
        size = int(np.clip(SCARCE_ROWS * len(cohort) // scarcest, FEWEST_ROWS, MOST_ROWS))
        rows = sample_of(len(cohort), size)
        return cls(
            reading,
            rows,
            numbers_in(reading.table.roles["time"].iloc[rows]).to_numpy(),
            cohort.cause[rows],
            baseline_arms(cohort)[rows],
            cohort.weight[rows],
            None if cohort.cluster is None else cohort.cluster[rows],
            RiskSets(cohort.time[rows], cohort.entry[rows]),
            [Column.of(in_double(column)) for _, column in cohort.covariates.iloc[rows].items()],
        )

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def cohort(self) -> Cohort:
        return self.reading.cohort

    @property
    def roles(self) -> dict[str, pd.Series]:
        return self.reading.table.roles

    @cached_property
    def unused(self) -> list[Column]:
        """The columns that have no role and are no covariates."""
        table, encoding = self.reading.table, self.cohort.encoding
        labels = [*table.left_out(encoding), *table.unused(encoding)]
        found = (Column.of_any(table.frame[label].iloc[self.rows]) for label in labels)
        return [column for column in found if column and len(column.levels)]

    @property
    def randomised(self) -> bool:
        """With the same known chances for all, so that nothing confounds."""
        return self.cohort.propensity is not None and not np.ptp(self.cohort.propensity, axis=0).any()

    @property
    def event(self) -> np.ndarray:
        return self.cause > 0

    def residuals(self, event: np.ndarray) -> np.ndarray:
        """How much sooner than others in its arm each row had the event: martingale residuals."""
        return np.sum([self.risk_sets.residuals(event, self.arm == arm) for arm in np.unique(self.arm)], 0)

    def with_time(self, column: Column) -> float:
        """Spearman's correlation among the events. Among the censored, the date of enrolment can reach 1."""
        rows = column.known & self.event
        if column.values is None or rows.sum() < FEWEST:
            return 0
        time = self._event_ranks if column.known.all() else ranks(self.time[rows])
        counts = np.bincount(column.codes[rows])
        return correlation((counts.cumsum() - counts / 2)[column.codes[rows]], time)

    @cached_property
    def _event_ranks(self) -> np.ndarray:
        return ranks(self.time[self.event])


def baseline_arms(cohort: Cohort) -> np.ndarray:
    """Each row's arm at time 0. With later starts all rows are one group: those who start had to survive."""
    return cohort.arm if cohort.design.meets(Need.OWN_ARM) else np.zeros_like(cohort.arm)


def arm_masks(arm: np.ndarray) -> list[np.ndarray]:
    """Each arm against the rest. Of two arms one says all, and of one there is nothing to say."""
    return [arm == one for one in range(int(arm.max() < 2), arm.max() + 1)]
