"""Tables and their columns, found by the name that a person would type."""

from collections.abc import Hashable, Iterable, Sequence
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like, is_numeric_dtype

from cutorch.core.errors import InputError
from cutorch.core.wording import listed, quoted
from cutorch.io.cells import folded


def as_frame(X: Any, covariates: Sequence[str] = ()) -> pd.DataFrame:
    """A DataFrame, an array or None as a DataFrame. An array's columns are named by position.

    A Series is one column, unless its index names a model's `covariates`: then it is one patient.
    """
    if isinstance(X, pd.DataFrame):
        return X
    if X is None:
        return pd.DataFrame()
    if isinstance(X, pd.Series):
        return X.to_frame().T.infer_objects() if _is_patient(X, covariates) else X.to_frame()
    if isinstance(X, dict) and X and all(_is_cell(*item, covariates) for item in X.items()):
        return pd.DataFrame([X])
    try:
        if hasattr(X, "to_pandas"):  # Polars and Arrow, whose names an array would lose.
            return X.to_pandas()
        if hasattr(X, "toarray"):
            X = X.toarray()
        return pd.DataFrame(X if isinstance(X, dict | list | np.ndarray) else np.asarray(X)).infer_objects()
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"The data are a {type(X).__name__} that is no table of rows and columns ({error}). Give a "
            "DataFrame or a two-dimensional array; cutorch.data.read_table reads one from a file."
        ) from None


def _is_cell(name: object, value: Any, covariates: Sequence[str]) -> bool:
    """Whether a dict's value is one patient's: a scalar, a picture, or a flat array that is no covariate."""
    if not is_list_like(value):
        return True
    if not hasattr(value, "ndim") or isinstance(value, pd.Series | pd.Index):
        return False
    if isinstance(value, np.ndarray) and value.dtype.kind not in "biuf":
        return False
    return value.ndim > 1 or (bool(covariates) and folded(str(name)) not in map(folded, covariates))


def _is_patient(values: pd.Series, covariates: Sequence[str]) -> bool:
    names = {folded(name) for name in covariates}
    if not names or (len(names) == 1 and folded(str(values.name)) in names):
        return False
    if is_numeric_dtype(values.index):  # Row numbers, unless they are just the columns of an array.
        return len(names) > 1 and names == set(map(str, values.index))
    return any(folded(str(label)) in names for label in values.index)


def as_list(value: Any) -> list[Any]:
    """A setting that may be nothing, one thing or several."""
    return [] if value is None else list(value) if is_list_like(value) else [value]


def find_column(frame: pd.DataFrame, name: object) -> Any:
    """The frame's own label for a column, ignoring case and stray spaces."""
    return find_columns(frame.columns, [name])[0]


def find_columns(labels: Iterable[Hashable], names: Iterable[object]) -> list[Any]:
    """The label for each name. An exact match comes first, and keeps that column from the other names."""
    labels, wanted = list(labels), [str(name) for name in names]
    exact: dict[str, list[Hashable]] = {name: [] for name in wanted}
    loose: dict[str, list[Hashable]] = {}
    for label in labels:
        (exact[str(label)] if str(label) in exact else loose.setdefault(folded(str(label)), [])).append(label)
    matches = [exact[name] or loose.get(folded(name), []) for name in wanted]
    if absent := [name for name, found in zip(wanted, matches, strict=True) if not found]:
        close = get_close_matches(folded(absent[0]), loose, n=1)
        raise InputError(
            f"There is no column {listed(absent, 20)}. "
            + (f"Did you mean {quoted(loose[close[0]][0])}? " if close else "")
            + f"The columns are: {listed(labels, 30) or 'none'}. Add what is missing, or correct the name."
        )
    for name, found in zip(wanted, matches, strict=True):
        if len(found) > 1:
            raise InputError(f"More than one column is called {name!r}: {listed(found)}. Rename one.")
    return [found[0] for found in matches]
