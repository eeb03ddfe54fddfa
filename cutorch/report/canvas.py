"""The look that all figures share, and their way into a page. Nothing here touches pyplot."""

import io
import re
import warnings
from collections.abc import Callable, Iterable
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

INK, MUTED, RULE = "#1c2733", "#5a6775", "#e3e8ed"
CONTROL, TREATED, EFFECT = "#c9761a", "#1668a8", "#0d7a72"
SERIES = (TREATED, CONTROL, EFFECT, "#8a56ac", "#b8405e", MUTED)
SIZE = (4.6, 3.1)
"""In inches: two fit side by side at a desk, and one is still legible on a phone."""
LONGEST_LABEL = 26


def drawn(draw: Callable[[Axes], None], ax: Axes | None = None) -> Figure:
    if ax is None:
        ax = Figure(SIZE, layout="constrained").add_subplot()
    ax.spines[["top", "right", "left"]].set_visible(False)
    ax.spines["bottom"].set_color(MUTED)
    ax.tick_params(colors=MUTED, labelsize=9.5, length=0, pad=4)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    ax.set_axisbelow(True)
    draw(ax)
    figure = ax.get_figure(root=True)
    assert figure is not None
    return figure


def finish(ax: Axes, x: str, y: str = "", grid: str = "y") -> None:
    for setter, text in ((ax.set_xlabel, x), (ax.set_ylabel, y)):
        setter(literal(text, 60), color=INK, fontsize=10)
    (ax.yaxis if grid == "y" else ax.xaxis).grid(color=RULE, linewidth=0.8)
    if ax.get_legend_handles_labels()[0]:
        above: dict[str, Any] = {
            "loc": "lower left",
            "bbox_to_anchor": (0, 1.01),
            "borderaxespad": 0,
            "borderpad": 0,
        }
        tight: dict[str, Any] = {"handlelength": 1.1, "handletextpad": 0.4, "columnspacing": 1.2}
        ax.legend(ncols=3, frameon=False, fontsize=9.5, labelcolor=INK, **above, **tight)


def name_rows(ax: Axes, labels: Iterable[object]) -> None:
    """One label for each of 0, 1, ..., from the top down."""
    texts = [literal(str(label)) for label in labels]
    ax.set_yticks(range(len(texts)), texts, color=INK)
    ax.set_ylim(max(len(texts), 1) - 0.4, -0.6)


def shortened(text: str, longest: int = LONGEST_LABEL) -> str:
    """On one line, and short enough to leave room for the plot. The end is kept: it may name a category."""
    text = "".join(character if character.isprintable() else " " for character in text)
    return text if len(text) <= longest else f"{text[: longest - 11]}…{text[-10:]}"


def literal(text: str, longest: int = LONGEST_LABEL) -> str:
    """A user's words, which matplotlib must not read as mathematics."""
    return shortened(text, longest).replace("$", r"\$")


def inline_svg(draw: Callable[[Axes], None]) -> str:
    """The figure as an element of a page, whose text stays text and takes the page's font."""
    style: Any = {key: value for key, value in matplotlib.rcParamsDefault.items() if key != "backend"}
    style |= {"svg.fonttype": "none", "svg.hashsalt": "cutorch"}
    buffer = io.StringIO()
    with matplotlib.rc_context(style), warnings.catch_warnings():
        # The browser draws the letters, so a script that matplotlib's font lacks does no harm.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        unsigned = dict.fromkeys(["Creator", "Date", "Format", "Type"])
        drawn(draw).savefig(buffer, format="svg", metadata=unsigned)
    svg = buffer.getvalue()
    svg = re.sub(r"<svg [^>]*?(viewBox=\"[^\"]*\")[^>]*>", r"<svg \1>", svg[svg.index("<svg") :], count=1)
    return re.sub(r"<g id=\"[^\"]*\"", "<g", re.sub(r"<style.*?</style>", "", svg, count=1, flags=re.DOTALL))
