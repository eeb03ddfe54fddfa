"""The arms over time, with the numbers at risk beneath, and their differences."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from cutorch.core.estimands import Estimand
from cutorch.fitting.scores import Scores
from cutorch.inference.followers import numbers_at_risk
from cutorch.report.canvas import ARMS, EFFECT, INCH, INK, LINE, Size, finish, literal
from cutorch.report.columns import count_or_hidden
from cutorch.report.drawings.marks import ZERO, band
from cutorch.report.labels import capital
from cutorch.report.numerals import scale
from cutorch.report.privacy import masked
from cutorch.report.wording import Wording

AT_RISK_LINE = 0.85 * LINE


def at_risk(scores: Scores, words: Wording | None = None) -> pd.DataFrame:
    """[arm, time], at the origin, the last horizon and round times between, which may be whole years."""
    first, last = scores.targets[0].origin, max(scores.horizons)
    years = words.years(last) if words and _in_years(words, [first, last]) else 0
    step = last / years if years else 1
    ticks = MaxNLocator(6, steps=[1, 2, 5, 10], integer=bool(years)).tick_values(first / step, last / step)
    ticks = np.round(step * np.asarray(ticks)) if years else ticks
    room = 0.13 * (last - first)  # For a count of six digits.
    between = [float(f"{each:.12g}") for each in ticks if first + room < each < last - room]
    times = [first, *between, last]
    return pd.DataFrame(masked(numbers_at_risk(scores.cohort, times)), columns=times)


def _in_years(words: Wording, times: Sequence[float]) -> bool:
    return words.years(times[-1]) > 1 and all(words.years(each) for each in times if each)


def size_with(counts: pd.DataFrame) -> Size:
    return Size(height=Size.height + (2 * len(counts) + 0.4) * AT_RISK_LINE / INCH)


def curves(
    ax: Axes,
    table: pd.DataFrame,
    estimand: Estimand,
    words: Wording,
    counts: pd.DataFrame,
    top: float | None = None,
) -> None:
    """`table` is indexed by world and time: the worlds, then their effects. A `top` fixes the scale."""
    start = float(estimand.cause is None and not estimand.in_time)
    labels = [f"world {each}" for each in estimand.worlds] if estimand.separable else words.arms
    for series, label, colour in zip(_series(table, counts, start), labels, ARMS, strict=False):
        band(ax, scale(estimand) * series, colour, capital(label))
    if top:
        ax.set_ylim(0, 1.03 * top)
    unit = "%" if estimand.probability else words.unit(estimand)
    finish(ax, _time_axis(ax, counts, words), f"{capital(words.quantity(estimand))} ({unit})")
    under: dict[str, Any] = {"xycoords": ("data", "axes fraction"), "textcoords": "offset points"}
    under |= {"va": "top", "fontsize": 8.5, "annotation_clip": False}
    for arm, (name, colour) in enumerate(zip(words.arms, ARMS, strict=False)):
        drop = -2.6 * LINE - 2 * arm * AT_RISK_LINE
        heading, colour = f"At risk: {literal(name, 40)}", INK if estimand.separable else colour
        ax.annotate(heading, (counts.columns[0], 0), (-LINE, drop), color=colour, **under)
        for time, rows in counts.iloc[arm].items():
            text = count_or_hidden(rows)
            ax.annotate(text, (time, 0), (0, drop - AT_RISK_LINE), ha="center", color=INK, **under)  # type: ignore[arg-type]


def effects(ax: Axes, table: pd.DataFrame, estimand: Estimand, words: Wording, counts: pd.DataFrame) -> None:
    ax.axhline(0, **ZERO)
    several = _series(table, counts, 0.0)[len(words.arms) :]
    for series, name, colour in zip(several, words.arms[1:], ARMS[1:], strict=False):
        colour, label = (colour, capital(name)) if len(several) > 1 else (EFFECT, "")
        band(ax, scale(estimand) * series, colour, label)
    finish(ax, _time_axis(ax, counts, words), words.axis(estimand))


def _series(table: pd.DataFrame, counts: pd.DataFrame, start: float) -> list[pd.DataFrame]:
    """Each from its known value at the origin."""
    first = pd.DataFrame({"estimate": [start]}, counts.columns[:1])
    return [pd.concat([first, each.droplevel(0)]) for _, each in table.groupby(level=0, sort=False)]


def _time_axis(ax: Axes, counts: pd.DataFrame, words: Wording) -> str:
    """Set the ticks, and return the axis's title."""
    times = counts.columns.to_numpy(float).tolist()
    in_years = _in_years(words, times)
    unit, ticks = "years" if in_years else words.time_unit, map(words.years if in_years else float, times)
    ax.set_xticks(times, [f"{each:,.6g}" for each in ticks])
    ax.set_xlim(times[0], times[-1] + 0.02 * (times[-1] - times[0]))
    return f"Time ({unit})" if unit else "Time"
