"""Codes that mean missing: those that the analyst declares, and those that look as if they should be."""

from collections.abc import Hashable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype, is_list_like, is_scalar

from cutorch.core.errors import InputError
from cutorch.core.findings import warn, with_fix
from cutorch.core.wording import SHOWN, counted, listed
from cutorch.io.cells import Labels, holds_numbers, key_of, label_of, number_of, numbers_in
from cutorch.io.columns import as_list, find_columns
from cutorch.io.vocabulary import means_missing

Codes = dict[str, tuple[str, ...]]
"""By the name of a column, the `key_of` each code."""

_REPEATED = {int(digit * length) for length in range(2, 10) for digit in "6789"} - {66}
_NINES = [10**length - less for length in range(2, 10) for less in (1, 2, 3, 4, 5)]
HIGH = frozenset([7, 8, 9, 9.9, 9.99, 99.9, 99.99, 999.9, 999.99, 9999.9, *_REPEATED, *_NINES])
LOW = frozenset([-1, -2, -3, -4, -5, -6, -100, -1000, *(-code for code in HIGH)])
"""The codes of surveys and registries, which lie above or below a column's real values."""
CHANCE = 1e-4  # That a tail which thins out would pile up so far from the rest.
WIDE = 4  # Empty steps of the scale, which make a gap however thin the tail.
WORDS = 30  # Of a column of numbers: those that are looked up. Stata has 27 codes for missing.
VECTORS = 2_000  # Of a column of arrays: those that are searched for codes.
MATTERS = 0.01  # Of the rows. Fewer are pulled in with other far values, and cannot move an average.


def declared_codes(missing: Any, columns: pd.Index, covariates: Sequence[Hashable]) -> Codes:
    """From a list for all covariates, or a dict by column."""
    if isinstance(missing, Mapping):
        given = dict(zip(find_columns(columns, missing), missing.values(), strict=True))
    else:
        given = dict.fromkeys(covariates, missing)
    codes = {str(label): as_list(each) for label, each in given.items()}
    if any(is_list_like(code) for each in codes.values() for code in each):
        raise InputError(f"missing is {missing!r}. Give a list of codes, or a dict of such lists by column.")
    return {name: tuple(key_of(label_of(code)) for code in each) for name, each in codes.items() if each}


def without_codes(column: pd.Series, codes: Sequence[str]) -> pd.Series:
    """The column, empty where it held a code."""
    if not codes:
        return column
    if holds_numbers(column):
        numbers = numbers_in(column)
        coded = np.isin(numbers.to_numpy(), [number_of(code) for code in codes])
        return numbers.mask(coded) if coded.any() else column
    if column.dtype.kind == "O" and infer_dtype(column) not in ("string", "categorical"):
        cells = [_cell_without(cell, codes) for cell in column]
        return pd.Series(cells, column.index, object, column.name)
    labels = Labels.of(column)
    return column.mask(labels.spread([key in codes for key in labels.keys], False))


def _cell_without(cell: Any, codes: Sequence[str]) -> Any:
    """None for a code, and a vector with NaN for its codes. A picture or any other object stays as it is."""
    if is_scalar(cell):
        return None if key_of(label_of(cell)) in codes else cell
    if (vector := _vector(cell)) is None:
        return cell
    numbers = np.array([number_of(code) for code in codes], np.result_type(vector, np.float32))
    return np.where(coded, np.nan, vector) if (coded := np.isin(vector, numbers)).any() else cell


def _vector(cell: Any) -> np.ndarray | None:
    """The cell as a flat array of numbers, if it is one."""
    if isinstance(cell, list | tuple):
        flat = all(isinstance(item, Real) for item in cell)
    else:
        flat = getattr(cell, "ndim", 0) == 1 and not getattr(cell, "requires_grad", False)
    return vector if flat and (vector := np.asarray(cell)).dtype.kind in "iuf" else None


def words_for_missing(column: pd.Series, labels: Labels, fewest: int = 1) -> dict[str, Any]:
    """The advice for words that mean missing, such as "--" or "Unknown", in at least `fewest` rows each."""
    places = np.flatnonzero(np.isnan(labels.quantities) & (labels.counts >= fewest))
    words = [labels.spellings[at][0] for at in places[:WORDS]]
    if codes := [each for each in words if means_missing(each)]:
        return {"fix": {"missing": {str(column.name): codes}}, "when": "For those that mean missing"}
    return {}


