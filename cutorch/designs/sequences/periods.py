"""The steps in which each row could start or be censored, and the record that was in force in each."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from cutorch.core.grid import Codes, Grid, Times


class Table(NamedTuple):
    """Some rows by the steps of the grid. Outside a row's periods only `is_period` means anything."""

    is_period: Bool[np.ndarray, "row step"]
    censored: Bool[np.ndarray, "row step"]
    record: Int[np.ndarray, "row step"]


@dataclass(frozen=True)
class Periods:
    """A row has a period for each step but the last in which it is at risk and has no event.

    Attributes:
        moments: u_k, the latest censoring or start that goes to step k, or t_k if none does. A period holds
            the last record made by then: people stop, and start, at the visit that finds them worse.
        first, last: Each row's first and last period.
        censored: Whether the row is censored in its last.
        start: The period in which each row starts treatment; past its last if it does not.
        in_force: The first step in which each record is.
        keys: Each record's row and `in_force` as one rising number.
    """

    moments: Float[np.ndarray, " step"]
    first: Codes
    last: Codes
    censored: Bool[np.ndarray, " row"]
    start: Codes
    in_force: Int[np.ndarray, " record"]
    keys: Int[np.ndarray, " record"]

    @classmethod
    def of(
        cls,
        grid: Grid,
        time: Times,
        cause: Codes,
        entry_step: Codes,
        owner: Codes,
        made: Times,
        began: Times | None = None,
    ) -> "Periods":
        """The records are given by their `owner` and the time they were `made`, in that order.

        A start goes to the nearest point, as a censoring does, but always before its own row's event.
        """
        exit_step, cause = grid.locate(time, cause)
        censored, never = (cause == 0) & (exit_step < len(grid) - 1), len(grid) - 1
        last, began = exit_step - ~censored, np.full(len(time), np.inf) if began is None else began
        nearest = grid.locate(began, 0 * cause)[0]
        start = np.where((cause > 0) & (began <= time), np.minimum(nearest, last), nearest)
        start, placed = np.where((start >= 0) & (start <= last), start, never), (nearest <= last)
        moments = np.full(len(grid), -np.inf)
        np.maximum.at(
            moments, np.r_[exit_step[censored], nearest[placed]], np.r_[time[censored], began[placed]]
        )
        moments = np.where(np.isfinite(moments), moments, grid.points)
        # A record that followed the row's start may show its effect, so the start's period cannot hold it.
        earliest = np.where(made > began[owner], start[owner] + 1, 0)
        in_force = np.maximum(np.searchsorted(moments, made), earliest)
        in_force[np.diff(owner, prepend=-1) > 0] = 0
        return cls(moments, entry_step, last, censored, start, in_force, owner * (len(grid) + 1) + in_force)

    def at(self, rows: Codes) -> Table:
        step, last = np.arange(len(self.moments)), self.last[rows, None]
        is_period = (self.first[rows, None] <= step) & (step <= last)
        record = np.searchsorted(self.keys, rows[:, None] * (len(step) + 1) + step, side="right") - 1
        return Table(is_period, is_period & self.censored[rows, None] & (step == last), record)
