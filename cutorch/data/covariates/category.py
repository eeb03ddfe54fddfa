"""A covariate that is a category: one standardised indicator for each level, and one for all rare levels."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cutorch.core.findings import refusal, warn
from cutorch.core.limits import FEWEST_PATIENTS, LEVELS
from cutorch.core.wording import cells_at, counted, listed
from cutorch.data.covariates.numeric import LEAST_SCALE
from cutorch.data.labels import labels_of, retyped
from cutorch.io.cells import MISSING, Labels, code_of, holds_numbers, key_of

RARE = "(rare)"
"""The level that stands for all those of under `FEWEST_PATIENTS` rows, whose own labels are not kept."""


@dataclass(frozen=True)
class Category:
    """A category's levels, each one's share of the known values, and the share of rows with no value.

    Args:
        pooled: The positions of the levels that share the last indicator: that of `RARE`, if there is one.
        strict: Whether a rare label differed from a level only in case or leading zeros, which then count.
    """

    name: str
    levels: tuple[str, ...]
    shares: tuple[float, ...]
    missing: float
    pooled: tuple[int, ...] = ()
    strict: bool = False

    @classmethod
    def learn(cls, column: pd.Series, labels: Labels) -> "Category":
        name, names, counts = str(column.name), labels.names, labels.counts
        if merged := [spellings for spellings in labels.spellings if len(set(spellings)) > 1]:
            warn(
                "categories",
                f"Column {name!r} has one category in several spellings. If they are not one, give them "
                "names that differ by more.",
                [name],
                kind="spellings",
                private=f"{listed(dict.fromkeys(merged[0]))} are read as one.",
            )
        order = list(range(len(counts)))
        if isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.ordered:
            order = [code for code in pd.unique(labels.codes[column.cat.codes.argsort()]) if code >= 0]
        sizes = {names[code]: counts[code] for code in order if counts[code] >= FEWEST_PATIENTS}
        sizes.pop(RARE, None)
        known, pooled = counts.sum(), tuple[int, ...]()
        if rare := known - sum(sizes.values()):
            sizes[RARE], pooled = rare, (len(sizes),)
        shares = tuple(size / known for size in sizes.values())
        strict = not {key_of(label) for label in names if label not in sizes}.isdisjoint(map(key_of, sizes))
        return cls(name, tuple(sizes), shares, 1 - known / len(column), pooled, strict)

    @property
    def _common(self) -> np.ndarray:
        return np.delete(np.arange(len(self.levels)), self.pooled)

    @property
    def features(self) -> list[str]:
        """The indicators' names. Of two indicators, or one, the first says nothing that the rest do not."""
        levels = [self.levels[at] for at in self._common] + [RARE] * bool(self.pooled)
        return [f"{self.name} = {level}" for level in levels[len(levels) <= 2 :]]

    @property
    def kind(self) -> str:
        return f"{'category' if len(self.levels) > 1 else 'constant'}, {listed(self.levels)}"

    def clean(self, column: pd.Series) -> pd.Series:
        """The column as a categorical, spelled as in training. New labels are kept, and come last."""
        alike: dict[str, list[str]] = {}
        for level in self.levels:
            alike.setdefault(key_of(level), []).append(level)
        numbers = holds_numbers(column)

        def level_of(label: str) -> str:
            if (key := key_of(label)) in MISSING:
                return key
            levels = alike.get(key, [])
            if numbers and len(levels) > 1:
                raise refusal(
                    f"Column {self.name!r} holds numbers, which cannot tell the training categories "
                    f"{listed(levels)} apart. Give it as text.",
                    [self.name],
                    kind="digits",
                )
            if label not in levels and (len(levels) > 1 or (self.strict and not numbers)):
                levels = [own for own in levels if code_of(own) == code_of(label) and retyped(own, label)]
            return levels[0] if levels and label not in levels else label

        labels = Labels.of(column, level_of)
        position = {level: code for code, level in enumerate(dict.fromkeys([*self.levels, *labels.keys]))}
        codes = labels.spread([position[level] for level in labels.keys], -1)
        values = pd.Categorical.from_codes(codes, pd.Index(list(position)))
        return pd.Series(values, column.index, name=column.name)

    def encode(self, column: pd.Series, out: np.ndarray) -> None:
        """Fill `out` [row, feature] from a cleaned column.

        A missing value becomes 0, the mean. So does a new level, unless there are rare ones for it to join.
        """
        common = self._common
        size = len(common) + bool(self.pooled)
        indicator = np.full(len(self.levels) + 1, len(common))  # Of each level, and last of any new one.
        indicator[common] = np.arange(len(common))
        table = np.zeros((size + 1, size), np.float32)
        table[:-1] = standardised(np.eye(size), np.bincount(indicator[:-1], self.shares))
        codes = column.cat.codes.to_numpy()
        rows = np.where(codes < 0, size, indicator.take(codes, mode="clip"))
        out[:] = table[:, size - out.shape[1] :][rows]

    def warn_if_new(self, column: pd.Series) -> None:
        if (new := column.cat.codes.to_numpy() >= len(self.levels)).any():
            counts_as = "one of the rare ones" if self.pooled else "the average of the known ones"
            warn(
                "categories",
                f"Column {self.name!r} has a category that training did not have, or had too seldom to keep, "
                f"in {counted(int(new.sum()), 'row')}. It counts as {counts_as}. Check the spelling.",
                [self.name],
                kind="new",
                private=f"See {cells_at(column, new)}. The known ones are {listed(self.levels, 10)}.",
            )


def standardised(indicator: np.ndarray, share: np.ndarray | float) -> np.ndarray:
    return (indicator - share) / np.maximum(np.sqrt(np.abs(share * (1 - share))), LEAST_SCALE)


@dataclass(frozen=True)
class Stratum(Category):
    """The strata as a covariate. A new patient needs none, and one from no known stratum gets their mean."""

    @classmethod
    def of(cls, column: pd.Series) -> Category | None:
        """None if the strata are too many or too small for the models to tell apart."""
        labels = labels_of(column, code_of)
        return cls.learn(column, labels) if 1 < np.sum(labels.counts >= FEWEST_PATIENTS) <= LEVELS else None

    def clean(self, column: pd.Series) -> pd.Series:
        return super().clean(column).cat.set_categories(self.levels)

    def warn_if_new(self, column: pd.Series) -> None:
        if column.hasnans:
            warn(
                "categories",
                f"Column {self.name!r} names no stratum that the model knows in "
                f"{counted(int(column.isna().sum()), 'row')}. Those get the average stratum.",
                [self.name],
                kind="stratum",
            )
