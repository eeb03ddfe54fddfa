"""The marks that several figures share."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from cutorch.report.canvas import INK, MUTED, legend_label

MOST_ROWS = 10
DOTTED: dict[str, Any] = {"color": MUTED, "linewidth": 0.8, "linestyle": ":"}
HOLLOW: dict[str, Any] = {"color": MUTED, "markerfacecolor": "white"}
ZERO: dict[str, Any] = {"color": INK, "linewidth": 0.8}


def band(ax: Axes, table: pd.DataFrame, colour: str, label: str = "") -> None:
    """A line in its band, with a bar at any point whose neighbours have no band."""
    x, (estimate, lower, upper) = table.index.to_numpy(), table[["estimate", "lower", "upper"]].to_numpy().T
    ax.plot(x, estimate, color=colour, linewidth=1.9, label=legend_label(label))
    ax.fill_between(x, lower, upper, color=colour, alpha=0.14, linewidth=0)
    bare = np.pad(np.isnan(lower), 1, constant_values=True)
    if (alone := bare[:-2] & ~bare[1:-1] & bare[2:]).any():
        ax.vlines(x[alone], lower[alone], upper[alone], color=colour, linewidth=4, alpha=0.25)
        ax.plot(x[alone], estimate[alone], "o", color=colour, markersize=4)


def bars(ax: Axes, x: Any, table: pd.DataFrame, colour: str, label: str) -> None:
    """Estimates as dots, each on its interval."""
    ax.vlines(x, table["lower"], table["upper"], color=colour, linewidth=1.8)
    ax.plot(x, table["estimate"], "o", color=colour, label=legend_label(label))


def edges_of(histogram: pd.DataFrame) -> np.ndarray:
    bins = pd.IntervalIndex(histogram.index.tolist())
    return np.r_[bins.left, bins.right[-1]]
