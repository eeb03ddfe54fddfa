"""From the user's covariates to the matrix that models read, the same way in training and ever after."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from cutorch.core import limits
from cutorch.core.errors import InputError
from cutorch.core.findings import condensing, warn
from cutorch.core.problems import Problems
from cutorch.core.wording import cells_at, counted, listed
from cutorch.data.covariates.category import Category, Stratum, standardised
from cutorch.data.covariates.kinds import learn_covariate
from cutorch.data.covariates.numeric import Numeric
from cutorch.data.missing import Codes, without_codes
from cutorch.io.cells import folded
from cutorch.io.columns import as_frame, find_columns

Cleaned = pd.DataFrame | Mapping[str, pd.Series]


@dataclass(frozen=True)
class Encoding:
    """Each covariate's features, then an indicator if it was ever missing. A row's depend on that row alone.

    Args:
        unnamed: How many columns the training table had, if they had no names; else None.
        codes: The declared codes for missing, by covariate or by column that an encoder reads.
    """

    covariates: tuple[Numeric | Category, ...]
    unnamed: int | None = None
    codes: Codes = field(default_factory=dict)

    @classmethod
    def learn(cls, frame: pd.DataFrame, unnamed: int | None = None, codes: Codes | None = None) -> "Encoding":
        names, codes = [str(label) for label in frame.columns], codes or {}
        usable = tuple(filter(None, _each_column(frame, dict.fromkeys(names, learn_covariate), codes)))
        return cls(usable, unnamed, {each.name: codes[each.name] for each in usable if each.name in codes})

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(each.name for each in self.covariates)

    @cached_property
    def features(self) -> tuple[str, ...]:
        return tuple(feature for each in self.covariates for feature, _ in _features(each))

    @cached_property
    def sources(self) -> tuple[int, ...]:
        """The position in `names` of each feature's covariate."""
        return tuple(source for source, each in enumerate(self.covariates) for _ in _features(each))

    @cached_property
    def kinds(self) -> tuple[str, ...]:
        """Whether each feature is a "number", or the indicator of a category's "level" or of "missing"."""
        return tuple(kind for each in self.covariates for _, kind in _features(each))

    def transform(self, X: Any) -> np.ndarray:
        """float32 [row, feature], with a warning for whatever training did not see."""
        covariates = self.clean(X)
        self.warn_if_new(covariates)
        return self.encode(covariates)

    def clean(self, X: Any) -> pd.DataFrame:
        """The covariates, by name and in the user's units: floats with NaN for missing, or categoricals."""
        columns = self.columns(frame := as_frame(X, self.names))
        return pd.concat(columns.values(), axis=1) if columns else pd.DataFrame(index=frame.index)

    def columns(self, frame: pd.DataFrame) -> dict[str, pd.Series]:
        """The same, apart. For a few patients, taking columns out of a table is most of the work."""
        frame = self._named(frame)
        for name in (each.name for each in self.covariates if isinstance(each, Stratum)):
            if folded(name) not in (folded(str(label)) for label in frame.columns):
                frame = frame.assign(**{name: None})
        cleaned = _each_column(frame, {each.name: each.clean for each in self.covariates}, self.codes)
        return dict(zip(self.names, cleaned, strict=True))

    def raw(self, frame: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
        """The columns that an encoder or a user's own model reads, empty where they held a declared code."""
        raw = frame[find_columns(frame.columns, names)].set_axis(list(names), axis=1)
        if self.codes.keys().isdisjoint(names):
            return raw
        return pd.concat([without_codes(raw[name], self.codes.get(name, ())) for name in names], axis=1)

    def without_rare(self, covariates: pd.DataFrame) -> pd.DataFrame:
        """The cleaned training covariates with their rare labels pooled, so that nothing shows those."""
        covariates = covariates.copy(deep=False)
        for category in (each for each in self.covariates if isinstance(each, Category) and each.pooled):
            codes = covariates[category.name].cat.codes.to_numpy().clip(None, len(category.levels) - 1)
            if isinstance(category, Stratum):  # Every training row has one.
                codes = codes % len(category.levels)
            covariates[category.name] = pd.Categorical.from_codes(codes, pd.Index(category.levels))
        return covariates

    def encode(self, covariates: Cleaned, rows: int | None = None) -> np.ndarray:
        """The matrix for what `clean` returned, or for so many `rows` of `columns`."""
        shape = len(covariates) if rows is None else rows, len(self.features)
        limits.check_size(*shape, "With a column for each category, the table of covariates")
        x, start = np.empty(shape, np.float32), 0
        for each in self.covariates:
            column, end = covariates[each.name], start + len(each.features)
            each.encode(column, x[:, start:end])
            if each.missing:
                x[:, end] = standardised(column.isna().to_numpy(), each.missing)
            start = end + bool(each.missing)
        return x

    @condensing()
    def warn_if_new(self, covariates: Cleaned) -> None:
        for each in self.covariates:
            column = covariates[each.name]
            each.warn_if_new(column)
            if not each.missing and pd.isna(column.values).any() and not isinstance(each, Stratum):
                warn(
                    "new_values",
                    f"Column {each.name!r} was never missing in training, and is in "
                    f"{counted(int(column.isna().sum()), 'row')}. The training average stands in for it. "
                    "Fill it in if you can.",
                    [each.name],
                    kind="missing",
                    private=f"See {cells_at(column, column.isna().to_numpy())}.",
                )

    def _named(self, frame: pd.DataFrame) -> pd.DataFrame:
        """An array has only its width to show that it holds the right columns."""
        width = unnamed_width(frame)
        if width is None or not self.covariates or width == self.unnamed:
            return frame
        if self.unnamed is None and width == len(self.names):
            warn("new_values", f"The columns have no names, and are taken to be {listed(self.names)}.")
        elif width != len(self.names):
            raise InputError(
                f"The data have {counted(width, 'column')} with no names, and the model's covariates are "
                f"{listed(self.names, 20)}. Give those columns, with one row for each patient."
            )
        return frame.set_axis(list(self.names), axis=1)


def unnamed_width(frame: pd.DataFrame) -> int | None:
    return frame.shape[1] if frame.shape[1] and frame.columns.equals(pd.RangeIndex(frame.shape[1])) else None


@condensing()
def _each_column(frame: pd.DataFrame, steps: Mapping[str, Callable[[pd.Series], Any]], codes: Codes) -> list:
    """What each named column's step makes of it, less its codes for missing. One refusal holds all faults."""
    made, problems = [], Problems()
    for label, (name, step) in zip(find_columns(frame.columns, steps), steps.items(), strict=True):
        column = frame[label] if label == name else frame[label].rename(name)
        with problems.noted():
            made.append(step(without_codes(column, codes.get(name, ()))))
    problems.refuse()
    return made


def _features(covariate: Numeric | Category) -> list[tuple[str, str]]:
    own = [(name, "level" if isinstance(covariate, Category) else "number") for name in covariate.features]
    return own + [(f"{covariate.name} missing", "missing")] * bool(covariate.missing)
