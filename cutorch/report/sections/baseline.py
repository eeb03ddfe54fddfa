"""Table 1: the covariates in each arm, as they were seen and after weighting."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from cutorch.data.covariates.precision import in_double
from cutorch.inference.covariates import is_category
from cutorch.inference.populations import Population
from cutorch.report import cells
from cutorch.report.document import Cell, Table
from cutorch.report.labels import capital
from cutorch.report.numerals import NONE, count, figure, places_for
from cutorch.report.printed import Printed
from cutorch.report.wording import Wording
from cutorch.stats.clusters import effective_size

SMALL = 0.1
SIDE_BY_SIDE = 2
"""With more arms than this, the weighted columns do not fit beside the others."""


class Line(NamedTuple):
    """One characteristic's cells: for all, each arm and their SMD; then the arms and SMD after weighting."""

    name: str
    seen: list[Cell]
    weighted: list[Cell]


def table_one(population: Population, words: Wording) -> list[Table]:
    cohort = population.cross_fitted.cohort
    arms = [np.flatnonzero(cohort.arm == arm) for arm in range(cohort.arms)]
    weights = [population.arm_weight[rows] for rows in arms]
    names = [*map(capital, words.groups), "SMD"]
    seen = [[Cell("Patients"), cells.count(len(cohort)), *(cells.count(len(rows)) for rows in arms), Cell()]]
    weighted = [[Cell("Patients"), *(cells.count(round(effective_size(each))) for each in weights), Cell()]]
    for _, column in cohort.covariates.items():
        for line in _lines(column, words.printed, arms, weights):
            seen.append([Cell(line.name), *line.seen])
            weighted.append([Cell(line.name), *line.weighted])
    title, columns = "Table 1. The patients at baseline", ["Characteristic", "All", *names]
    note = (
        "Numbers are mean (SD), with median (quartiles) beneath; or count (percentage of the known values). "
        "SMD, the standardised mean difference, is "
        + ("that between the arms" if cohort.arms == 2 else "the largest between two arms")
        + ", in unweighted standard deviations; under 0.1 is small. "
        + _balance(seen, "Before")
    )
    if not any(np.ptp(each) for each in weights):
        note += " All the patients of an arm have the same weight, so weighting changes nothing."
        return [Table("table_1", title, columns, seen, note)]
    whom = "everyone" if population.name == "all" else "the overlap population"
    how = (
        f" Weighting makes each arm resemble {whom}{', with the sample weights' if cohort.weighted else ''}; "
        f"“Patients” is then the effective number. {_balance(weighted, 'After')}"
    )
    if cohort.arms > SIDE_BY_SIDE:
        after = "Table 1, after weighting", [columns[0], *names], weighted, how.strip()
        return [Table("table_1", title, columns, seen, note), Table("table_1_weighted", *after, folded=True)]
    over = ["", *["Before weighting"] * (len(names) + 1), *["After weighting"] * len(names)]
    rows = [before + after[1:] for before, after in zip(seen, weighted, strict=True)]
    return [Table("table_1", title, [*columns, *names], rows, note + how, over)]


def _balance(rows: Sequence[Sequence[Cell]], when: str) -> str:
    """How many rows are unbalanced, and the worst of them."""
    names, values = [row[0].text for row in rows[1:]], [abs(row[-1].values[""]) for row in rows[1:]]
    gaps = pd.Series(values, names, float).dropna()
    if gaps.empty:
        return ""
    return (
        f"{when} weighting, {(gaps > SMALL).sum()} of {len(gaps)} exceed {SMALL}, and the largest is "
        f"{figure(gaps.max(), 2)} (“{gaps.idxmax()}”)."
    )


def _lines(
    column: pd.Series, printed: Printed, arms: Sequence[np.ndarray], weights: Sequence[np.ndarray]
) -> Iterator[Line]:
    """A number is counted by its values if it has only two, or if they have names."""
    name, missing = printed.column(column.name), column.isna().to_numpy()
    named = printed.levels.get(str(column.name), {})

    def by_level(levels: Iterable[object], codes: np.ndarray) -> list[Line]:
        return list(
            _shares([f"{name}: {printed.level(column.name, each)}" for each in levels], codes, arms, weights)
        )

    if is_category(column):
        yield from by_level(column.cat.categories, column.cat.codes.to_numpy())
    elif not missing.all():
        values = column.to_numpy(np.float64)
        low, high = np.nanmin(values), np.nanmax(values)
        if named or ((values == low) | (values == high) | missing).all():
            codes, levels = pd.factorize(in_double(column).to_numpy(), sort=True)
            lines = by_level(levels, codes)
            yield from lines[-1:] if list(levels) == [0, 1] and "0" not in named else lines
        else:
            yield _moments(name, values, arms, weights)
    if missing.any():
        yield list(_shares(["", f"{name}: missing"], missing.astype(int), arms, weights))[-1]


