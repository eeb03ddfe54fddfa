"""The figure of one patient's effect: from the base, a step for each covariate or encoder."""

from collections.abc import Iterable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from cutorch.core.estimands import Target
from cutorch.inference.heterogeneity.explanation import CAVEAT
from cutorch.report import canvas
from cutorch.report.canvas import CONTROL, INK, MUTED, TREATED, TYPE, Size, finish, literal, name_rows
from cutorch.report.drawings.marks import DOTTED, MOST_ROWS
from cutorch.report.numerals import decimals, figure, scale
from cutorch.report.wording import Wording

SIZE = Size(6.4, 4.6)


def waterfall(
    ax: Axes, shares: pd.Series, values: pd.Series, target: Target, words: Wording, patient: object
) -> None:
    """`shares` is a row of `explain`, and `values` holds the patient's covariates, which come first in it."""
    base, steps = scale(target.estimand) * shares.iloc[0], scale(target.estimand) * shares.iloc[1:]
    steps.index = pd.Index([*map(_labelled, values.index, values), *steps.index[len(values) :]])
    steps = steps.sort_values(key=np.abs, ascending=False, kind="stable")
    if len(steps) > MOST_ROWS:
        rest = steps.iloc[MOST_ROWS - 1 :]
        steps = pd.concat([steps.iloc[: MOST_ROWS - 1], pd.Series({f"{len(rest):,} others": rest.sum()})])
    ends, rows = base + np.r_[0, steps.cumsum()], np.arange(1, len(steps) + 1)
    ax.barh(rows, steps, 0.62, ends[:-1], color=[TREATED if each > 0 else CONTROL for each in steps])
    ax.vlines(ends, np.r_[0, rows], np.r_[0, rows] + 1, **DOTTED)
    ax.plot(ends[[0, -1]], [0, len(ends)], "D", color=INK, markersize=6)
    for row, value in enumerate([base, *steps, ends[-1]]):
        text = figure(value, decimals(target), signed=True)
        ax.annotate(text, (1.1, row), xycoords=("axes fraction", "data"), ha="right", va="center", size=TYPE)
    ax.axvline(0, color=INK, linewidth=0.8)  # Zero is always in view, so that small shares look it.
    ax.use_sticky_edges = False
    name_rows(ax, ["Base", *steps.index, "Predicted effect"])
    finish(ax, words.axis(target.estimand), grid="x")
    title = f"Patient {literal(str(patient))}\n{literal(words.heading(target), 64)}\n{CAVEAT}"
    ax.set_title(title, loc="right", color=MUTED, fontsize=TYPE)


def _labelled(name: str, value: object) -> str:
    if pd.isna(value):  # type: ignore[call-overload]
        return f"{name} missing"
    if isinstance(value, float | np.floating):
        value = f"{value:.4g}" if abs(float(value)) < 1000 else f"{value:.0f}"
    return f"{name} = {value}"


def write_pages(
    patients: Iterable[tuple[object, Target, pd.Series, pd.Series]], words: Wording, path: Path
) -> None:
    """A PDF with a page for each patient's name, target, shares and covariates."""
    draws = (
        partial(waterfall, shares=shares, values=values, target=target, words=words, patient=name)
        for name, target, shares, values in patients
    )
    canvas.save_pages(draws, SIZE, path)
