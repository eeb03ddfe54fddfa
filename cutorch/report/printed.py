"""The names under which columns and their levels are printed: the keyword `labels`."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from cutorch.core import wording
from cutorch.core.errors import InputError
from cutorch.data import Coding, Cohort, Encoding
from cutorch.data.coding import answer_key
from cutorch.inference.covariates import MISSING, covariate, is_category, number
from cutorch.io.cells import folded
from cutorch.io.columns import find_columns
from cutorch.report.labels import is_text, listed
from cutorch.report.privacy import RARE, few

MOST_VALUES = 40
"""A number with more distinct values than this is a quantity, and has no levels to name."""
FORMS = (
    "Give a column its name, as in {'age': 'Age (years)'}; its levels theirs, as in {'sex': {0: 'female', "
    "1: 'male'}}; or both, as in {'sex': ['Sex', {0: 'female', 1: 'male'}]}."
)


@dataclass(frozen=True)
class Printed:
    """Whatever was given no label is printed as the data have it.

    Attributes:
        levels: By column, and then by the level as text.
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    levels: Mapping[str, Mapping[str, str]] = field(default_factory=dict)

    @classmethod
    def of(cls, labels: Any, cohort: Cohort, inputs: Iterable[str] = ()) -> "Printed":
        """`inputs` are the names under which encoders were given."""
        if labels is None:
            return cls()
        if not isinstance(labels, Mapping):
            raise InputError(f"labels is {labels!r}, and must be a dict by column. {FORMS}")
        known = _columns(cohort, inputs)
        try:
            names = find_columns(known, labels)
        except InputError as error:
            raise InputError(f"labels names a column that the report does not print. {error}") from None
        columns, levels = dict[str, str](), dict[str, dict[str, str]]()
        for name, given in zip(names, labels.values(), strict=True):
            label, named = _parts(name, given)
            columns |= {name: label} if label else {}
            levels |= {name: _levels(name, named, _levels_of(name, cohort))} if named else {}
            if named and name in (*cohort.covariates, *cohort.site_columns):
                levels[name] |= dict.fromkeys(map(_text, rare_levels(covariate(cohort, name))), RARE)
        _refuse_twins(columns, known, "columns")
        return cls(columns, levels)

    @classmethod
    def unchecked(cls, labels: Mapping[str, Any], encoding: Encoding, coding: Coding) -> "Printed":
        """Of the labels that a run's report accepted, those that a checkpoint can place."""
        known = {each.name: list(getattr(each, "levels", ())) for each in encoding.covariates}
        known |= {coding.treatment: list(coding.arms), coding.event: list(coding.causes)}
        columns, levels, names = {}, {}, {folded(name): name for name in known}
        for name, given in ((names.get(folded(str(key)), ""), each) for key, each in labels.items()):
            label, named = _parts(name, given)
            loose = {answer_key(each): each for each in known.get(name, ())}
            columns[name] = label or name
            levels[name] = {
                loose.get(answer_key(value), _text(value)): _tidy(own) for value, own in named.items()
            }
        return cls(columns, levels)

    def column(self, name: object) -> str:
        return self.columns.get(str(name), str(name))

    def level(self, name: object, value: object) -> str:
        return self.levels.get(str(name), {}).get(_text(value), _text(value))

    def any_of(self, column: pd.Series) -> str:
        """The levels that occur in a column, or in a part of it."""
        levels = (self.level(column.name, each) for each in column.dropna().sort_values().unique())
        return listed(list(dict.fromkeys(levels)), "or")

    def groups(self, column: pd.Series, groups: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Where the column's levels have names, each group goes by those that it holds."""
        if column.name not in self.levels:
            return dict(groups)
        return {self.any_of(column.iloc[rows]) or MISSING: rows for rows in groups.values()}

    def feature(self, feature: str) -> str:
        """An encoded column: a covariate's name, "sex = male" or "nodes missing"."""
        if feature in self.columns:
            return self.columns[feature]
        for name in sorted({*self.columns, *self.levels}, key=len, reverse=True):
            if feature.startswith(f"{name} = "):
                return f"{self.column(name)} = {self.level(name, feature.removeprefix(f'{name} = '))}"
            if feature == f"{name} missing":
                return f"{self.column(name)} missing"
        return feature

    def relabelled(self, text: str, columns: Iterable[str]) -> str:
        """A finding's text, with the printed names of the columns that it is about."""
        for name in self.columns.keys() & set(columns):
            text = text.replace(wording.quoted(name), f"“{self.columns[name]}”")
        return text


def rare_levels(column: pd.Series) -> list[object]:
    """The values that too few patients have to be named."""
    counts = column.value_counts()
    return list(counts.index[few(counts)])


def _text(value: object) -> str:
    return number(float(value)) if isinstance(value, float | np.floating) else str(value)


def _tidy(label: str) -> str:
    """A shell in another encoding hands over bytes that are no letters, which pandas cannot hold."""
    return label.strip().encode(errors="replace").decode()


def _columns(cohort: Cohort, inputs: Iterable[str]) -> list[str]:
    coding = cohort.coding
    roles = coding.time, coding.event, coding.treatment, coding.entry, coding.deviation
    others = *cohort.site_columns, *cohort.raw, *inputs, *coding.history, *cohort.excluded, *cohort.left_out
    return [str(each) for each in dict.fromkeys([*cohort.covariates, *roles, *others]) if each != ""]


def _levels_of(name: str, cohort: Cohort) -> list[str] | None:
    """None for a column that was left out: its labels may stay, though its levels are no longer known."""
    coding = cohort.coding
    if name == coding.treatment:
        return list(coding.arms)
    if name == coding.event:
        return [*coding.causes, *coding.censored]
    if name not in (*cohort.covariates, *cohort.site_columns):
        if name in (*cohort.excluded, *cohort.left_out):
            return None
        raise InputError(
            f"labels names levels of {name!r}, of which the report prints none. Give it a name only."
        )
    column = covariate(cohort, name)
    if is_category(column):
        return [_text(each) for each in column.cat.categories]
    if len(values := np.unique(column.dropna())) > MOST_VALUES:
        raise InputError(
            f"labels names levels of {name!r}, which is a number with {len(values):,} different values. Give "
            f"it a name only, as in {{{name!r}: 'Its name'}}."
        )
    return [_text(each) for each in values]


def _parts(name: str, given: Any) -> tuple[str, Mapping[Any, str]]:
    pair = isinstance(given, Sequence) and not isinstance(given, str) and len(given) == 2
    label, levels = given if pair else (None, given) if isinstance(given, Mapping) else (given, {})
    texts = [label] * (pair or not isinstance(given, Mapping))
    if not isinstance(levels, Mapping) or not all(map(is_text, [*texts, *levels.values()])):
        raise InputError(
            f"labels has {given!r} for {name!r}. {FORMS} Each name is text: in YAML, quote 'yes' and 'no'."
        )
    return _tidy(label or ""), levels


def _levels(name: str, given: Mapping[Any, str], known: list[str] | None) -> dict[str, str]:
    if known is None:
        return {}
    loose, found = {answer_key(each): each for each in known}, {}
    for value, label in given.items():
        level = _text(value) if _text(value) in known else loose.get(answer_key(value))
        if level is None:
            raise InputError(
                f"labels names the level {value!r} of {name!r}, and no row that was analysed has it. Its "
                f"levels are {wording.listed(known, 20)}."
            )
        found[level] = _tidy(label)
    _refuse_twins(found, known, f"levels of {name!r}")
    return found


def _refuse_twins(labels: Mapping[str, str], known: Sequence[str], what: str) -> None:
    printed = pd.Series([labels.get(each, each) for each in known], list(known))
    if len(twins := printed[printed.duplicated()]):
        same = printed.index[printed == twins.iloc[0]]
        raise InputError(
            f"labels would print the {what} {wording.listed(same)} all as {twins.iloc[0]!r}, and a reader "
            "could not tell them apart. Give each its own name."
        )
