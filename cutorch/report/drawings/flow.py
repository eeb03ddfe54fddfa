"""The flow of rows from the data to the arms, as a diagram."""

import textwrap
from collections.abc import Mapping
from typing import Any

from matplotlib.axes import Axes

from cutorch.report.canvas import ARMS, INCH, INK, LINE, MUTED, TYPE, literal
from cutorch.report.privacy import few, told

IN_A_ROW = 3
"""More arms than this share one box."""
LETTERS = 48
"""That fit across the figure, less the boxes' margins."""
GAP = 3.0
"""Between the boxes, in lines of text, as are all heights here."""


def height(left_out: Mapping[str, int], arms: Mapping[str, int]) -> float:
    """In inches."""
    return _levels(left_out, arms)[-1] * LINE / INCH


def diagram(ax: Axes, left_out: Mapping[str, int], arms: Mapping[str, int]) -> None:
    given, aside, analysed, split, bottom = _levels(left_out, arms)
    total, boxes, middle = sum(arms.values()), _arms(arms), 0.2
    line: dict[str, Any] = {"color": MUTED, "linewidth": 0.9, "zorder": 0}
    places = [(each + 0.5) / len(boxes) for each in range(len(boxes))]
    ax.plot([middle, middle], [given, split - GAP / 2], **line)
    ax.plot([middle, 0.42], [(given + analysed + 1) / 2] * 2, **line)
    ax.plot([min(middle, places[0]), places[-1]], [split - GAP / 2] * 2, **line)
    ax.vlines(places, split - GAP / 2, split, **line)
    _box(
        ax,
        middle,
        given,
        ["Rows given" if _any_few(left_out) else f"{total + sum(left_out.values()):,} rows given"],
    )
    _box(ax, 0.42, aside, _reasons(left_out), ha="left")
    _box(ax, middle, analysed, [f"{total:,} analysed"])
    for place, lines, colour in zip(places, boxes, ARMS if len(boxes) > 1 else [MUTED], strict=False):
        _box(ax, place, split, lines, colour)
    ax.set(xlim=(0, 1), ylim=(bottom, 0))
    ax.set_axis_off()


def _levels(left_out: Mapping[str, int], arms: Mapping[str, int]) -> tuple[float, ...]:
    """The top of each row of boxes, and the bottom of the figure."""
    given = 1.0
    aside = given + GAP - 1
    analysed = aside + len(_reasons(left_out)) + 1
    split = analysed + 1 + GAP
    return given, aside, analysed, split, split + max(map(len, _arms(arms))) + 1


def _reasons(left_out: Mapping[str, int]) -> list[str]:
    lines = [line for why, rows in left_out.items() for line in textwrap.wrap(f"{told(rows)} {why}", 30)]
    heading = "Left out:" if _any_few(left_out) else f"{sum(left_out.values()):,} left out:"
    return [heading, *lines] if lines else ["None left out"]


def _any_few(left_out: Mapping[str, int]) -> bool:
    return any(map(few, left_out.values()))


def _arms(arms: Mapping[str, int]) -> list[list[str]]:
    if len(arms) > IN_A_ROW:
        return [[f"{name[: LETTERS - 12]}: {rows:,}" for name, rows in arms.items()]]
    width = LETTERS // len(arms) - 2
    return [
        [*textwrap.wrap(name, width, max_lines=3, placeholder="…"), f"{rows:,}"]
        for name, rows in arms.items()
    ]


def _box(ax: Axes, x: float, top: float, lines: list[str], colour: str = MUTED, ha: str = "center") -> None:
    frame = {"boxstyle": "round,pad=0.5,rounding_size=0.35", "facecolor": "white", "edgecolor": colour}
    text = "\n".join(literal(line, LETTERS) for line in lines)
    ax.text(x, top, text, ha=ha, va="top", color=INK, fontsize=TYPE, linespacing=1.35, bbox=frame)
