"""The effect under increasing violations of an assumption."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from cutorch.core.estimands import Target
from cutorch.report.canvas import ARMS, EFFECT, MUTED, finish, literal
from cutorch.report.drawings.marks import DOTTED, ZERO, band
from cutorch.report.numerals import scale
from cutorch.report.wording import Wording

DELTAS = {0.1: "1/10", 1 / 3: "1/3", 1: "1", 3: "3", 10: "10"}
APART = 0.05
"""The share of the axis that a benchmark's name needs."""


def confounding(
    ax: Axes, bounds: pd.DataFrame, benchmarks: Mapping[str, float], target: Target, words: Wording
) -> None:
    """`bounds` is indexed by the share that the confounder explains, and `benchmarks` are such shares."""
    shares, table = 100 * bounds.index.to_numpy(), scale(target.estimand) * bounds
    shade: dict[str, Any] = {"color": EFFECT, "linewidth": 0}
    ax.fill_between(shares, table["lower_bound"], table["upper_bound"], alpha=0.4, label="Bounds", **shade)
    ax.fill_between(shares, table["lower"], table["upper"], alpha=0.14, label="With 95% interval", **shade)
    ax.axhline(0, **ZERO)
    taken: list[float] = []
    height, side = (0.99, "top") if table["upper"].iloc[0] + table["lower"].iloc[0] > 0 else (0.01, "bottom")
    style: dict[str, Any] = {"xycoords": ("data", "axes fraction"), "textcoords": "offset points"}
    style |= {"rotation": 90, "va": side, "color": MUTED, "fontsize": 8.5}
    for name, share in benchmarks.items():
        if share <= bounds.index[-1] and all(abs(share - each) > APART * bounds.index[-1] for each in taken):
            taken.append(share)
            ax.axvline(100 * share, **DOTTED)
            ax.annotate(literal(name, 18), (100 * share, height), (3, 0), **style)
    ax.set_xlim(0, shares[-1])
    finish(ax, "Share of arm and outcome that it explains (%)", words.axis(target.estimand))


def dropout(
    ax: Axes, effects: Mapping[int, tuple[str, pd.DataFrame]], target: Target, words: Wording
) -> None:
    """For each arm, a label and the effect by δ in that arm."""
    ax.axhline(0, **ZERO)
    ax.axvline(1, **DOTTED)
    for arm, (label, table) in effects.items():
        band(ax, scale(target.estimand) * table, ARMS[arm], f"δ in {label}", shade=0.06)
        ax.plot(scale(target.estimand) * table[["lower", "upper"]], color=ARMS[arm], linewidth=0.6)
    ax.set_xscale("log")
    ax.xaxis.set_minor_locator(NullLocator())
    ax.set_xticks(list(DELTAS), list(DELTAS.values()))
    ax.set_xlim(min(DELTAS), max(DELTAS))
    finish(ax, "δ: hazard after censoring, relative to staying", words.axis(target.estimand))