def unknown_labels(labels: Labels) -> list[str]:
    """The labels of a role that say that it is not known: "Not reported", or a 9 far from the other codes."""
    below = max((each for each in labels.numbers if each == each and each not in HIGH), default=np.inf)
    return [
        name
        for name, number in zip(labels.names, labels.numbers, strict=True)
        if (number in HIGH and below < number / 2 + 1)
        or (number in LOW and number < -1)
        or means_missing(name)
    ]


def warn_of_undeclared(tables: Sequence[pd.DataFrame], raw: pd.DataFrame, declared: Codes) -> None:
    """Name the codes that are read as quantities, with the setting that declares them all.

    In the `raw` columns even one matters, since an encoder does not pull in far values.
    """
    found, where, ranges, matters = dict[str, list[str]](), [], [], False
    for table in (*tables, raw):
        for name, column in table.items():
            if codes := likely_codes(values := _numbers(column)):
                coded = np.isin(values, codes)
                matters |= table is raw or bool(coded.mean() >= MATTERS)
                found[str(name)] = list(map(label_of, codes))
                where.append(f"column {name!r} is {listed(codes)} in {counted(int(coded.sum()), 'cell')}")
                rest = values[~coded]
                ranges.append(f"{name!r} is otherwise from {np.nanmin(rest):.6g} to {np.nanmax(rest):.6g}")
    if where:
        more = f"; and likewise {counted(len(where) - SHOWN, 'more column')}" if len(where) > SHOWN else ""
        warn(
            "missing_codes" if matters else "far_values",
            "Some values look like codes for missing, and are read as quantities: "
            f"{'; '.join(where[:SHOWN])}{more}.",
            found,
            fix=with_fix({"missing": declared}, {"missing": found}),
            when="If they are codes",
            private=f"{'; '.join(ranges[:SHOWN])}.",
        )


def _numbers(column: pd.Series) -> np.ndarray:
    """The column's numbers, or the items of some of its vectors; none if it holds neither."""
    if holds_numbers(column):
        return column.to_numpy(float, na_value=np.nan)
    cells = column.iloc[:: 1 + len(column) // VECTORS] if column.dtype == object else ()
    return np.concatenate([np.empty(0), *(vector for vector in map(_vector, cells) if vector is not None)])


def likely_codes(values: np.ndarray) -> list[float]:
    """The usual codes, where several rows hold them and a gap parts them from the other values."""
    if not len(values) or (np.fmax.reduce(values) not in HIGH and np.fmin.reduce(values) not in LOW):
        return []
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    high = _codes_at_end(distinct, counts, HIGH)
    end = len(distinct) - high
    low = _codes_at_end(distinct[:end][::-1], counts[:end][::-1], LOW)
    return [*distinct[:low].tolist(), *distinct[end:].tolist()]


def _codes_at_end(distinct: np.ndarray, counts: np.ndarray, usual: frozenset[float]) -> int:
    """How many of the last distinct values are codes."""
    found = 0
    for size in range(1, len(distinct) - 1):
        rest, code = distinct[:-size], distinct[-size]
        if code not in usual:
            break
        # 97, 98 and 99 stand or fall together.
        near = np.abs(distinct[-size:] - code) <= 2
        step = np.median(np.abs(np.diff(rest[-6:])))
        skipped = max(abs(code - rest[-1]) / step - 1, 0)
        share = near.sum() / (near.sum() + skipped)
        # A cap, such as 99 for all who are older, piles up too; in a thin tail, a step or two may be empty.
        gap = skipped >= WIDE or np.exp(-skipped * counts[:-size][-5:].mean()) < CHANCE / 10
        if gap and share ** counts[-size:][near].sum() < CHANCE and _could_end_in(code, rest):
            found = size
    return found


def _could_end_in(code: float, rest: np.ndarray) -> bool:
    """A small number is a code only after a scale such as 1, 2, 3, or below what is never negative."""
    if code in (7, 8, 9):
        scale = rest[rest >= 0]
        return len(scale) > 1 and scale[0] in (0, 1) and bool((np.diff(scale) == 1).all())
    return not -7 < code < 0 or rest[-1] >= 0
