"""Table 1: the covariates in each arm, as they were seen and after weighting."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cutorch.data import Cohort
from cutorch.data.covariates.precision import in_double
from cutorch.inference.covariates import is_category
from cutorch.report import columns
from cutorch.report.document import Cell, Column, Table
from cutorch.report.labels import capital, listed
from cutorch.report.numerals import NONE, count, figure, places_for
from cutorch.report.printed import Printed
from cutorch.report.privacy import HIDDEN, RARE, few, pooled_and_hidden
from cutorch.report.results import Results
from cutorch.stats.clusters import effective_size

SMALL = 0.1
QUARTILES = {"median": 0.5, "Q1": 0.25, "Q3": 0.75}


class Line(NamedTuple):
    """One characteristic. A group's statistics hold the cell's text under "", ready to paste.

    Attributes:
        groups: The statistics of all patients, of each arm, and of each arm after weighting.
        gaps: The standardised mean difference, before weighting and after.
        places: The decimals of a number.
    """

    name: str
    groups: list[dict[str, Any]]
    gaps: tuple[float, ...]
    places: int = 0

    def hidden(self, wholly: bool) -> "Line":
        """The line without its arms, and perhaps without its statistics for all."""
        kept = [] if wholly else self.groups[:1]
        groups = kept + [{"": HIDDEN}] * (len(self.groups) - len(kept))
        return self._replace(groups=groups, gaps=(np.nan, np.nan))


def table_one(results: Results) -> list[Table]:
    """One table; or two, where the weighted columns of more than two arms would not fit beside the others."""
    cohort, words, weight = results.cohort, results.words, results.population.arm_weight
    weights = [weight[cohort.arm == arm] for arm in range(cohort.arms)]
    sizes = [len(cohort), *map(len, weights), *(round(effective_size(own)) for own in weights)]
    lines = [Line("Patients", [{"": size} for size in sizes], (np.nan, np.nan))]
    for _, column in cohort.covariates.items():
        lines += _lines(column, words.printed, cohort.arm, weight)
    gaps = pd.DataFrame([line.gaps for line in lines], [line.name for line in lines])
    names, weighted = columns.text("Characteristic", gaps.index), any(np.ptp(own) for own in weights)
    beside, arms = weighted and cohort.arms == 2, [*map(capital, words.groups)]

    def side(headings: list[str], first: int, gap: pd.Series, over: str) -> list[Column]:
        """The groups from the `first` on, and their gap. A group's rows are indexed by their decimals."""
        places, over = [line.places for line in lines], over * beside
        return [
            Column(over + heading, pd.DataFrame([line.groups[group] for line in lines], places), _cell)
            for group, heading in enumerate(headings, first)
        ] + [columns.numbers(f"{over}SMD", gap, 2)]

    before = side(["All", *arms], 0, gaps[0], "Before weighting: ")
    after = side(arms, cohort.arms + 1, gaps[1], "After weighting: ")
    how = (
        f"Weighting makes each arm resemble {results.whom}{', with the sample weights' * cohort.weighted}; "
        f"“Patients” is then the effective number. {_balance(gaps[1], 'After')}"
    )
    about = {"before": _balance(gaps[0], "Before"), "after": how * weighted, "beside": beside}
    tables = [Table("table_1", [names, *before, *after * beside], about)]
    return tables + [Table("table_1_weighted", [names, *after], about)] * (weighted and not beside)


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
        if not (_sparse(column.to_numpy(float), cohort.arm) if levels == [None] else hidden[:-1]).any():
            shown.add(str(name))
    return shown


def _cell(row: pd.Series) -> Cell:
    assert isinstance(row.name, int)
    quartiles = [figure(value, row.name * bool(value % 1)) for value in row.reindex(list(QUARTILES)).dropna()]
    small = "{} ({} to {})".format(*quartiles) if quartiles else ""
    return Cell(row[""] if isinstance(row[""], str) else count(row[""]), small)


def _balance(gaps: pd.Series, when: str) -> str:
    """How many rows are unbalanced, and the worst of them."""
    if (gaps := gaps.dropna().abs()).empty:
        return ""
    return (
        f"{when} weighting, {(gaps > SMALL).sum()} of {len(gaps)} exceed {SMALL}, and the largest is "
        f"{figure(gaps.max(), 2)} (“{gaps.idxmax()}”)."
    )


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


def _known(values: np.ndarray, arm: np.ndarray) -> list[np.ndarray]:
    """Masks of the rows that have a value: among all, and in each arm."""
    known = ~np.isnan(values)
    return [known, *(known & (arm == own) for own in range(arm.max() + 1))]


