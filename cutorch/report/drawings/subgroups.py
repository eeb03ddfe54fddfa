"""The effect in groups of patients, and along chosen modifiers."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from cutorch.core.estimands import Target
from cutorch.report.canvas import ARMS, EFFECT, INCH, INK, LINE, MUTED, Size, finish, literal, name_rows
from cutorch.report.drawings.marks import DOTTED, ZERO, band, bars, shade_for
from cutorch.report.numerals import scale
from cutorch.report.wording import Wording

ROW = 1.3 * LINE
COLUMNS = (120, 196, 246, 322, 372, 440)
"""The right edge of each column of text, in points from the plot."""
FOREST_WIDTH = 10.4
WIDEST = 0.8
"""An interval ends in an arrow if it passes all the estimates by this much of a typical one's width."""


@dataclass(frozen=True)
class ForestRow:
    """A group's effect with its interval, or with none a heading; and its text under each of `COLUMNS`."""

    label: str
    texts: Sequence[str]
    effect: Sequence[float] | None = None
    bold: bool = False


def forest_size(rows: Sequence[ForestRow]) -> Size:
    return Size(FOREST_WIDTH, (len(rows) * ROW + 3.4 * LINE) / INCH)


def forest(ax: Axes, rows: Sequence[ForestRow], axis: str) -> None:
    """The first row holds the headings, and the first with an effect is everyone's."""
    drawn = [(place, *row.effect) for place, row in enumerate(rows) if row.effect is not None]
    place, estimate, lower, upper = np.array(drawn).T
    span = (place[0] - 0.5, len(rows) - 0.4)
    ax.plot([0, 0], span, **ZERO)
    ax.plot([estimate[0]] * 2, span, **DOTTED)
    ax.hlines(place, lower, upper, color=EFFECT, linewidth=1.8)
    ax.plot(estimate[0], place[0], "D", color=INK, markersize=7)
    ax.plot(np.where(np.isfinite(upper), estimate, np.nan)[1:], place[1:], "s", color=EFFECT, markersize=6)
    reach = WIDEST * np.median((upper - lower)[np.isfinite(upper)]) if np.isfinite(upper).any() else 1
    left = max(np.nanmin(lower, initial=0), np.nanmin(estimate, initial=0) - reach)
    right = min(np.nanmax(upper, initial=0), np.nanmax(estimate, initial=0) + reach)
    for edge, beyond, arrow in ((left, lower < left, "<"), (right, upper > right, ">")):
        ax.plot([edge] * beyond.sum(), place[beyond], arrow, color=EFFECT, markersize=5, clip_on=False)
    if left < right:
        ax.set_xlim(left, right)
    name_rows(ax, [row.label for row in rows])
    beside: dict[str, Any] = {"xycoords": ("axes fraction", "data"), "textcoords": "offset points"}
    beside |= {"ha": "right", "va": "center", "fontsize": 9, "color": INK}
    for at, (row, label) in enumerate(zip(rows, ax.get_yticklabels(), strict=True)):
        label.set_fontweight("bold" if row.bold else "normal")
        weight = "normal" if at else "bold"
        for text, edge in zip(row.texts, COLUMNS, strict=False):
            if text:
                ax.annotate(literal(text, 30), (1, at), (edge, 0), weight=weight, **beside)
    finish(ax, axis, grid="")


def over_modifiers(ax: Axes, table: pd.DataFrame, target: Target, words: Wording) -> None:
    """A band along a number, or a bar at each value; one colour for each group of a second modifier."""
    by, discrete, along = table.attrs["by"], table.attrs["discrete"], str(table.index.names[1])
    groups = list((scale(target.estimand) * table).groupby(level=0, sort=False))[: len(ARMS)]
    values = table.index.unique(1)
    ax.axhline(0, **ZERO)
    for number, ((name, group), colour) in enumerate(zip(groups, ARMS if by else [EFFECT], strict=False)):
        label, group = f"{by}: {name}" if by else "Estimated", group.droplevel(0)
        predicted: dict[str, Any] = {"color": colour if by else MUTED, "label": None if by else "Predicted"}
        if discrete:
            x = values.get_indexer(group.index) + 0.6 * (number - (len(groups) - 1) / 2) / len(groups)
            bars(ax, x, group, colour, label, 6)
            ax.plot(x, group["predicted"], "_", markersize=12, **predicted)
        else:
            band(ax, group, colour, label, shade_for(len(groups)))
            ax.plot(group.index, group["predicted"], "--", linewidth=1.2, **predicted)
    if discrete:
        step = -(-len(values) // 6)  # No more labels than fit.
        ax.set_xticks(range(0, len(values), step), [literal(str(each), 12) for each in values[::step]])
        ax.set_xlim(-0.5, len(values) - 0.5)
    finish(ax, along, words.axis(target.estimand))
