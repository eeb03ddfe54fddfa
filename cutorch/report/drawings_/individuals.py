"""Each figure, drawn from the table that it shows."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from cutorch.core.estimands import Estimand, Target
from cutorch.fitting.evidence import Evidence
from cutorch.inference import averages
from cutorch.inference.diagnostics import Diagnostics
from cutorch.inference.heterogeneity import RESOLUTION
from cutorch.report.canvas import (
    CONTROL,
    EFFECT,
    INK,
    MUTED,
    SERIES,
    TREATED,
    finish,
    literal,
    name_rows,
    shortened,
)
from cutorch.report.labels import capital
from cutorch.report.numerals import scale
from cutorch.report.tables import under
from cutorch.report.wording import Wording

MOST_ROWS = 10


def overlap(ax: Axes, evidence: Evidence) -> None:
    """Each arm's propensities, back to back."""
    cohort, edges = evidence.cohort, np.linspace(0, 100, 41)
    for arm, sign, colour in ((1, 1, TREATED), (0, -1, CONTROL)):
        rows = cohort.arm == arm
        mass, _ = np.histogram(100 * evidence.raw_propensity[rows, 1], edges, weights=cohort.weight[rows])
        ax.stairs(
            sign * 100 * mass / mass.sum(), edges, fill=True, color=colour, label=capital(averages.ARMS[arm])
        )
    ax.axhline(0, color="white", linewidth=0.8)
    ax.yaxis.set_major_formatter(lambda value, _: f"{abs(value):g}")
    ax.set_xlim(0, 100)
    finish(ax, "Chance of treatment (%)", "Share of the arm (%)")


def balance(ax: Axes, diagnostics: Diagnostics) -> None:
    """The features that differ most, before or after weighting."""
    gaps = diagnostics.balance.set_index("feature").abs()
    gaps = gaps.iloc[np.argsort(-gaps[["before", "after"]].max(axis=1).to_numpy(), kind="stable")[:MOST_ROWS]]
    rows = np.arange(len(gaps))
    ax.axvline(0.1, color=MUTED, linewidth=0.8, linestyle=":")
    ax.plot(gaps["before"], rows, "o", color=MUTED, markerfacecolor="white", label="Before", clip_on=False)
    ax.plot(gaps["after"], rows, "o", color=TREATED, label="After", clip_on=False)
    ax.plot(gaps["overlap"], rows, "D", color=CONTROL, markersize=3.5, label="Overlap", clip_on=False)
    ax.set_xlim(0, 1.05 * np.max(gaps.to_numpy(), initial=0.2))
    name_rows(ax, gaps.index)
    finish(ax, "Standardised difference")


def calibration(ax: Axes, diagnostics: Diagnostics, words: Wording) -> None:
    """At the last horizon, for the commonest causes."""
    table = diagnostics.calibration[
        diagnostics.calibration["horizon"] == diagnostics.calibration["horizon"].max()
    ]
    causes = table.groupby("cause", sort=False)["observed"].mean().nlargest(len(SERIES)).index
    for cause, colour in zip(causes, SERIES, strict=False):
        predicted, observed, error = (
            100 * table.loc[table["cause"] == cause, ["predicted", "observed", "std_error"]].to_numpy().T
        )
        # matplotlib leaves out of a legend any label that starts with an underscore.
        label = literal(capital(words.cause(cause)).lstrip("_"), 16)
        ax.vlines(predicted, observed - 1.96 * error, observed + 1.96 * error, color=colour, linewidth=1.2)
        ax.plot(predicted, observed, "o", color=colour, markersize=5, label=label)
    top = 105 * max(table["predicted"].max(), table["observed"].max(), 0.01)
    ax.plot([0, top], [0, top], color=MUTED, linewidth=0.8, linestyle=":")
    finish(ax, f"Predicted risk by {words.moment(table['horizon'].max())} (%)", "Observed risk (%)")


