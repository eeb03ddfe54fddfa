"""A cohort's follow-up on the grid: its blocks, the timing of the strategy, and each row's segments."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
import torch
from jaxtyping import Float

from cutorch.core.grid import Codes, Grid
from cutorch.data import Cohort
from cutorch.data.history import History
from cutorch.designs.sequences.periods import Periods
from cutorch.designs.sequences.segments import Segments

BLOCKS = 10  # At least, where the grid has as many steps. Within one, values are expected to stay the same.
SHARED = 0.01  # A time is a shared visit if such a share of the rows have it.
MOST_SHARED = 24  # The commonest of those times.
START_QUANTILES = 8  # Points of the grid within the grace period, however short it is.


def has_starts(cohort: Cohort) -> bool:
    """Whether the start of treatment is one of the processes."""
    return cohort.coding.grace is not None


def marks(cohort: Cohort, horizon: float) -> tuple[list[float], list[float]]:
    """Times for the grid to hold, lest anything be rounded across a visit or the grace period's end.

    First those times themselves, and then single patients' times next to them.
    """
    found, censorings = _visits(cohort, horizon), np.sort(cohort.time[cohort.cause == 0])
    if has_starts(cohort):
        found = np.union1d(found, cohort.coding.grace or 0.0)
    before = np.searchsorted(censorings, found) - 1
    points = [*censorings[before[before >= 0]]]
    if has_starts(cohort):
        shares = np.linspace(0, 1, START_QUANTILES + 1)[1:-1]
        points += [*np.quantile(cohort.start[cohort.arm == 1], shares, method="inverted_cdf")]
        points.append(cohort.start[cohort.arm == 0].min())
    return [*found], points


def _visits(cohort: Cohort, horizon: float) -> np.ndarray:
    """The times at which many have a record, start or deviate."""
    times = np.r_[cohort.history.time if cohort.history else [], cohort.start, cohort.time[cohort.deviated]]
    times = times[(times > cohort.coding.landmark) & (times < horizon)]
    counts = pd.Series(times).value_counts().sort_index()
    return np.sort(counts[counts >= max(5, SHARED * len(cohort))].nlargest(MOST_SHARED).index.to_numpy(float))


@dataclass(frozen=True)
class Timeline:
    """Its steps are those in which something can be decided: all of the grid's but the last.

    Attributes:
        edges: The step at which each block opens, and then the number of steps.
        values: Of each record: its values, their last change, and their gap from the earlier records' mean.
        fired: The process that ended each row's follow-up, or −1. The start is none of them.
        wanted: q_k, each strategy's chance of starting in step k. A fixed arm is one strategy, with 0.
        grace: The steps that the grace period holds.
    """

    grid: Grid
    periods: Periods
    edges: list[int]
    values: Float[np.ndarray, "record input"]
    group: Codes
    groups: int
    causes: int
    processes: int
    fired: Codes
    wanted: Float[np.ndarray, "strategy step"]
    grace: int

    @classmethod
    def of(cls, cohort: Cohort, grid: Grid, entry_step: Codes | None = None) -> "Timeline":
        rows, steps, later = np.arange(len(cohort)), len(grid) - 1, has_starts(cohort)
        history = cohort.history or History(rows, 0.0 * rows, np.zeros((len(rows), 0), np.float32), ())
        first = 0 * rows if entry_step is None else entry_step
        began = cohort.start if later else None
        periods = Periods.of(grid, cohort.time, cohort.cause, first, history.row, history.time, began)
        leaving = 1 + bool(cohort.coding.deviation)
        reason = (leaving - 1) * (1 - cohort.deviated)
        cause, causes = grid.locate(cohort.time, cohort.cause)[1], len(cohort.coding.causes)
        fired = np.select([periods.censored, cause > 0], [later + reason, later + leaving + cause - 1], -1)
        grace = grid.step_of(cohort.coding.grace or 0.0) + 1 if later else 0
        wanted = np.zeros((1 + later, steps))
        if later:
            wanted[1] = _timing(periods, cohort.weight, grace)
        cuts = {0, grace, steps, *np.searchsorted(grid.points, _visits(cohort, grid.points[-1])).tolist()}
        group = 0 * rows if later else cohort.arm
        edges, values, processes = _edges(sorted(cuts)), _with_trends(history), later + leaving + causes
        return cls(grid, periods, edges, values, group, cohort.arms, causes, processes, fired, wanted, grace)

    @property
    def blocks(self) -> int:
        return len(self.edges) - 1

    @property
    def steps(self) -> int:
        return self.edges[-1]

    @property
    def slots(self) -> int:
        return len(self.wanted)

    @property
    def most_segments(self) -> int:
        records = np.bincount(self.periods.keys // (len(self.grid) + 1)).max()
        return min(int(records) + len(self.edges), self.steps)

    def segments(self, rows: Codes) -> Segments:
        periods, table = self.periods, self.periods.at(rows)
        step, start = np.arange(len(self.grid)), periods.start[rows]
        fresh = periods.in_force[table.record] == step
        opening = table.is_period & (fresh | np.isin(step, self.edges) | (step == periods.first[rows, None]))
        count = opening.sum(1)
        held = np.arange(max(count.max(initial=0), 1)) < count[:, None]
        opens = np.zeros(held.shape, int)
        opens[held] = np.nonzero(opening)[1]
        closes = np.where(np.roll(held, -1, 1), np.roll(opens, -1, 1), periods.last[rows, None] + 1)
        closes[:, -1] = periods.last[rows] + 1
        record, fresh = (np.take_along_axis(each, opens, 1) for each in (table.record, fresh))

        share = (self.grid.points - self.grid.points[0]) / np.ptp(self.grid.points)
        started, now = start[:, None] < opens, share[opens]
        age = now - share[periods.in_force[record].clip(max=self.steps)]
        on_treatment = now - share[start, None]
        times = [3 * now - 1.5, fresh, _duration(age), started, _duration(on_treatment * started)]
        inputs = np.concatenate([self.values[record].swapaxes(1, 2), np.stack(times, 1)], 1, dtype=np.float32)
        block = np.searchsorted(self.edges, opens, side="right") - 1
        parts = inputs, opens, closes * held, fresh & held, block, *self._at_risk(rows), self.group[rows]
        return Segments(*map(torch.from_numpy, parts))

    def _at_risk(self, rows: Codes) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The `first`, `end` and `fired` of `Segments`."""
        process, why = np.arange(self.processes), self.fired[rows, None]
        first = np.minimum(self.periods.first[rows, None], self.steps) + 0 * process
        end, fired = self.periods.last[rows, None] + 1 - ((why >= 0) & (why < process)), why == process
        if self.slots == 1:
            return first[:, None], end[:, None], fired[:, None]
        start = self.periods.start[rows, None]
        began, is_start = start < self.steps, process == 0
        firsts = first, np.where(is_start, self.steps, start)
        ends = np.minimum(end, start + is_start), end
        fires = np.where(is_start, began, fired & ~began), fired & began
        return np.stack(firsts, 1), np.stack(ends, 1), np.stack(fires, 1)


