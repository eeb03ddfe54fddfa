"""What happens during follow-up: values that change, and events that recur."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd


@dataclass(frozen=True, eq=False)
class History:
    """Records, sorted by row and then by time. Every row has one by the origin, and none after its exit.

    Args:
        row: int64; the position in the cohort.
        time: float64, on the cohort's scale.
        x: float32 [record, feature], standardised and finite; each value is carried forward on its own.
        names: Of the features.
    """

    row: np.ndarray
    time: np.ndarray
    x: np.ndarray
    names: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Records:
    """A history in the user's own values, under the index of their table."""

    row: np.ndarray
    time: np.ndarray
    values: pd.DataFrame

    def __getitem__(self, which: np.ndarray) -> "Records":
        return Records(self.row[which], self.time[which], self.values.iloc[which])

    @property
    def first(self) -> np.ndarray:
        """Whether a record is its row's first."""
        return np.diff(self.row, prepend=-1) != 0


@dataclass(frozen=True, eq=False)
class Recurrences:
    """Events that do not end follow-up: each one's position in the cohort, and a time when it was at risk."""

    row: np.ndarray = field(default_factory=lambda: np.empty(0, int))
    time: np.ndarray = field(default_factory=lambda: np.empty(0))

    def __len__(self) -> int:
        return len(self.row)

    def counts(self, rows: int) -> np.ndarray:
        return np.bincount(self.row, minlength=rows)

    def first(self, rows: int) -> np.ndarray:
        """The time of each row's first; infinite if it has none."""
        first = np.full(rows, np.inf)
        np.minimum.at(first, self.row, self.time)
        return first