def _sparse(values: np.ndarray, arm: np.ndarray) -> np.ndarray:
    """For all and for each arm, whether so few have a value, or an unusual one, that a mean would tell it."""
    groups = (pd.Series(values[rows]) for rows in _known(values, arm))
    return np.array([few(len(group)) or few((group != group.median()).sum()) for group in groups])


def _lines(column: pd.Series, printed: Printed, arm: np.ndarray, weight: np.ndarray) -> Iterator[Line]:
    """A covariate's lines. Levels of few patients share one line, and it names none of them."""
    name, named = printed.column(column.name), printed.levels.get(str(column.name), {})
    levels, codes = _levels(column, bool(named))
    counts, masses = (_by_arm(codes, arm, len(levels) + 1, own) for own in (None, weight))
    (pooled, hidden), totals = pooled_and_hidden(counts), counts.sum(1)
    labels = [
        RARE if few(total) else printed.level(column.name, level)
        for level, total in zip(levels, totals, strict=False)
    ]
    labels.append("missing")
    groups = [[level] for level in np.flatnonzero(~pooled & (totals > 0)).tolist()]
    if levels == [None]:
        yield _moments(name, column.to_numpy(np.float64), arm, weight)
        groups = [[1]] if totals[1] else []
    elif pool := np.flatnonzero(pooled & (totals > 0)).tolist():
        groups.append(pool)
    elif levels == [0, 1] and not is_category(column) and "0" not in named:
        groups = groups[1:]
    for group in groups:
        label = f"{name}: {listed(list(dict.fromkeys(labels[level] for level in group)), 'or')}"
        among = slice(None) if pooled[-1] or hidden[-1] or group == [len(levels)] else slice(-1)
        line = _shares(label, *(table[rows].sum(0) for table in (counts, masses) for rows in (group, among)))
        alone = levels == [None] and bool(pooled.any())
        yield line.hidden(alone) if alone or hidden[group].any() else line


def _shares(label: str, counts: np.ndarray, sizes: np.ndarray, mass: np.ndarray, masses: np.ndarray) -> Line:
    """A level's line, from its `counts` among `sizes` in each arm, and the same with weights."""
    counts, sizes = np.r_[counts.sum(), counts], np.r_[sizes.sum(), sizes]
    with np.errstate(invalid="ignore"):
        shares, weighted = counts / sizes, mass / masses
    seen = [
        {"": f"{count(size)} ({figure(share, 1)})", "n": size, "%": share}
        for size, share in zip(counts, 100 * shares, strict=True)
    ]
    after = [
        {"": NONE if np.isnan(share) else f"{figure(share, 1)}%", "%": share} for share in 100 * weighted
    ]
    return Line(label, seen + after, _gaps(shares[1:], weighted, shares[1:] * (1 - shares[1:])))


def _moments(name: str, values: np.ndarray, arm: np.ndarray, weight: np.ndarray) -> Line:
    """A number's line. Its quartiles are rounded, since each may be one patient's value."""
    known, sparse = _known(values, arm), _sparse(values, arm)
    seen = np.array([_mean_and_deviation(values[rows], np.ones(rows.sum())) for rows in known])
    after = np.array([_mean_and_deviation(values[rows], weight[rows]) for rows in known[1:]])
    places = places_for(max(seen[0, 1], abs(seen[0, 0]) / 10))
    groups = [
        {
            "": NONE if np.isnan(mean) else f"{figure(mean, places)} ({figure(sd, places)})",
            "mean": mean,
            "SD": sd,
        }
        for mean, sd in (*seen, *after)
    ]
    for group, rows in zip(groups, known, strict=False):
        quartiles = pd.Series(values[rows]).quantile([*QUARTILES.values()]).round(places)
        group |= zip(QUARTILES, quartiles, strict=True)
    line = Line(name, groups, _gaps(seen[1:, 0], after[:, 0], seen[1:, 1] ** 2), places)
    return line.hidden(sparse[0]) if sparse.any() else line


def _mean_and_deviation(values: np.ndarray, weight: np.ndarray) -> tuple[float, float]:
    """With equal weights, the usual deviation that divides by n − 1."""
    if not weight.sum():
        return np.nan, np.nan
    share = weight / weight.sum()
    mean, correction = share @ values, 1 - share @ share
    return mean, np.sqrt(share @ (values - mean) ** 2 / correction) if correction > 0 else np.nan


def _gaps(before: np.ndarray, after: np.ndarray, variances: np.ndarray) -> tuple[float, ...]:
    """The largest gap between two arms' means, over the root of their mean variance; signed for two."""
    means, spreads = np.array([before, after]), np.sqrt((variances[:, None] + variances) / 2)
    gaps = means[:, :, None] - means[:, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        standardised = np.where(gaps == 0, 0, gaps / spreads)
    return tuple(standardised[:, 1, 0] if len(variances) == 2 else standardised.max((1, 2)))
