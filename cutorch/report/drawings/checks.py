"""The figures that show whether the data can answer the question."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from cutorch.fitting.scores import Scores
from cutorch.inference.diagnostics.tables import Diagnostics
from cutorch.report.canvas import ARMS, CONTROL, INK, MUTED, TREATED, finish, legend_label, literal, name_rows
from cutorch.report.drawings.marks import DOTTED, HOLLOW, MOST_ROWS, bars, edges_of
from cutorch.report.labels import capital
from cutorch.report.privacy import blurred
from cutorch.report.wording import Wording

GAP = 2
"""Between the boxes of the flow, in lines of text."""


def flow(ax: Axes, boxes: list[list[str]]) -> None:
    """Boxes of lines of text, from the top down."""
    tops = np.cumsum([0, *(len(box) + GAP for box in boxes)])
    ax.plot([0.5, 0.5], [0, tops[-2]], color=MUTED, linewidth=0.9, zorder=0)
    frame = {"boxstyle": "round,pad=0.5", "facecolor": "white", "edgecolor": MUTED}
    for top, box in zip(tops, boxes, strict=False):
        text = "\n".join(literal(line, 48) for line in box)
        ax.text(0.5, top, text, ha="center", va="top", color=INK, bbox=frame)
    ax.set(xlim=(0, 1), ylim=(tops[-1] - GAP, -1))
    ax.set_axis_off()


def chances(scores: Scores) -> pd.DataFrame:
    """Histograms in percent: of two arms, each one's propensities; of several, everyone's chance of each."""
    cohort, edges = scores.cohort, np.linspace(0, 100, 41)

    def shares(arm: int) -> np.ndarray:
        rows, given = (slice(None), arm) if cohort.arms > 2 else (cohort.arm == arm, 1)
        chance = blurred(100 * scores.raw_propensity[rows, given])
        mass, _ = np.histogram(chance, len(edges) - 1, (0, 100), weights=cohort.weight[rows])
        return 100 * mass / mass.sum()

    return pd.DataFrame({arm: shares(arm) for arm in range(cohort.arms)}, pd.IntervalIndex.from_breaks(edges))


def overlap(ax: Axes, table: pd.DataFrame, words: Wording) -> None:
    """Of `chances`."""
    for (_, shares), name, colour in zip(table.items(), words.groups, ARMS, strict=False):
        ax.stairs(shares, edges_of(table), color=colour, linewidth=1.6, label=legend_label(capital(name)))
    two = len(words.groups) == 2
    whose, among = (words.arms[1], "the arm") if two else ("the arm", "all patients")
    finish(ax, f"Chance of {whose} (%)", f"Share of {among} (%)")


def starts(ax: Axes, table: pd.DataFrame, words: Wording) -> None:
    for (_, shares), label, colour in zip(
        table.items(), ("All who started", words.arms[1]), ARMS, strict=False
    ):
        ax.step(table.index, shares, where="post", color=colour, label=legend_label(capital(label)))
    finish(ax, f"Time ({words.time_unit})" if words.time_unit else "Time", "Started (%)")


def balance(ax: Axes, table: pd.DataFrame) -> None:
    """The features that differ most, before or after weighting."""
    gaps = table[["before", "after", "overlap"]].abs()
    gaps = gaps.iloc[np.argsort(-gaps[["before", "after"]].max(axis=1).to_numpy(), kind="stable")[:MOST_ROWS]]
    rows = np.arange(len(gaps))
    ax.axvline(0.1, **DOTTED)
    ax.plot(gaps["before"], rows, "o", label="Before", clip_on=False, **HOLLOW)
    ax.plot(gaps["after"], rows, "o", color=TREATED, label="After", clip_on=False)
    ax.plot(gaps["overlap"], rows, "D", color=CONTROL, markersize=3.5, label="Overlap", clip_on=False)
    ax.set_xlim(left=0)
    name_rows(ax, gaps.index)
    finish(ax, "Standardised difference")


def by_fifths(diagnostics: Diagnostics) -> pd.DataFrame:
    """The `predicted` incidence at the last horizon, and the `estimate` of the observed one, in percent."""
    table = diagnostics.calibration
    table = table[table["horizon"] == table["horizon"].max()].set_index(["cause", "horizon"])
    predicted, observed, error = 100 * table[["predicted", "observed", "std_error"]].to_numpy().T
    ends = {"lower": observed - 1.96 * error, "upper": observed + 1.96 * error}
    return pd.DataFrame({"predicted": predicted, "estimate": observed, **ends}, table.index)


def calibration(ax: Axes, table: pd.DataFrame, words: Wording) -> None:
    """Of `by_fifths`, for the commonest causes."""
    causes = table.groupby("cause", sort=False)["estimate"].mean().nlargest(6).index
    for cause, colour in zip(causes, ARMS, strict=False):
        own = table.loc[[cause]]
        bars(ax, own["predicted"], own, colour, capital(words.cause(cause)))
    ax.axline((0, 0), slope=1, **DOTTED)
    finish(ax, f"Predicted incidence by {words.moment(table.index[0][1])} (%)", "Observed incidence (%)")
