"""Box plots across learners, for the study and for `compare`."""

import math
from collections.abc import Collection, Mapping
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from cutorch.core.atomic import atomic
from cutorch.report.canvas import CONTROL, TREATED

QUANTILES = {"q05": 0.05, "q25": 0.25, "median": 0.5, "q75": 0.75, "q95": 0.95}
TRUTH = "truth"


def quantiles(values: ArrayLike) -> dict[str, float]:
    """All that a box shows, and so all that need be kept of a column of effects."""
    return dict(zip(QUANTILES, np.quantile(np.asarray(values), list(QUANTILES.values())), strict=True))


def panels(titles: list[str], height: float) -> tuple[Figure, list[Axes]]:
    """Titled axes, two abreast."""
    columns, rows = min(2, len(titles)), math.ceil(len(titles) / 2)
    figure = Figure(figsize=(4.6 * columns, height * rows + 0.4), layout="constrained")
    every = [figure.add_subplot(rows, columns, place + 1) for place in range(len(titles))]
    for axes, title in zip(every, titles, strict=True):
        axes.set_title(title, loc="left", fontsize=10, parse_math=False)
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=9)
    return figure, every


def box_plots(tables: Mapping[str, pd.DataFrame], label: str, log: bool = False) -> Figure:
    """A panel for each table, and in it a box for each row of `QUANTILES`."""
    figure, every = panels(list(tables), 0.7 + 0.19 * max(map(len, tables.values())))
    for axes, table in zip(every, tables.values(), strict=True):
        places = np.arange(len(table))
        colours = [CONTROL if name == TRUTH else TREATED for name in table.index]
        axes.hlines(places, table["q05"], table["q95"], colours, linewidth=1)
        axes.barh(places, table["q75"] - table["q25"], 0.6, table["q25"], color=colours, alpha=0.45)
        axes.vlines(table["median"], places - 0.3, places + 0.3, "black", linewidth=1.5)
        axes.use_sticky_edges = False
        axes.set_xscale("log" if log else "linear")
        axes.set_yticks(places, table.index)
        axes.set_ylim(len(table) - 0.4, -0.6)
        axes.grid(axis="x", alpha=0.3)
    figure.supxlabel(f"{label}. Boxes span 25 to 75%, lines 5 to 95%.", fontsize=9, parse_math=False)
    return figure


def save(figure: Figure, path: Path, accepted: Collection[str] = ()) -> None:
    if accepted:
        figure.suptitle(f"Serious findings that were accepted: {', '.join(accepted)}", fontsize=9)
    with atomic(path) as temporary:
        figure.savefig(temporary, format="png", dpi=100)
