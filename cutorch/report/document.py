"""What a report is made of. The page, the Word file, the export and `tables()` render the same blocks.

A section, a table or a figure is built from its data and from what its texts are `about`. Its title, note and
other texts are then filled in from `texts`, by its name.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from cutorch.report import privacy
from cutorch.report.canvas import Draw, Size

ENDS = ("lower", "upper")
MOST_ROWS, FIRST_ROWS = 150, 24
"""A table of more than the most rows prints only its first: the rest are for the export."""


class Cell(NamedTuple):
    """What a reader sees of a value: `text` over a `small` second line, in the page's class `style`."""

    text: str = ""
    small: str = ""
    style: str = ""


@dataclass(frozen=True)
class Column:
    """A column of a table, as data with a format.

    Attributes:
        data: The values under "", and beside them any parts, such as "lower" and "upper".
        format: Makes a row of `data` into a cell. None if the column is only exported.
    """

    name: str
    data: pd.DataFrame
    format: Callable[[pd.Series], Cell] | None

    def cells(self, most: int | None = None) -> list[Cell]:
        return [self.format(row) for _, row in self.data.iloc[:most].iterrows()] if self.format else []


class Grid(NamedTuple):
    """A table as it is printed."""

    headings: list[Cell]
    rows: list[list[Cell]]
    note: str


@dataclass(frozen=True)
class Table:
    """A table, whose first column heads its rows.

    Attributes:
        name: Of its file.
        layout: "full"; "half", to share a desk's width; "folded" until it is clicked; or "unprinted".
        population: Whom its numbers are about.
    """

    name: str
    columns: Sequence[Column]
    about: Mapping[str, Any] = field(default_factory=dict)
    title: str = ""
    note: str = ""
    layout: str = "full"
    population: str = ""

    def frame(self) -> pd.DataFrame:
        """The data, unrounded: the columns with their intervals, and then their other parts."""
        leading, others = list[pd.Series](), list[pd.Series]()
        for place, column in enumerate(self.columns):
            for part, values in column.data.reset_index(drop=True).items():
                side = leading if place == 0 or part in ("", *ENDS) else others
                side.append(values.rename(f"{column.name}, {part}" if part else column.name))
        return pd.concat([*leading, *others], axis=1)

    def grid(self) -> Grid:
        """The formatted cells, with a note of any that are left out or hidden."""
        size, notes = len(self.columns[0].data), [self.note]
        if size > MOST_ROWS:
            notes.insert(0, f"The other {size - FIRST_ROWS:,} rows are only in the exported table.")
            size = FIRST_ROWS
        shown = [column for column in self.columns if column.format]
        cells = [column.cells(size) for column in shown]
        if any(privacy.HIDDEN in cell.text + cell.small for column in cells[1:] for cell in column):
            notes.append(privacy.NOTE)
        headings = [
            Cell(column.name, style="text" * any(cell.style == "text" for cell in own))
            for column, own in zip(shown, cells, strict=True)
        ]
        rows = [list(row) for row in zip(*cells, strict=True)]
        return Grid(headings, rows, " ".join(notes).strip())


@dataclass(frozen=True)
class Plot:
    """A figure. `numbers` are what it draws, in the units of its axes; None if a table has them."""

    name: str
    draw: Draw
    numbers: pd.DataFrame | None = None
    about: Mapping[str, Any] = field(default_factory=dict)
    size: Size = field(default_factory=Size)
    title: str = ""
    note: str = ""
    population: str = ""


class Text(NamedTuple):
    """A paragraph that may open in `strong` type. Its style is a class of the page, such as "alert"."""

    text: str
    style: str = "lead"
    strong: str = ""


class Term(NamedTuple):
    """A question or a name, with its `detail`, which may follow a short `answer`."""

    name: str
    detail: str
    answer: str = ""
    link: str = ""


class Terms(NamedTuple):
    terms: Sequence[Term]
    style: str = "terms"


class Card(NamedTuple):
    """One average effect. `tone` is "benefit", "harm" or "unclear"."""

    title: str
    estimate: str
    unit: str
    interval: str
    lines: Sequence[tuple[str, str]]
    verdict: str
    tone: str


class Lead(NamedTuple):
    """The first screen: a finding in a sentence, its numbers, and how far it can be trusted."""

    label: str
    headline: str
    cards: Sequence[Card]
    terms: Sequence[Term]


Block = Table | Plot | Text | Terms | Lead


@dataclass(frozen=True)
class Section:
    """A part of the page.

    Attributes:
        link: Its name in the menu.
        mark: Whether it was planned, or found after looking.
        brief: What it found, for the top of the page.
        method: How it was made, for the methods paragraph.
        numbers: Those in its sentences that no table has, by what they are.
        population: Whom its tables and figures are about, unless they say otherwise.
    """

    id: str
    blocks: Sequence[Block]
    brief: Sequence[Term] = ()
    numbers: Mapping[str, float] = field(default_factory=dict)
    about: Mapping[str, Any] = field(default_factory=dict)
    link: str = ""
    title: str = ""
    mark: str = ""
    method: str = ""
    population: str = ""


@dataclass(frozen=True)
class Document:
    """A whole report.

    Attributes:
        facts: For the top of the page, such as "619 patients".
        reading: Whom the numbers are about, and what any labels that are mere codes mean.
        accepted: The serious findings that the analyst accepted, in words; empty if there are none.
        main: How many of the sections give the main result. The others are its appendix.
    """

    kind: str
    title: str
    facts: list[str]
    reading: str
    accepted: str
    sections: Sequence[Section]
    main: int

    @property
    def caution(self) -> str:
        """The sentence that marks every file, if anything was accepted."""
        return self.accepted and f"The results rest on serious findings that were accepted: {self.accepted}."

    def exhibits(self) -> Iterator[tuple[Section, Table | Plot]]:
        """Each table and figure, with its section."""
        for section in self.sections:
            yield from ((section, block) for block in section.blocks if isinstance(block, Table | Plot))
