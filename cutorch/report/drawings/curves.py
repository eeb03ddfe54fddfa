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
from cutorch.report.drawings.marks import ZERO, band, shade_for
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


def limits(tables: Sequence[pd.DataFrame], estimand: Estimand, words: Wording) -> tuple[float, float]:
    """Of an axis that holds the worlds' bands of all these tables, as far as those are possible."""
    worlds = [table.loc[table.index.unique(0)[: len(words.arms)]] for table in tables]
    values = pd.concat(worlds)[["estimate", "lower", "upper"]].to_numpy()
    values = scale(estimand) * np.append(values, _start(estimand)).clip(0, np.inf if estimand.in_time else 1)
    low, high = np.nanmin(values), np.nanmax(values)
    margin = 0.04 * (high - low or 1)
    return low - margin, high + margin


def _start(estimand: Estimand) -> float:
    return float(estimand.cause is None and not estimand.in_time)


def curves(
    ax: Axes,
    table: pd.DataFrame,
    estimand: Estimand,
    words: Wording,
    counts: pd.DataFrame,
    limits: tuple[float, float] | None = None,
) -> None:
    """`table` is indexed by world and time: the worlds in order, then their effects."""
    labels = [f"world {each}" for each in estimand.worlds] if estimand.separable else words.arms
    for series, label, colour in zip(_series(table, counts, _start(estimand)), labels, ARMS, strict=False):
        band(ax, scale(estimand) * series, colour, capital(label), shade_for(len(labels)))
    if limits:
        ax.set_ylim(limits)
    unit = words.unit(estimand) if estimand.in_time else "%"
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
        colour, label = (colour, capital(name)) if len(several) > 1 else (EFFECT, None)
        band(ax, scale(estimand) * series, colour, label, shade_for(len(several)))
    finish(ax, _time_axis(ax, counts, words), words.axis(estimand))


def _series(table: pd.DataFrame, counts: pd.DataFrame, start: float) -> list[pd.DataFrame]:
    """Each from its known value at the origin."""
    first = pd.DataFrame({"estimate": [start]}, counts.columns[:1])
    return [pd.concat([first, each.droplevel(0)]) for _, each in table.groupby(level=0, sort=False)]


def _time_axis(ax: Axes, counts: pd.DataFrame, words: Wording) -> str:
    """Set the ticks, and return the axis's title."""
    times = counts.columns.to_numpy(float).tolist()
    unit, ticks = (
        ("years", map(words.years, times)) if _in_years(words, times) else (words.time_unit, iter(times))
    )
    ax.set_xticks(times, [f"{each:,.6g}" for each in ticks])
    ax.set_xlim(times[0], times[-1] + 0.02 * (times[-1] - times[0]))
    return f"Time ({unit})" if unit else "Time"