def curves(ax: Axes, table: pd.DataFrame, estimand: Estimand, words: Wording) -> None:
    for world, colour in zip(averages.world_names(estimand), (CONTROL, TREATED), strict=True):
        label = f"World {world}" if estimand.separable else capital(world)
        _band(ax, scale(estimand) * under(table, world), colour, label)
    ax.set_xlim(left=0)
    unit = words.unit(estimand) if estimand.in_time else "%"
    finish(ax, words.time_axis, f"{shortened(capital(words.quantity(estimand)))} ({unit})")


def effect_curve(ax: Axes, table: pd.DataFrame, estimand: Estimand, words: Wording) -> None:
    ax.axhline(0, color=INK, linewidth=0.8)
    _band(ax, scale(estimand) * under(table, averages.EFFECT), EFFECT)
    ax.set_xlim(left=0)
    finish(ax, words.time_axis, f"Effect ({words.unit(estimand)})")


def predictions(ax: Axes, evidence: Evidence, position: int, words: Wording) -> None:
    target, weight = evidence.targets[position], evidence.cohort.weight
    effects = scale(target.estimand) * evidence.effects[:, position].astype(np.float64)
    # Zero is always in view, so that predictions that hardly vary look it.
    margin = 100 * RESOLUTION * scale(target.estimand) * target.bound
    edges = np.linspace(min(effects.min(), 0) - margin, max(effects.max(), 0) + margin, 41)
    ax.stairs(
        100 * np.histogram(effects, edges, weights=weight)[0] / weight.sum(), edges, fill=True, color=EFFECT
    )
    ax.axvline(0, color=INK, linewidth=0.8)
    finish(ax, f"Predicted effect ({words.unit(target.estimand)})", "Share of patients (%)")


def quantile_effects(ax: Axes, table: pd.DataFrame, target: Target, words: Wording) -> None:
    table = scale(target.estimand) * table
    ax.axhline(0, color=INK, linewidth=0.8)
    ax.vlines(table.index, table["lower"], table["upper"], color=EFFECT, linewidth=1.8)
    ax.plot(table.index, table["estimate"], "o", color=EFFECT, markersize=7, label="Estimated")
    ax.plot(
        table.index + 0.14,
        table["predicted"],
        "D",
        color=MUTED,
        markerfacecolor="white",
        markersize=5,
        label="Predicted",
    )
    ax.set_xticks(table.index)
    ax.set_xlim(0.5, len(table) + 0.5)
    finish(ax, "Group, from most predicted benefit to least", f"Effect ({words.unit(target.estimand)})")


def ranking_curve(ax: Axes, table: pd.DataFrame, target: Target, words: Wording) -> None:
    ax.axhline(0, color=INK, linewidth=0.8)
    _band(ax, scale(target.estimand) * table.set_axis(100 * table.index), EFFECT)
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
    ax.axvline(0, color=INK, linewidth=0.8)
    ax.hlines(rows, lower, upper, color=EFFECT, linewidth=1.8)
    ax.plot(estimate, rows, "o", color=EFFECT, markersize=7)
    for row in rows[np.isnan(estimate)]:
        where: dict[str, Any] = {"xycoords": ("axes fraction", "data"), "ha": "center", "va": "center"}
        ax.annotate(
            "too few to compare", (0.5, row), color=MUTED, fontsize=9, backgroundcolor="white", **where
        )
    name_rows(ax, table.index)
    finish(ax, f"Effect ({words.unit(target.estimand)})", grid="x")


def _band(ax: Axes, table: pd.DataFrame, colour: str, label: str | None = None) -> None:
    """A line in its band, with a bar at any point whose neighbours have no band."""
    ax.plot(table.index, table["estimate"], color=colour, linewidth=1.9, label=label)
    ax.fill_between(table.index, table["lower"], table["upper"], color=colour, alpha=0.16, linewidth=0)
    alone = table[table["lower"].shift(1).isna() & table["lower"].shift(-1).isna()].dropna()
    ax.vlines(alone.index, alone["lower"], alone["upper"], color=colour, linewidth=4, alpha=0.25)
    ax.plot(alone.index, alone["estimate"], "o", color=colour, markersize=4)
