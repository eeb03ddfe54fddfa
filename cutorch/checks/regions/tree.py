"""The search for a box, of one to three sides, that holds few of the rows that are `held`.

A box grows as one branch of a tree does, by the best further side. Then each side is fitted again, given the
others.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from cutorch.checks.regions.bins import Binned, Side

SIDES = 3
SCREENED, STARTS = 16, 5  # The columns that may be in a box, and those from which one is grown.

Box = list[Side]
SideFinder = Callable[[Binned, np.ndarray], tuple[float, Side]]
"""From a column and some rows to the best side of that column among them, with its score."""


def within(box: Box, rows: np.ndarray) -> np.ndarray:
    for side in box:
        rows = rows[side.holds(rows)]
    return rows


def thin_boxes(columns: list[Binned], rows: np.ndarray, held: np.ndarray) -> Iterator[tuple[float, Box]]:
    """A few boxes of each size, with their thinness."""
    if not len(rows) or not 0 < (share := held[rows].mean()) < 1:
        return
    thinnest = partial(_thinnest, held=held, share=share)
    firsts = sorted((thinnest(column, rows) for column in columns), key=lambda found: -found[0])[:SCREENED]
    for score, first in firsts[:STARTS]:
        box = [first]
        yield score, box
        for _ in range(min(SIDES, len(firsts)) - 1):
            inside, taken = within(box, rows), [side.column for side in box]
            further = (thinnest(side.column, inside) for _, side in firsts if side.column not in taken)
            box = [*box, max(further, key=lambda found: found[0])[1]]
            for _ in range(2):
                score, box = refitted(box, rows, thinnest)
            yield score, box


def refitted(box: Box, rows: np.ndarray, finder: SideFinder) -> tuple[float, Box]:
    """The box with each side in turn found again among the rows of the others, and its last score."""
    box, score = list(box), 0.0
    for at, side in enumerate(box):
        score, box[at] = finder(side.column, within(box[:at] + box[at + 1 :], rows))
    return score, box


def _thinnest(column: Binned, rows: np.ndarray, held: np.ndarray, share: float) -> tuple[float, Side]:
    """The level, or the end of a number, with the greatest thinness.

    That is the log likelihood ratio against the usual `share`, discounted by the share that is still there.
    """
    counts = np.array([column.tally(rows), column.tally(rows, held[rows])])
    if column.weights:
        counts = np.hstack([counts.cumsum(1), counts[:, ::-1].cumsum(1)])
    size, own = np.maximum(counts[0], 1), counts[1]
    others = counts[0] - own
    ratio = own * np.log(np.maximum(own, 1) / (size * share))
    ratio += others * np.log(np.maximum(others, 1) / (size * (1 - share)))
    thinness = ratio * np.sqrt((1 - own / (size * share)).clip(0))
    best, bins = int(thinness.argmax()), np.arange(column.size)
    if not column.weights:
        return thinness[best], Side(column, bins[best : best + 1])
    end = bins[: best + 1] if best < len(bins) else bins[len(bins) - best - 1 :]
    return thinness[best], Side(column, end)