def _timing(periods: Periods, weight: np.ndarray, grace: int) -> np.ndarray:
    """q_k: by step, the hazard of starting among those who start in the grace period."""
    steps = len(periods.moments) - 1
    leaving = np.bincount(np.minimum(periods.start, periods.last) + 1, weight, steps + 1)
    waiting = leaving[:0:-1].cumsum()[::-1]
    hazard = np.bincount(periods.start, weight, steps + 1)[:steps] / np.maximum(waiting, 1e-300)
    mass = hazard * np.r_[1, (1 - hazard[:-1]).cumprod()] * (np.arange(steps) < grace)
    left = mass[::-1].cumsum()[::-1]
    return np.divide(mass, left, out=np.ones(steps), where=left > 0)


def _edges(cuts: list[int]) -> list[int]:
    """With any long stretch between two cuts divided evenly."""
    parts = (np.linspace(a, b, max(round(BLOCKS * (b - a) / cuts[-1]), 1) + 1) for a, b in pairwise(cuts))
    return np.unique(np.concatenate(list(parts)).round().astype(int)).tolist()


def _duration(share: np.ndarray) -> np.ndarray:
    """From 0 to about 2, with most room for short times."""
    return np.log1p(50 * share.clip(min=0)) / 2


def _with_trends(history: History) -> np.ndarray:
    by_row = pd.DataFrame(history.x).groupby(history.row)
    earlier = by_row.cumcount().to_numpy(np.float32)[:, None]
    change = (history.x - np.roll(history.x, 1, 0)) * (earlier > 0)
    total = by_row.cumsum().to_numpy() - history.x if history.x.size else history.x
    return np.hstack([history.x, change, (history.x - total / np.maximum(earlier, 1)) * (earlier > 0)])
