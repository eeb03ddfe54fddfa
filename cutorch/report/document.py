"""What a report is made of. The page, the Word file, the export and `tables()` render the same blocks."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from cutorch.report import privacy
from cutorch.report.canvas import Size

ENDS = ("lower", "upper")
MOST_ROWS, FIRST_ROWS = 150, 24
"""A table of more than the most rows prints only its first: the rest are for the export."""


@dataclass(frozen=True)
class Cell:
    """`text` over a `small` second line.

    Attributes:
        values: What a CSV holds in its place, by the suffix of each column's name; "" is the column itself.
        style: The class that the page gives it.
    """

    text: str = ""
    small: str = ""
    values: Mapping[str, Any] = field(default_factory=dict)
    style: str = ""


@dataclass(frozen=True)
class Table:
    """The first cell of a row is its heading.

    Attributes:
        name: Of its file.
        columns: As its file has them. Those of a released file never change.
        headings: For some of the columns, what a reader sees instead; None if the column is not printed.
        hidden: Whether the whole table is for its file alone.
        over: For each column, a heading that it shares with its neighbours.
        folded: Whether the page shows only the title until it is clicked.
        half: Whether it shares the width of a desk with another block.
        population: Whom its numbers are about, if not those of its section.
    """

    name: str
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    note: str = ""
    over: Sequence[str] = ()
    folded: bool = False
    half: bool = False
    headings: Mapping[str, str | None] = field(default_factory=dict)
    hidden: bool = False
    population: str = ""

    @property
    def caption(self) -> str:
        """The note, with the reason for any count that is hidden."""
        hides = any(privacy.HIDDEN in cell.text + cell.small for row in self.rows for cell in row[1:])
        return f"{self.note} {privacy.NOTE}".strip() if hides else self.note

    def printed(self) -> "Table":
        """What the page and the Word file show of it."""
        headings = [self.headings.get(each, each) for each in self.columns]
        kept = [place for place, each in enumerate(headings) if each is not None]
        rows, note = self.rows, self.caption
        if len(rows) > MOST_ROWS:
            rows = rows[:FIRST_ROWS]
            note = f"The other {len(self.rows) - FIRST_ROWS:,} rows are only in the exported table. {note}"
        return replace(
            self,
            columns=[each for each in headings if each is not None],
            rows=[[row[place] for place in kept] for row in rows],
            note=note.strip(),
            over=self.over and [self.over[place] for place in kept],
            headings={},
        )

    def spans(self) -> list[tuple[str, int]]:
        """Each shared heading, with the number of columns under it."""
        return [(heading, len(list(run))) for heading, run in groupby(self.over)]

    def in_words(self) -> list[bool]:
        """For each column, whether it is set as text, to the left."""
        texts = {place for row in self.rows for place, cell in enumerate(row) if cell.style == "text"}
        return [place in {0, *texts} for place in range(len(self.columns))]

    def frame(self) -> pd.DataFrame:
        """The columns as they are shown, each with its interval; then whatever else the cells hold."""
        headings = [
            f"{above}: {name}" if above else name
            for above, name in zip(self.over or [""] * len(self.columns), self.columns, strict=True)
        ]
        records = [
            {
                (column, suffix): value
                for column, cell in enumerate(row)
                for suffix, value in (cell.values or {"": cell.text}).items()
            }
            for row in self.rows
        ]
        keys = dict.fromkeys(key for record in records for key in record)
        ordered = sorted(keys, key=lambda key: (key[0] > 0 and key[1] not in ("", *ENDS), key[0]))
        names = [headings[column] + (f", {suffix}" if suffix else "") for column, suffix in ordered]
        return pd.DataFrame([[each.get(key) for key in ordered] for each in records], None, names, object)


@dataclass(frozen=True)
class Plot:
    """`numbers` are what it draws, in the units of its axes; None if a table of the report has them."""

    name: str
    title: str
    note: str
    draw: Callable[[Axes], None]
    size: Size = field(default_factory=Size)
    numbers: pd.DataFrame | None = None
    population: str = ""


@dataclass(frozen=True)
class Text:
    """A paragraph, whose `style` is lead, note, prose, heading, reference, clear or alert."""

    text: str
    style: str = "lead"
    strong: str = ""


@dataclass(frozen=True)
class Term:
    """A question or a name, with its `detail`, which may follow a short `answer`."""

    name: str
    detail: str
    answer: str = ""
    link: str = ""


@dataclass(frozen=True)
class Terms:
    terms: Sequence[Term]
    style: str = "terms"
    title: str = ""


@dataclass(frozen=True)
class Card:
    """One average effect. `tone` is "benefit", "harm" or "unclear"."""

    title: str
    estimate: str
    unit: str
    interval: str
    lines: Sequence[tuple[str, str]]
    verdict: str
    tone: str


@dataclass(frozen=True)
class Lead:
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
        population: Whom its tables and figures are about, if not those of the findings.
    """

    id: str
    link: str
    title: str
    blocks: Sequence[Block]
    mark: str = ""
    brief: Sequence[Term] = ()
    method: str = ""
    numbers: Mapping[str, float] = field(default_factory=dict)
    population: str = ""


@dataclass(frozen=True)
class Header:
    """The top of the page.

    Attributes:
        facts: Numbers, with what they count.
        reading: Whom the numbers are about, and what any labels that are mere codes mean.
        accepted: The serious findings that the analyst accepted, in words; empty if there are none.
    """

    kind: str
    title: str
    facts: list[tuple[str, str]]
    reading: str
    accepted: str


@dataclass(frozen=True)
class Document:
    header: Header
    sections: Sequence[Section]
