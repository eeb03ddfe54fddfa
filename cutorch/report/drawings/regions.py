"""Example regions of pictures, a row for each prediction."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes

from cutorch.inference.diagnostics.regions import MOST_REGIONS, Region
from cutorch.report.canvas import INK, MUTED, TYPE, Size, literal

ROW, TILE, TITLE = 1.35, 0.8, 0.25  # Heights, where the regions stand 1 apart.


def size_with(rows: int) -> Size:
    return Size(height=Size.width * ROW * rows / MOST_REGIONS)


def regions(ax: Axes, rows: Mapping[str, Sequence[Region]]) -> None:
    for row, (title, own) in enumerate(rows.items()):
        top = row * ROW + TITLE
        ax.text(0, top - 0.07, literal(title, 60), color=INK, fontsize=TYPE)
        for left, each in enumerate(sorted(own, key=lambda each: -each.correlation)):
            colours = np.broadcast_to(each.pixels, (*each.pixels.shape[:2], 3))
            ax.imshow(colours, extent=(left, left + TILE, top + TILE, top), interpolation="none")
            caption = f"{'higher' if each.correlation > 0 else 'lower'}, 1/{1 / each.width:.0f} wide"
            ax.text(left, top + TILE + 0.04, caption, color=MUTED, fontsize=TYPE - 1, va="top")
    ax.set(xlim=(0, MOST_REGIONS), ylim=(ROW * len(rows), 0))
    ax.set_axis_off()
