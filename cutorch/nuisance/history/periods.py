"""The steps in which each row could be censored, and the record that was in force in each."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from cutorch.core.grid import Codes, Grid, Rows


class Table(NamedTuple):
    """Some rows by the steps of the grid. Outside a row's periods only `is_period` means anything."""

    is_period: Bool[np.ndarray, "row step"]
    censored: Bool[np.ndarray, "row step"]
    record: Int[np.ndarray, "row step"]


@dataclass(frozen=True)
class Periods:
    """A row has a period for each step but the last in which it is at risk and has no event.

    Attributes:
        moments: u_k, the latest censoring that goes to step k, or t_k if none does. A period holds the last
            record made by then: people stop at the visit that finds them worse.
        first, last: Each row's first and last period.
        censored: Whether the row is censored in its last.
        start: The first step in which each record is in force.
        keys: Each record's row and `start` as one rising number.
    """

    moments: Float[np.ndarray, " step"]
    first: Codes
    last: Codes
    censored: Bool[np.ndarray, " row"]
    start: Int[np.ndarray, " record"]
    keys: Int[np.ndarray, " record"]

    @classmethod
    def of(
        cls, grid: Grid, time: Rows, cause: Codes, entry_step: Codes, owner: Codes, made: Rows
    ) -> "Periods":
        """The records are given by their `owner` and the time they were `made`, in that order."""
        exit_step, cause = grid.locate(time, cause)
        censored = (cause == 0) & (exit_step < len(grid) - 1)
        moments = np.full(len(grid), -np.inf)
        np.maximum.at(moments, exit_step[censored], time[censored])
        moments = np.where(np.isfinite(moments), moments, grid.points)
        baseline = np.diff(owner, prepend=-1) > 0
        start = np.where(baseline, 0, np.searchsorted(moments, made))
        return cls(
            moments, entry_step, exit_step - ~censored, censored, start, owner * (len(grid) + 1) + start
        )

    def at(self, rows: Codes) -> Table:
        step, last = np.arange(len(self.moments)), self.last[rows, None]
        is_period = (self.first[rows, None] <= step) & (step <= last)
        record = np.searchsorted(self.keys, rows[:, None] * (len(step) + 1) + step, side="right") - 1
        return Table(is_period, is_period & self.censored[rows, None] & (step == last), record)
