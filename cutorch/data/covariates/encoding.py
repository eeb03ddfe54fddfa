"""From the user's covariates to the matrix that models read, the same way in training and ever after."""

from collections.abc import Sequence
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
from cutorch.data.covariates.category import Category, standardised
from cutorch.data.covariates.kinds import learn_covariate
from cutorch.data.covariates.numeric import Numeric
from cutorch.data.missing import Codes, without_codes
from cutorch.io.columns import as_frame, find_columns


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
        found, problems = [], Problems()
        with condensing():
            for column in _columns(frame, names, codes):
                with problems.noted():
                    found.append(learn_covariate(column))
        problems.refuse()
        usable = tuple(each for each in found if each is not None)
        return cls(usable, unnamed, {each.name: codes[each.name] for each in usable if each.name in codes})

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(each.name for each in self.covariates)

    @cached_property
    def features(self) -> tuple[str, ...]:
        return tuple(feature for each in self.covariates for feature in _features(each))

    @cached_property
    def sources(self) -> tuple[int, ...]:
        """The position in `names` of each feature's covariate."""
        return tuple(source for source, each in enumerate(self.covariates) for _ in _features(each))

    @cached_property
    def kinds(self) -> tuple[str, ...]:
        """Whether each feature is a "number", or the indicator of a category's "level" or of "missing"."""
        return tuple(
            kind
            for each in self.covariates
            for kind in ["level" if isinstance(each, Category) else "number"] * len(each.features)
            + ["missing"] * bool(each.missing)
        )

    def transform(self, X: Any) -> np.ndarray:
        """float32 [row, feature], with a warning for whatever training did not see."""
        covariates = self.clean(X)
        self.warn_if_new(covariates)
        return self.encode(covariates)

    def clean(self, X: Any) -> pd.DataFrame:
        """The covariates, by name and in the user's units: floats with NaN for missing, or categoricals."""
        frame = self._named(as_frame(X, self.names))
        columns, problems = [], Problems()
        with condensing():
            for each, column in zip(
                self.covariates, _columns(frame, list(self.names), self.codes), strict=True
            ):
                with problems.noted():
                    columns.append(each.clean(column))
        problems.refuse()
        return pd.concat(columns, axis=1) if columns else pd.DataFrame(index=frame.index)

    def raw(self, frame: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
        """The columns that an encoder or a user's own model reads, empty where they held a declared code."""
        raw = frame[find_columns(frame.columns, names)].set_axis(list(names), axis=1)
        if self.codes.keys().isdisjoint(names):
            return raw
        return pd.concat([without_codes(raw[name], self.codes.get(name, ())) for name in names], axis=1)

    def without_rare(self, covariates: pd.DataFrame) -> pd.DataFrame:
        """The cleaned training covariates with their rare labels pooled, so that nothing shows those."""
        pooled = [each for each in self.covariates if isinstance(each, Category) and each.pooled]
        covariates = covariates.copy(deep=False)
        for category in pooled:
            covariates[category.name] = category.without_rare(covariates[category.name])
        return covariates

    def encode(self, covariates: pd.DataFrame) -> np.ndarray:
        """The matrix for what `clean` returned."""
        shape = len(covariates), len(self.features)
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
    def warn_if_new(self, covariates: pd.DataFrame) -> None:
        for each in self.covariates:
            column = covariates[each.name]
            each.warn_if_new(column)
            if not each.missing and column.hasnans:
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
            warn(
                "new_values",
                f"The columns have no names, so they are taken to be {listed(self.names)}, in that order.",
            )
        elif width != len(self.names):
            raise InputError(
                f"The data have {counted(width, 'column')} with no names, and the model's covariates are "
                f"{listed(self.names, 20)}. Give those columns, with one row for each patient."
            )
        return frame.set_axis(list(self.names), axis=1)


def unnamed_width(frame: pd.DataFrame) -> int | None:
    return frame.shape[1] if frame.shape[1] and frame.columns.equals(pd.RangeIndex(frame.shape[1])) else None


def _columns(frame: pd.DataFrame, names: list[str], codes: Codes) -> list[pd.Series]:
    columns = [frame[label] for label in find_columns(frame.columns, names)]
    return [
        without_codes(column if column.name == name else column.rename(name), codes.get(name, ()))
        for column, name in zip(columns, names, strict=True)
    ]


def _features(covariate: Numeric | Category) -> list[str]:
    return covariate.features + ([f"{covariate.name} missing"] if covariate.missing else [])
