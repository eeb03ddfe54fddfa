"""The figures that show whether the data can answer the question."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from cutorch.fitting.scores import Scores
from cutorch.inference.diagnostics.tables import Diagnostics
from cutorch.report.canvas import ARMS, CONTROL, SERIES, TREATED, finish, legend_label, name_rows, shortened
from cutorch.report.drawings.marks import DOTTED, HOLLOW, MOST_ROWS, bars, edges_of
from cutorch.report.labels import capital
from cutorch.report.privacy import blurred
from cutorch.report.tables import under
from cutorch.report.wording import Wording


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
    """Of `chances`. Two arms' stand back to back."""
    labels, edges, shares = (
        [legend_label(capital(each)) for each in words.groups],
        edges_of(table),
        table.to_numpy().T,
    )
    ax.set_xlim(0, 100)
    if len(labels) > 2:
        for arm, label in enumerate(labels):
            ax.stairs(shares[arm], edges, color=ARMS[arm], linewidth=1.6, label=label)
        finish(ax, "Chance of the arm (%)", "Share of all patients (%)")
        return
    for arm, sign in ((1, 1), (0, -1)):
        ax.stairs(sign * shares[arm], edges, fill=True, color=ARMS[arm], label=labels[arm])
    ax.axhline(0, color="white", linewidth=0.8)
    ax.yaxis.set_major_formatter(lambda value, _: f"{abs(value):g}")
    finish(ax, f"Chance of {shortened(words.arms[1])} (%)", "Share of the arm (%)")


def starts(ax: Axes, table: pd.DataFrame, words: Wording) -> None:
    for column, label, colour in (
        ("observed", "All who started", CONTROL),
        ("strategy", words.arms[1], TREATED),
    ):
        ax.step(table.index, table[column], where="post", color=colour, label=legend_label(capital(label)))
    ax.set(xlim=table.index[[0, -1]], ylim=(0, 103))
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
    ax.set_xlim(0, 1.05 * np.max(gaps.to_numpy(), initial=0.2))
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
    causes = table.groupby("cause", sort=False)["estimate"].mean().nlargest(len(SERIES)).index
    for cause, colour in zip(causes, SERIES, strict=False):
        own = under(table, cause)
        bars(ax, own["predicted"], own, colour, capital(words.cause(cause)), 5)
    top = 1.05 * max(table["predicted"].max(), table["estimate"].max(), 1)
    ax.plot([0, top], [0, top], **DOTTED)
    finish(ax, f"Predicted incidence by {words.moment(table.index[0][1])} (%)", "Observed incidence (%)")
