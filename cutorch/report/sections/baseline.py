"""Table 1: the covariates in each arm, as they were seen and after weighting."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from cutorch.data import Cohort
from cutorch.data.covariates.precision import in_double
from cutorch.inference.covariates import is_category
from cutorch.inference.populations import Population
from cutorch.report import cells
from cutorch.report.document import Cell, Table
from cutorch.report.labels import capital, listed
from cutorch.report.numerals import NONE, count, figure, places_for
from cutorch.report.printed import Printed
from cutorch.report.privacy import HIDDEN, RARE, few, pooled_and_hidden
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
        for line in _lines(column, words.printed, cohort.arm, population.arm_weight):
            seen.append([Cell(line.name), *line.seen])
            weighted.append([Cell(line.name), *line.weighted])
    title, columns = "Table 1. The patients at baseline", ["Characteristic", "All", *names]
    note = (
        "Numbers are mean (SD), with median (quartiles) beneath; or count (percentage of the known values, "
        "or of all if the missing are hidden). "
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


def hidden_groups(cohort: Cohort, groups: Mapping[str, np.ndarray]) -> np.ndarray:
    """A mask of the groups whose sizes Table 1 would not give by arm."""
    counts = np.array([np.bincount(cohort.arm[rows], minlength=cohort.arms) for rows in groups.values()])
    rest = np.bincount(cohort.arm) - counts.sum(0)
    return np.logical_or(*pooled_and_hidden(np.vstack([counts, rest])))[:-1]


def shown_features(cohort: Cohort) -> set[str]:
    """The encoded features whose gap between the arms gives away no count that Table 1 hides."""
    shown = set()
    for name, column in cohort.covariates.items():
        levels, codes = _levels(column, False)
        hidden = np.logical_or(*pooled_and_hidden(_by_arm(codes, cohort.arm, len(levels) + 1)))
        features = [*(f"{name} = {level}" for level in levels), f"{name} missing"]
        shown |= {feature for feature, hide in zip(features, hidden, strict=True) if not hide}
        if not (hidden[:-1].any() if levels != [None] else _sparse(column.to_numpy(float), cohort.arm).any()):
            shown.add(str(name))
    return shown


def _levels(column: pd.Series, named: bool) -> tuple[list[object], np.ndarray]:
    """A column's levels and each row's position among them, with the missing last.

    A number has levels if it has only two values, or if they are `named`. Any other has the one level None.
    """
    missing = column.isna().to_numpy()
    if is_category(column):
        levels, codes = list(column.cat.categories), column.cat.codes.to_numpy(int)
    elif named or (column.isin([column.min(), column.max()]) | missing).all():
        codes, values = pd.factorize(in_double(column).to_numpy(), sort=True)
        levels = list(values)
    else:
        levels, codes = [None], np.zeros(len(column), int)
    return levels, np.where(missing, len(levels), codes)


def _by_arm(codes: np.ndarray, arm: np.ndarray, levels: int, weight: np.ndarray | None = None) -> np.ndarray:
    """The rows, or their weights, by level and arm."""
    arms = arm.max() + 1
    return np.bincount(codes * arms + arm, weight, levels * arms).reshape(levels, arms)


def _sparse(values: np.ndarray, arm: np.ndarray) -> np.ndarray:
    """For all and for each arm, whether so few have a value, or an unusual one, that a mean would tell it."""
    known = ~np.isnan(values)
    groups = [values[known], *(values[known & (arm == each)] for each in range(arm.max() + 1))]
    return np.array(
        [len(each) > 0 and (few(len(each)) or few((each != np.median(each)).sum())) for each in groups]
    )


def _lines(column: pd.Series, printed: Printed, arm: np.ndarray, weight: np.ndarray) -> Iterator[Line]:
    """A covariate's lines. Levels of few patients share one line, and it names none of them."""
    name, named = printed.column(column.name), printed.levels.get(str(column.name), {})
    levels, codes = _levels(column, bool(named))
    counts, masses = (_by_arm(codes, arm, len(levels) + 1, each) for each in (None, weight))
    (pooled, hidden), totals = pooled_and_hidden(counts), counts.sum(1)
    labels = [
        RARE if few(total) else printed.level(column.name, level)
        for level, total in zip(levels, totals, strict=False)
    ]
    labels.append("missing")
    groups = [[each] for each in np.flatnonzero(~pooled & (totals > 0))]
    if levels == [None]:
        yield _moments(name, column.to_numpy(np.float64), arm, weight)
        groups = [[1]] if totals[1] else []
    elif pool := list(np.flatnonzero(pooled & (totals > 0))):
        groups.append(pool)
    elif levels == [0, 1] and not is_category(column) and "0" not in named:
        groups = groups[1:]
    for group in groups:
        label = f"{name}: {listed(list(dict.fromkeys(labels[each] for each in group)), 'or')}"
        among = slice(None) if pooled[-1] or hidden[-1] or group == [len(levels)] else slice(-1)
        line = _shares(
            label, counts[group].sum(0), counts[among].sum(0), masses[group].sum(0), masses[among].sum(0)
        )
        alone = levels == [None] and pooled.any()
        yield _hidden(line, alone) if alone or hidden[group].any() else line


def _hidden(line: Line, wholly: bool) -> Line:
    """The line without its arms, and perhaps without its value for all."""
    gone, none = Cell(HIDDEN), cells.number(np.nan, 2)
    arms = [*[gone] * (len(line.weighted) - 1), none]
    return Line(line.name, [gone if wholly else line.seen[0], *arms], arms)


def _shares(label: str, counts: np.ndarray, sizes: np.ndarray, mass: np.ndarray, masses: np.ndarray) -> Line:
    """A level's line, from its `counts` among `sizes` in each arm, and the same with weights."""
    counts, sizes = np.r_[counts.sum(), counts], np.r_[sizes.sum(), sizes]
    with np.errstate(invalid="ignore"):
        shares, weighted = counts / sizes, mass / masses
    seen = [
        _cell(f"{count(size)} ({figure(100 * share, 1)})", "", {"n": int(size), "%": 100 * share})
        for size, share in zip(counts, shares, strict=True)
    ]
    after = [_cell(f"{figure(100 * share, 1)}%", "", {"%": 100 * share}) for share in weighted]
    variances = shares[1:] * (1 - shares[1:])
    return Line(
        label, [*seen, _difference(shares[1:], variances)], [*after, _difference(weighted, variances)]
    )


def _moments(name: str, values: np.ndarray, arm: np.ndarray, weight: np.ndarray) -> Line:
    arms = [np.flatnonzero(arm == each) for each in range(arm.max() + 1)]
    weights, sparse = [weight[rows] for rows in arms], _sparse(values, arm)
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
        quartiles = dict(
            zip(("median", "Q1", "Q3"), np.quantile(group, [0.5, 0.25, 0.75]).round(places), strict=True)
        )
        shown = (figure(each, 0 if each == round(each) else places) for each in quartiles.values())
        return _cell(text, "{} ({} to {})".format(*shown), held | quartiles)

    means, deviations = np.array(seen[1:]).T
    before = [*map(cell, seen, groups), _difference(means, deviations**2)]
    line = Line(name, before, [*map(cell, after), _difference(np.array(after)[:, 0], deviations**2)])
    return _hidden(line, sparse[0]) if sparse.any() else line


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
