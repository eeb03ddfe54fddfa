"""Covariates in the user's own names and units: finding them, grouping by them, and writing their values."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_bool_dtype, is_list_like, is_numeric_dtype

from cutorch.core.errors import InputError
from cutorch.core.limits import FEWEST_PATIENTS
from cutorch.data import Cohort, Encoding, as_frame
from cutorch.data.covariates.numeric import finite_numbers
from cutorch.data.covariates.precision import in_double
from cutorch.io.columns import find_columns

MISSING = "(missing)"


def covariate(cohort: Cohort, name: object) -> pd.Series:
    """The covariate, or the column of clusters or strata, with this name, ignoring case and stray spaces."""
    sites = cohort.site_columns
    if not (names := list(dict.fromkeys([*cohort.covariates, *sites]))):
        raise InputError(f"There is no covariate {name!r}: this model was fitted without any.")
    (label,) = find_columns(names, [name])
    return sites[label].astype("category") if label in sites else in_double(cohort.covariates[label])


def columns_of(cohort: Cohort, columns: Any) -> list[pd.Series]:
    """Covariates by name, or a table of values with a row for each of the cohort's."""
    vector = isinstance(columns, pd.Series | np.ndarray) and len(columns) >= len(cohort)
    if not (vector or isinstance(columns, dict) or len(getattr(columns, "shape", ())) == 2):
        return [covariate(cohort, name) for name in (columns if is_list_like(columns) else [columns])]
    table = aligned(cohort, columns).rename(columns=str)
    values = Encoding.learn(table).clean(table)
    if unread := [label for label in table if label not in values]:
        raise InputError(f"{unread[0]!r} is constant, or neither a number nor a category. Leave it out.")
    return [column for _, column in values.items()]


def aligned(cohort: Cohort, values: Any) -> pd.DataFrame:
    """A row for each of the cohort's: by index if the values have one, and else by position."""
    table = as_frame(values)
    positional = table.index.equals(pd.RangeIndex(len(table)))
    labelled = isinstance(values, pd.Series | pd.DataFrame) or not positional
    if labelled and table.index.is_unique and cohort.index.isin(table.index).all():
        table = table.loc[cohort.index]
    if len(table) != len(cohort) or (labelled and not table.index.equals(cohort.index)):
        raise InputError(
            f"These {len(table):,} rows are not the {len(cohort):,} that were analysed. Give a Series or a "
            "table with the index of out_of_fold_effects(), or of the table that was fitted."
        )
    for name, column in table.items():
        _check_baseline(cohort, name, column.to_numpy())
    return table.set_axis(cohort.index)


def _check_baseline(cohort: Cohort, name: object, values: np.ndarray) -> None:
    """Refuse values that are a column of the outcome or of the treatment, or follow from one."""
    coding, codes = cohort.coding, pd.factorize(values, use_na_sentinel=False)[0]
    named = str(name) in filter(None, (coding.time, coding.event, coding.deviation, coding.treatment))
    if (
        named
        or pd.Series(values).equals(pd.Series(cohort.time))
        or (
            np.sort(np.bincount(codes))[:-1].sum() >= FEWEST_PATIENTS
            and any(_follows_from(codes, source) for source in (cohort.time, cohort.cause, cohort.arm))
        )
    ):
        raise InputError(
            f"{'These values are' if name in (None, 0) else f'{name!r} is'} part of the outcome or of the "
            "treatment, so comparing the arms within groups of it shows no effect of treatment. Use what "
            "was known at baseline."
        )


def _follows_from(codes: np.ndarray, source: np.ndarray) -> bool:
    """Whether a few groups are ranges of the source."""
    ends = pd.Series(source).groupby(codes).agg(["min", "max"]).sort_values("min").to_numpy()
    return bool(FEWEST_PATIENTS * len(ends) <= len(codes) and (ends[1:, 0] > ends[:-1, 1]).all())


