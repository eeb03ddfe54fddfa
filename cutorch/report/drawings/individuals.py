"""The figures of the predicted effects: their spread, whether it is real, and what moves it."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from cutorch.core.estimands import Target
from cutorch.fitting.scores import Scores
from cutorch.inference.heterogeneity.ranking import RESOLUTION
from cutorch.report.canvas import EFFECT, MUTED, TREATED, finish, name_rows
from cutorch.report.document import Plot
from cutorch.report.drawings.marks import HOLLOW, MOST_ROWS, ZERO, band, bars, edges_of
from cutorch.report.numerals import scale, scaled
from cutorch.report.privacy import blurred
from cutorch.report.wording import Wording


def plot(
    name: str, draw: Callable[..., None], table: pd.DataFrame, target: Target, words: Wording, **about: Any
) -> Plot:
    """The report's figure of a table of a target's effects."""
    numbers = scaled(table, target.estimand)
    return Plot(
        name, partial(draw, table=table, target=target, words=words), numbers, {"target": target, **about}
    )


def histogram(scores: Scores, target: Target) -> pd.DataFrame:
    """The `share` of patients, in percent, by their predicted effect."""
    position, weight = scores.targets.index(target), scores.cohort.weight
    effects = scale(target.estimand) * blurred(scores.effects[:, position])
    # Zero is always in view, so that predictions that hardly vary look it.
    margin = 100 * RESOLUTION * scale(target.estimand) * target.bound
    edges = MaxNLocator(40).tick_values(min(effects.min(), 0) - margin, max(effects.max(), 0) + margin)
    shares = 100 * np.histogram(effects, edges, weights=weight)[0] / weight.sum()
    return pd.DataFrame({"share": shares}, pd.IntervalIndex.from_breaks(edges))


def predictions(ax: Axes, table: pd.DataFrame, target: Target, words: Wording) -> None:
    ax.stairs(table["share"], edges_of(table), fill=True, color=EFFECT)
    ax.axvline(0, **ZERO)
    finish(ax, f"Predicted effect ({words.unit(target.estimand)})", "Share of patients (%)")


def quantile_effects(ax: Axes, table: pd.DataFrame, target: Target, words: Wording) -> None:
    table = scale(target.estimand) * table
    ax.axhline(0, **ZERO)
    bars(ax, table.index, table, EFFECT, "Estimated", 7)
    ax.plot(table.index + 0.14, table["predicted"], "D", markersize=5, label="Predicted", **HOLLOW)
    ax.set_xticks(table.index)
    ax.set_xlim(0.5, len(table) + 0.5)
    order = "most predicted benefit to least" if target.estimand.benefit else "highest prediction to lowest"
    finish(ax, f"Group, from {order}", words.axis(target.estimand))


def ranking_curve(ax: Axes, table: pd.DataFrame, target: Target, words: Wording) -> None:
    ax.axhline(0, **ZERO)
    band(ax, scale(target.estimand) * table.set_axis(100 * table.index), EFFECT)
    ax.set_xlim(0, 100)
    finish(ax, "Patients with the most predicted benefit (%)", f"Extra gain ({words.unit(target.estimand)})")


def importance(ax: Axes, table: pd.DataFrame) -> None:
    shares = 100 * table["share"].head(MOST_ROWS)
    ax.barh(range(len(shares)), shares, height=0.62, color=TREATED)
    ax.set_xlim(0, 1.05 * np.max(shares.to_numpy(), initial=10))
    name_rows(ax, shares.index)
    finish(ax, "Share of the variation (%)", grid="x")


def subgroups(ax: Axes, table: pd.DataFrame, target: Target, words: Wording) -> None:
    """The largest groups, in their own order."""
    table = table[table["rows"].rank(method="first", ascending=False) <= MOST_ROWS]
    estimate, lower, upper = scale(target.estimand) * table[["estimate", "lower", "upper"]].to_numpy().T
    estimate = np.where(np.isfinite(upper), estimate, np.nan)  # A dot with no bar would look precise.
    rows = np.arange(len(table))
    ax.axvline(0, **ZERO)
    ax.hlines(rows, lower, upper, color=EFFECT, linewidth=1.8)
    ax.plot(estimate, rows, "o", color=EFFECT, markersize=7)
    where: dict[str, Any] = {"xycoords": ("axes fraction", "data"), "ha": "center", "va": "center"}
    for row in rows[np.isnan(estimate)]:
        ax.annotate("too few to compare", (0.5, row), color=MUTED, size=9, backgroundcolor="white", **where)
    name_rows(ax, table.index)
    finish(ax, words.axis(target.estimand), grid="x")
