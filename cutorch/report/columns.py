"""The kinds of column that tables share. Each holds its numbers in full, and a format that rounds them."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cutorch.core.estimands import Target
from cutorch.report import numerals
from cutorch.report.document import ENDS, Cell, Column
from cutorch.report.numerals import NONE, figure
from cutorch.report.privacy import HIDDEN, masked
from cutorch.report.wording import Wording


def plain(name: str, values: Iterable[Any], form: Callable[[Any], str], style: str = "") -> Column:
    """A column of one value a row, which `form` puts into words."""
    return Column(name, pd.DataFrame({"": list(values)}), lambda row: Cell(form(row[""]), style=style))


def text(name: str, texts: Iterable[str], style: str = "") -> Column:
    return plain(name, texts, str, style)


def numbers(name: str, values: Iterable[float], places: int, suffix: str = "") -> Column:
    return plain(name, values, lambda value: NONE if pd.isna(value) else figure(value, places) + suffix)


def patients(name: str, counts: Any, hidden: Any = False) -> Column:
    """Counts of patients, without those that are small, NaN or marked as `hidden`."""
    return plain(name, masked(np.asarray(counts, float), hidden), count_or_hidden)


def count_or_hidden(value: float) -> str:
    return HIDDEN if pd.isna(value) else numerals.count(value)


def shares(name: str, values: Iterable[float]) -> Column:
    data = pd.DataFrame({"%": [100 * float(share) for share in values]})
    return Column(name, data, lambda row: Cell(numerals.percent(row["%"] / 100)))


def p_values(name: str, values: Iterable[float]) -> Column:
    return plain(name, values, numerals.p_value)


def outcomes(targets: Sequence[Target], words: Wording, planned: Collection[Target] = ()) -> Column:
    """The heading of each target's row, with its name and its unit."""
    rows = [(words.heading(target), target.name, words.unit(target.estimand)) for target in targets]
    data = pd.DataFrame(rows, columns=["", "name", "unit"])
    if planned:
        data["plan"] = ["primary" if target in planned else None for target in targets]

    def cell(row: pd.Series) -> Cell:
        primary = row.get("plan") == "primary"
        return Cell(row[""], f"in {row['unit']}" + " · primary" * primary, "strong" * primary)

    return Column("Outcome", data, cell)


def estimates(name: str, table: pd.DataFrame, form: Callable[[pd.Series], tuple[str, str]]) -> Column:
    """Each `estimate` of a table, over its interval."""
    data = table[["estimate", *ENDS]].astype(float).rename(columns={"estimate": ""})
    return Column(name, data, lambda row: Cell(*form(row.rename({"": "estimate"})), "strong"))


def decimal(name: str, table: pd.DataFrame) -> Column:
    """Numbers with no unit, such as slopes."""
    return estimates(name, table, numerals.two_places)


def ratios(name: str, table: pd.DataFrame) -> Column:
    return estimates(name, table, numerals.ratio_digits)


def effects(name: str, targets: Target | Sequence[Target], table: pd.DataFrame) -> Column:
    """One target's effect in each row of the table; or the rows that are named after several targets."""
    if isinstance(targets, Target):
        targets = [targets] * len(table)
    else:
        table = table.loc[[target.name for target in targets]]
    shown = _scaled(targets, table)
    return estimates(name, shown, lambda row: numerals.effect_digits(numerals.decimals(_target(row)), row))


def levels(name: str, targets: Sequence[Target], table: pd.DataFrame, world: int) -> Column:
    """For each target, a world's mean over its interval. A separable effect's names the world instead."""

    def cell(row: pd.Series) -> Cell:
        target, ends = _target(row), row[list(ENDS)]
        interval = " to ".join(figure(end, numerals.decimals(target)) for end in ends) * (not ends.hasnans)
        small = f"world {target.estimand.worlds[world]}" if target.estimand.separable else interval
        return Cell(numerals.level(target, row[""]), small)

    return Column(name, _scaled(targets, table).rename(columns={"estimate": ""}), cell)


def restyled(column: Column, change: Callable[[Cell, Any], Cell]) -> Column:
    """The column, with each cell changed in the light of its row's label."""
    form = column.format
    assert form is not None
    return replace(column, format=lambda row: change(form(row), row.name))


def _scaled(targets: Sequence[Target], table: pd.DataFrame) -> pd.DataFrame:
    """The estimates and their ends as they are shown, indexed by the targets themselves."""
    factors = np.array([numerals.scale(target.estimand) for target in targets])
    return table[["estimate", *ENDS]].mul(factors, axis=0).set_axis(pd.Index(list(targets)))


def _target(row: pd.Series) -> Target:
    assert isinstance(row.name, Target)
    return row.name
