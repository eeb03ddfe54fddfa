"""The kinds of cell that tables share: rounded for the page, and in full for a CSV."""

import pandas as pd

from cutorch.core.estimands import Target
from cutorch.report import numerals
from cutorch.report.document import ENDS, Cell
from cutorch.report.privacy import HIDDEN, masked
from cutorch.report.wording import Wording


def outcome(target: Target, words: Wording, unit: bool = True, primary: bool = False) -> Cell:
    text = words.heading(target)
    about = {"name": target.name} | ({"unit": words.unit(target.estimand)} if unit else {})
    about |= {"plan": "primary"} if primary else {}
    small = " · ".join([f"in {words.unit(target.estimand)}"] * unit + ["primary"] * primary)
    return Cell(text, small, {"": text, **about}, "strong" if primary else "")


def effect(target: Target, row: pd.Series, style: str = "strong") -> Cell:
    return Cell(*numerals.digits(target, row), _with_ends(numerals.scale(target.estimand), row), style)


def withheld(cell: Cell) -> Cell:
    """A dash for the reader, though the file keeps the numbers."""
    return Cell(numerals.NONE, values=cell.values)


def effects(target: Target, table: pd.DataFrame) -> list[Cell]:
    return [effect(target, row) for _, row in table.iterrows()]


def ratio(row: pd.Series) -> Cell:
    return Cell(*numerals.ratio_digits(row), _with_ends(1, row), "strong")


def level(target: Target, row: pd.Series, words: Wording, small: str = "") -> Cell:
    """A world's mean, over its interval if it has one."""
    if not small and row.reindex(ENDS).notna().all():
        small = " to ".join(words.level(target, row[end]).removesuffix("%") for end in ENDS)
    return Cell(words.level(target, row["estimate"]), small, _with_ends(numerals.scale(target.estimand), row))


def number(value: float, places: int, suffix: str = "") -> Cell:
    text = numerals.figure(value, places)
    return Cell(text if text == numerals.NONE else text + suffix, values={"": float(value)})


def count(value: float) -> Cell:
    return Cell(numerals.count(value), values={"": int(value) if value == int(value) else float(value)})


def patients(value: float, hidden: bool = False) -> Cell:
    value = float(masked(value, hidden))
    return Cell(HIDDEN, values={"": value}) if pd.isna(value) else count(value)


def share(value: float) -> Cell:
    return Cell(numerals.percent(value), values={"%": 100 * float(value)})


def p_value(value: float, small: str = "") -> Cell:
    return Cell(numerals.p_value(value), small, {"": float(value)})


def _with_ends(scale: float, row: pd.Series) -> dict[str, float]:
    columns = {"": "estimate"} | {end: end for end in ENDS if end in row}
    return {suffix: scale * float(row[column]) for suffix, column in columns.items()}
