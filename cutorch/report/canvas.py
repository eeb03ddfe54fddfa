"""The look that all figures share, and their way into a page or a file. Nothing here touches pyplot."""

import io
import re
import textwrap
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import matplotlib
from matplotlib.axes import Axes
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager
from matplotlib.ticker import MaxNLocator

from cutorch.core.findings import warn

INK, MUTED, RULE = "#1c2733", "#5a6775", "#e3e8ed"
CONTROL, TREATED, EFFECT = "#c9761a", "#1668a8", "#0d7a72"
ARMS = (CONTROL, TREATED, EFFECT, "#8a56ac", "#b8405e", MUTED, "#6f8f1f", "#2aa5c9", "#7a4b2a", "#d67ab8")
LONGEST_LABEL, LONGEST_UPRIGHT = 26, 34
"""In letters: of a row's name, and of a line of the title of the y axis."""
TYPE = 9.5
"""In points, as are the other lengths here but a figure's size."""
LINE = 14
INCH = 72
WIDE_SCRIPTS = ("Noto Sans CJK JP", "Hiragino Sans", "PingFang SC", "Microsoft YaHei", "Arial Unicode MS")
"""Fonts that a PDF may fall back on, for the letters that matplotlib's own lacks."""
LEGEND: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "frameon": False, "handlelength": 1}

UNDATED = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}

Draw = Callable[[Axes], None]


@dataclass(frozen=True)
class Size:
    """In inches. By default two fit side by side at a desk, and one is still legible on a phone."""

    width: float = 4.6
    height: float = 3.1

    @property
    def wide(self) -> bool:
        return self.width > Size.width


def drawn(draw: Draw, ax: Axes | None = None, size: Size | None = None) -> Figure:
    if ax is None:
        size = size or Size()
        ax = Figure((size.width, size.height), layout="constrained").add_subplot()
    ax.spines[["top", "right", "left"]].set_visible(False)
    ax.spines["bottom"].set_color(MUTED)
    ax.tick_params(colors=MUTED, labelsize=TYPE, length=0, pad=4)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    ax.set_axisbelow(True)
    draw(ax)
    figure = ax.get_figure(root=True)
    assert figure is not None
    return figure


def finish(ax: Axes, x: str, y: str = "", grid: str = "y") -> None:
    ax.set_xlabel(literal(x, 60), color=INK, fontsize=10)
    lines = textwrap.wrap(shortened(y, 60), LONGEST_UPRIGHT)
    ax.set_ylabel("\n".join(literal(each, 60) for each in lines), color=INK, fontsize=10)
    (ax.yaxis if grid == "y" else ax.xaxis).grid(color=RULE, linewidth=0.8)
    if labels := ax.get_legend_handles_labels()[1]:
        ax.legend(ncols=max(1, 48 // (4 + max(map(len, labels)))), fontsize=TYPE, labelcolor=INK, **LEGEND)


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


def legend_label(text: str) -> str:
    """matplotlib leaves out of a legend any label that starts with an underscore."""
    return literal(re.sub("^_", " _", text))


def inline_svg(draw: Draw, size: Size) -> str:
    """The figure as an element of a page, whose text stays text and takes the page's font."""
    buffer = io.StringIO()
    with _plain_style(own_letters=False):
        unsigned = dict.fromkeys(["Creator", "Date", "Format", "Type"])
        _laid_out(draw, size).savefig(buffer, format="svg", metadata=unsigned)
    svg = buffer.getvalue()
    svg = re.sub(r"<svg [^>]*?(viewBox=\"[^\"]*\")[^>]*>", r"<svg \1>", svg[svg.index("<svg") :], count=1)
    return re.sub(r"<g id=\"[^\"]*\"", "<g", re.sub(r"<style.*?</style>", "", svg, count=1, flags=re.DOTALL))


def save(draw: Draw, size: Size, files: Mapping[str, Path | BinaryIO], footer: str = "") -> None:
    """Write a file of each format: "pdf" and "svg" with text that can be edited, or "png" for print."""
    with _plain_style():
        figure = _laid_out(draw, size, footer)
        for kind, file in files.items():
            figure.savefig(file, format=kind, dpi=270, metadata=UNDATED.get(kind))


def save_pages(draws: Iterable[Draw], size: Size, path: Path) -> None:
    with _plain_style(), PdfPages(path, metadata=UNDATED["pdf"]) as pages:
        for draw in draws:
            pages.savefig(drawn(draw, size=size))


@contextmanager
def _plain_style(own_letters: bool = True) -> Iterator[None]:
    """matplotlib's defaults, whatever the user's are. A file with its `own_letters` needs a font for them."""
    installed = {font.name for font in fontManager.ttflist}
    style: Any = {key: value for key, value in matplotlib.rcParamsDefault.items() if key != "backend"}
    style |= {"svg.fonttype": "none", "svg.hashsalt": "cutorch", "pdf.fonttype": 42, "axes.titley": 1.0}
    style |= {"axes.formatter.useoffset": False, "axes.formatter.limits": (-9, 12)}
    style["font.family"] = ["sans-serif", *filter(installed.__contains__, WIDE_SCRIPTS)]
    with matplotlib.rc_context(style), warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", "Glyph .* missing from|Matplotlib currently does not support")
        yield
    if own_letters and any("Glyph" in str(complaint.message) for complaint in caught):
        warn(
            "fonts",
            "No installed font has all the letters of a figure, so a PDF or a Word file shows some as boxes. "
            "Use the SVG files that export=True writes, whose text is drawn by the program that opens them.",
        )


def _laid_out(draw: Draw, size: Size, footer: str = "") -> Figure:
    """The figure, made taller by a line of small print if it has a `footer`."""
    lines = [literal(line, len(line)) for line in textwrap.wrap(footer, int(16 * size.width))]
    figure = drawn(draw, size=Size(size.width, size.height + len(lines) * LINE / INCH))
    if lines:
        figure.supxlabel("\n".join(lines), x=0.01, ha="left", color=MUTED, fontsize=7.5)
    return figure
