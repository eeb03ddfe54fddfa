"""The figures of one target's effects: by group, as predicted, and under violations of an assumption.

Each is given its table in the units that it shows, and the title of the `axis` of the effects.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from cutorch.core.estimands import Target
from cutorch.fitting.scores import Scores
from cutorch.inference.heterogeneity.ranking import RESOLUTION
from cutorch.report.canvas import ARMS, CONTROL, EFFECT, INK, TREATED, finish, literal, name_rows
from cutorch.report.drawings.marks import DOTTED, HOLLOW, MOST_ROWS, ZERO, band, bars, edges_of
from cutorch.report.numerals import scale
from cutorch.report.privacy import blurred

TEXT_COLUMNS = (135, 270, 405, 485)
"""The right edge of each column of text beside a forest, in points from the plot."""
DELTAS = {0.1: "1/10", 1 / 3: "1/3", 1: "1", 3: "3", 10: "10"}


def histogram(scores: Scores, target: Target) -> pd.DataFrame:
    """The `share` of patients, in percent, by their predicted effect."""
    position, weight = scores.targets.index(target), scores.cohort.weight
    effects = scale(target.estimand) * blurred(scores.effects[:, position])
    # Zero is always in view, so that predictions that hardly vary look it.
    margin = 100 * RESOLUTION * scale(target.estimand) * target.size
    edges = MaxNLocator(40).tick_values(min(effects.min(), 0) - margin, max(effects.max(), 0) + margin)
    shares = 100 * np.histogram(effects, edges, weights=weight)[0] / weight.sum()
    return pd.DataFrame({"share": shares}, pd.IntervalIndex.from_breaks(edges))


def predictions(ax: Axes, table: pd.DataFrame, axis: str) -> None:
    ax.stairs(table["share"], edges_of(table), fill=True, color=EFFECT)
    ax.axvline(0, **ZERO)
    finish(ax, f"{axis}, as predicted", "Share of patients (%)")


def quantile_effects(ax: Axes, table: pd.DataFrame, axis: str) -> None:
    ax.axhline(0, **ZERO)
    bars(ax, table.index, table, EFFECT, "Estimated")
    ax.plot(table.index + 0.14, table["predicted"], "D", markersize=5, label="Predicted", **HOLLOW)
    ax.set_xticks(table.index)
    finish(ax, "Group, in the order of the predictions", axis)


def calibration(ax: Axes, table: pd.DataFrame, axis: str) -> None:
    bars(ax, table["predicted"], table, EFFECT, "")
    ax.axline((table["predicted"].mean(),) * 2, slope=1, **DOTTED)
    finish(ax, f"{axis}, as predicted", f"{axis}, as estimated")


def net_benefit(ax: Axes, table: pd.DataFrame, unit: str) -> None:
    """The loss from treating everyone at a high threshold runs off the figure."""
    names = {"model": "By the model", "risk": "By baseline risk", "everyone": "Everyone", "no one": "No one"}
    for (column, name), colour, line in zip(
        names.items(), (EFFECT, TREATED, CONTROL, INK), ("-", "--", "-.", ":"), strict=True
    ):
        ax.plot(table[column], line, color=colour, linewidth=1.7, label=name)
    if (top := table.max().max()) > 0:
        ax.set_ylim(max(table.min().min(), -top / 2) - top / 20, 1.1 * top)
    finish(ax, f"Least benefit worth treating for ({unit})", f"Net benefit ({unit})")


def ranking_curve(ax: Axes, table: pd.DataFrame, axis: str) -> None:
    ax.axhline(0, **ZERO)
    band(ax, table.set_axis(100 * table.index), EFFECT)
    finish(ax, "Patients with the most predicted benefit (%)", f"{axis}: gain over the average")


def importance(ax: Axes, table: pd.DataFrame) -> None:
    shares = table["share"].head(MOST_ROWS)
    ax.barh(range(len(shares)), shares, height=0.62, color=TREATED)
    name_rows(ax, shares.index)
    finish(ax, "Share of the variation (%)", grid="x")


def forest(ax: Axes, table: pd.DataFrame, axis: str, texts: Sequence[Sequence[str]] = ()) -> None:
    """A row for each group; and beside them any columns of `texts`, each of which starts with its heading."""
    rows, known = np.arange(len(table)), np.isfinite(table["upper"])  # A dot with no bar would look precise.
    ax.axvline(0, **ZERO)
    ax.hlines(rows, table["lower"], table["upper"], color=EFFECT, linewidth=1.8)
    ax.plot(table["estimate"].where(known), rows, "s", color=EFFECT)
    name_rows(ax, (f"{name}{'' if has_bar else ' (too few)'}" for name, has_bar in known.items()))
    beside: dict[str, Any] = {"xycoords": ("axes fraction", "data"), "textcoords": "offset points"}
    beside |= {"ha": "right", "va": "center", "fontsize": 9, "color": INK, "annotation_clip": False}
    for column, edge in zip(texts, TEXT_COLUMNS, strict=False):
        for row, text in enumerate(column, -1):
            longest, weight = (26, "bold") if row < 0 else (60, "normal")
            ax.annotate(literal(text, longest), (1, row), (edge, 0), weight=weight, **beside)
    finish(ax, axis, grid="x")


def subgroups(ax: Axes, table: pd.DataFrame, axis: str) -> None:
    """The largest groups, in their own order."""
    forest(ax, table[table["rows"].rank(method="first", ascending=False) <= MOST_ROWS], axis)


def over_modifiers(ax: Axes, table: pd.DataFrame, axis: str, by: str, discrete: bool) -> None:
    """A band along a number, or a bar at each value; one colour for each group of a second modifier, `by`."""
    groups, values = table.groupby(level=0, sort=False), table.index.unique(1)
    ax.axhline(0, **ZERO)
    for number, ((name, group), colour) in enumerate(zip(groups, ARMS if by else [EFFECT], strict=False)):
        label, group = f"{by}: {name}" if by else "", group.droplevel(0)
        if discrete:
            x = values.get_indexer(group.index) + 0.5 * number / len(groups)
            bars(ax, x, group, colour, label)
            ax.plot(x, group["predicted"], "_", markersize=12, color=colour)
            ax.set_xticks(range(len(values)), [literal(str(each), 12) for each in values], rotation=30)
        else:
            band(ax, group, colour, label)
            ax.plot(group["predicted"], "--", linewidth=1.2, color=colour)
    finish(ax, str(values.name), axis)


def confounding(ax: Axes, table: pd.DataFrame, axis: str, marks: Sequence[float]) -> None:
    """The table is indexed by the share that the confounder explains, and `marks` are such shares."""
    for ends, alpha, label in (("{}_bound", 0.4, "Bounds"), ("{}", 0.14, "With 95% interval")):
        lower, upper = table[ends.format("lower")], table[ends.format("upper")]
        ax.fill_between(table.index, lower, upper, color=EFFECT, linewidth=0, alpha=alpha, label=label)
    ax.axhline(0, **ZERO)
    for share in marks:
        ax.axvline(share, **DOTTED)
    ax.set_xlim(0, table.index[-1])
    finish(ax, "Share of arm and outcome that it explains (%)", axis)


def dropout(ax: Axes, table: pd.DataFrame, axis: str, arms: Sequence[int]) -> None:
    """The effect by δ in each of the `arms`."""
    ax.axhline(0, **ZERO)
    ax.axvline(1, **DOTTED)
    for arm, (label, own) in zip(arms, table.groupby(level=0, sort=False), strict=True):
        band(ax, own.droplevel(0), ARMS[arm], f"δ in {label}")
    ax.set_xscale("log")
    ax.set_xticks(list(DELTAS), list(DELTAS.values()))
    finish(ax, "δ: hazard after censoring, relative to staying", axis)