def grouping(cohort: Cohort, column: Any) -> pd.Series:
    """A covariate by its name; or a value for each row, which is a category unless it is a number."""
    if not is_list_like(column):
        return covariate(cohort, column)
    table = aligned(cohort, column)
    if table.shape[1] != 1:
        raise InputError(f"There are {table.shape[1]} columns to group by. Combine them into one Series.")
    name = getattr(column, "name", None)
    values = table.iloc[:, 0].rename("subgroup" if name is None else name).infer_objects()
    if is_numeric_dtype(values) and not is_bool_dtype(values):
        return finite_numbers(values)
    return values.astype("category")


def masked_rows(cohort: Cohort, mask: Any) -> np.ndarray:
    """The positions of the rows for which a mask is true."""
    values = grouping(cohort, mask) if is_list_like(mask) else None
    if values is None or not values.astype(object).isin([True, False, 1.0, 0.0]).all():
        raise InputError(
            "subgroup must be True or False for every row, with none missing. Give a mask such as "
            "table['age'] > 65."
        )
    return np.flatnonzero(values.to_numpy(bool))


def is_category(column: pd.Series) -> bool:
    return isinstance(column.dtype, pd.CategoricalDtype)


def number(value: float) -> str:
    """The shortest text that gives a number exactly."""
    return repr(float(value) + 0.0).removesuffix(".0")


def cut_points(column: pd.Series, bins: int) -> np.ndarray:
    """Values near the quantiles, with rows on both sides. Each is round, or the value of several patients."""
    known = np.sort(column.dropna().to_numpy(np.float64))
    distinct, counts = np.unique(known, return_counts=True)
    shared = distinct[:-1][counts[:-1] >= FEWEST_PATIENTS]
    if len(distinct) <= bins:
        return shared
    quantiles = np.quantile(known, np.arange(1, bins) / bins, method="inverted_cdf")
    quantiles = np.unique(np.minimum(quantiles, distinct[-2]))
    gaps = np.diff(np.concatenate([distinct[:1], quantiles, distinct[-1:]]))
    # A digit finer than the gap to the next cut, so that rounding moves few rows across.
    nearest = np.where(gaps[:-1] > 0, np.minimum(gaps[:-1], gaps[1:]), gaps[1:])
    digits = 1 - np.floor(np.log10(nearest)).astype(int)
    rounded = np.array([round(float(each), int(n)) for each, n in zip(quantiles, digits, strict=True)])
    inside = (rounded >= distinct[0]) & (rounded < distinct[-1])
    return np.where(inside, rounded, quantiles)[inside | np.isin(quantiles, shared)]


def grouped(column: pd.Series, bins: int | Sequence[float]) -> dict[str, np.ndarray]:
    """The positions of the rows in each group: categories, a few distinct values, or ranges.

    A group of under five patients is left out, since its label could identify them.
    """
    if is_category(column):
        codes, labels = column.cat.codes.to_numpy(), [str(level) for level in column.cat.categories]
    elif isinstance(bins, int | np.integer) and max(column.nunique(), 2) <= bins:
        codes, distinct = pd.factorize(column, sort=True)
        labels = [number(value) for value in distinct]
    else:
        cuts = _checked_cuts(column, bins)
        codes = np.where(column.isna(), -1, np.searchsorted(cuts, column.to_numpy(np.float64)))
        ends = [number(cut) for cut in cuts]
        between = (f"> {low}, ≤ {high}" for low, high in pairwise(ends))
        labels = [f"≤ {ends[0]}", *between, f"> {ends[-1]}"] if ends else ["known"]
    rows = pd.Series(codes).groupby(codes).indices
    names = [*enumerate(labels), (-1, MISSING)]
    return {
        name: np.asarray(rows[code]) for code, name in names if len(rows.get(code, ())) >= FEWEST_PATIENTS
    }


def _checked_cuts(column: pd.Series, bins: int | Sequence[float]) -> np.ndarray:
    if isinstance(bins, int | np.integer) and bins >= 2:
        return cut_points(column, int(bins))
    cuts = np.asarray(bins)
    if cuts.ndim != 1 or not cuts.size or cuts.dtype.kind not in "iuf" or not np.isfinite(cuts).all():
        raise InputError(f"bins is {bins!r}. Give 2 or more groups, or cut points such as [50, 65].")
    return np.unique(cuts).astype(np.float64)