def _shares(
    labels: Sequence[str], codes: np.ndarray, arms: Sequence[np.ndarray], weights: Sequence[np.ndarray]
) -> Iterator[Line]:
    """A line for each code that occurs; −1 is missing."""
    shifted = [codes[rows].astype(int) + 1 for rows in arms]
    counts = np.array([np.bincount(each, minlength=len(labels) + 1)[1:] for each in shifted])
    counts = np.vstack([counts.sum(0), counts])
    masses = np.array([np.bincount(*each, len(labels) + 1) for each in zip(shifted, weights, strict=True)])
    with np.errstate(invalid="ignore"):
        shares, weighted = (each / each.sum(1, keepdims=True) for each in (counts, masses[:, 1:]))
    for code in np.flatnonzero(counts[0]).tolist():
        seen = [
            _cell(f"{count(size)} ({figure(100 * share, 1)})", "", {"n": int(size), "%": 100 * share})
            for size, share in zip(counts[:, code], shares[:, code], strict=True)
        ]
        after = [_cell(f"{figure(100 * share, 1)}%", "", {"%": 100 * share}) for share in weighted[:, code]]
        variances = shares[1:, code] * (1 - shares[1:, code])
        seen.append(_difference(shares[1:, code], variances))
        yield Line(labels[code], seen, [*after, _difference(weighted[:, code], variances)])


def _moments(
    name: str, values: np.ndarray, arms: Sequence[np.ndarray], weights: Sequence[np.ndarray]
) -> Line:
    known = ~np.isnan(values)
    groups = [values[known], *(values[rows][known[rows]] for rows in arms)]
    seen = [_mean_and_deviation(each, np.ones(len(each))) for each in groups]
    after = [
        _mean_and_deviation(each, weight[known[rows]])
        for each, weight, rows in zip(groups[1:], weights, arms, strict=True)
    ]
    places = places_for(max(seen[0][1], abs(seen[0][0]) / 10))

    def cell(moments: tuple[float, float], group: np.ndarray | None = None) -> Cell:
        text = "{} ({})".format(*(figure(each, places) for each in moments))
        held = dict(zip(("mean", "SD"), moments, strict=True))
        if group is None or not len(group):
            return _cell(text, "", held)
        quartiles = dict(zip(("median", "Q1", "Q3"), np.quantile(group, [0.5, 0.25, 0.75]), strict=True))
        shown = (figure(each, 0 if each == round(each) else places) for each in quartiles.values())
        return _cell(text, "{} ({} to {})".format(*shown), held | quartiles)

    means, deviations = np.array(seen[1:]).T
    before = [*map(cell, seen, groups), _difference(means, deviations**2)]
    return Line(name, before, [*map(cell, after), _difference(np.array(after)[:, 0], deviations**2)])


def _mean_and_deviation(values: np.ndarray, weight: np.ndarray) -> tuple[float, float]:
    """With equal weights, the usual deviation that divides by n − 1."""
    if not weight.sum():
        return np.nan, np.nan
    share = weight / weight.sum()
    mean, correction = share @ values, 1 - share @ share
    return mean, np.sqrt(share @ (values - mean) ** 2 / correction) if correction > 0 else np.nan


def _difference(means: np.ndarray, variances: np.ndarray) -> Cell:
    """Standardised by the mean of the two arms' variances; with two arms it keeps its sign."""
    gaps, spreads = means[:, None] - means, np.sqrt((variances[:, None] + variances) / 2)
    with np.errstate(divide="ignore", invalid="ignore"):
        standardised = np.where(gaps == 0, 0, gaps / spreads)
    return cells.number(standardised[1, 0] if len(means) == 2 else standardised.max(), 2)


def _cell(text: str, small: str, values: dict[str, float]) -> Cell:
    """A CSV holds the text, ready to paste, and then the numbers in full."""
    text = NONE if text.startswith(NONE) else text
    return Cell(text, small, {"": text, **values})
