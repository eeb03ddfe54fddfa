"""Values that change during follow-up, as they were given and as the models read them."""

from dataclasses import dataclass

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
