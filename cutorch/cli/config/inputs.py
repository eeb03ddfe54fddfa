"""The `encoders` section of a config, and the columns that it reads. It needs no torch."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
import pandas as pd

from cutorch.core.errors import InputError
from cutorch.core.findings import Finding
from cutorch.data import Cohort, describe
from cutorch.data.covariates.unread import blocks_in
from cutorch.data.records import PatientRecords
from cutorch.io.cells import folded
from cutorch.io.columns import as_list, find_columns

SETTINGS = {
    "text": ("model", "finetune"),
    "image": ("model", "finetune"),
    "vector": ("columns",),
    "records": (),
}
OWN = "_target_"


def choices_of(given: Any) -> dict[str, dict[str, Any]]:
    """By column: a mapping of `name` and that encoder's settings, or of `_target_` and its arguments."""
    if not isinstance(given, Mapping | None):
        raise InputError(f"encoders is {given!r}. Name each one's column, as in encoders.note=text.")
    return {str(key): _choice(str(key), each) for key, each in (given or {}).items() if each is not None}


def _choice(column: str, given: Any) -> dict[str, Any]:
    choice = dict(given) if isinstance(given, Mapping) else {"name": given}
    if OWN in choice:
        return choice
    if not isinstance(name := choice.get("name"), str) or name not in SETTINGS:
        raise InputError(
            f"encoders.{column} is {given!r}. Give one of {', '.join(SETTINGS)}; a mapping with that as its "
            f"name; or a mapping with the {OWN} of a module of your own."
        )
    if unknown := [key for key in choice if key not in ("name", *SETTINGS[name])]:
        has = ", ".join(SETTINGS[name]) or "none"
        raise InputError(f"The {name} encoder of {column!r} has no setting {unknown[0]}. It has {has}.")
    return choice


def of_kind(encoders: Any, *kinds: str) -> list[str]:
    choices = choices_of(encoders).items()
    return [column for column, each in choices if (OWN if OWN in each else each["name"]) in kinds]


def collated(encoders: Any) -> list[str]:
    """The columns of modules with a `collate` of their own, whose strings need be no paths."""
    return [column for column, choice in choices_of(encoders).items() if choice.get("collate") is not None]


def columns_read(encoders: Any, table: pd.DataFrame, taken: Collection[str]) -> dict[str, list[str]]:
    """Each encoder's, with those that need none named. `taken` have a role, or are excluded."""
    free, found = _free(table, taken), {}
    for name, choice in choices_of(encoders).items():
        if isinstance(block := None if OWN in choice else choice.get("columns"), str):
            found[name] = [each for each in free if fnmatchcase(folded(each), folded(block))]
        else:
            names = [name] if block is None else [str(each) for each in as_list(block)]
            found[name] = [str(each) for each in find_columns(table.columns, names)]
        if not found[name]:
            raise InputError(
                f"No column matches {block!r} of encoders.{name}. Give a pattern such as gene_*."
            )
        if twice := sorted(set(found[name]).difference(free)):
            raise InputError(
                f"Column {twice[0]!r} has an encoder, but also a role, or is excluded. Choose one."
            )
    unnamed = set(free).difference(*found.values())
    for label, column in table.loc[:, (table.dtypes == "object").to_numpy()].items():
        if label in unnamed and isinstance(next(iter(column.dropna()), None), PatientRecords | np.ndarray):
            found[str(label)] = [str(label)]
    return found


def _free(table: pd.DataFrame, taken: Iterable[str]) -> list[str]:
    keys = set(map(folded, taken))
    return [each for each in map(str, table.columns) if folded(each) not in keys]


def proposed_blocks(table: pd.DataFrame, taken: Collection[str], kept: Collection[str]) -> Iterator[Finding]:
    """None that holds a column which must be `kept` as a covariate."""
    for pattern, size in blocks_in(table, _free(table, taken)).items():
        if not any(fnmatchcase(folded(each), folded(pattern)) for each in kept):
            yield Finding(
                "covariate",
                f"{size:,} columns of numbers are named {pattern}, and each is a covariate of its own.",
                fix={"encoders": {pattern.rstrip("*_.: -"): {"name": "vector", "columns": pattern}}},
                when="If they are one block, such as genes",
            )


def described(cohort: Cohort, columns: Mapping[str, list[str]]) -> str:
    inputs = [name if len(own) == 1 else f"{name} ({len(own):,} columns)" for name, own in columns.items()]
    return describe(cohort) + (f"\nRead by encoders: {', '.join(inputs)}" if inputs else "")
