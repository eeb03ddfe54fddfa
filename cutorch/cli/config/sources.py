"""From the `data` section of a config to the arguments of `fit`. It needs no torch."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

import cutorch
from cutorch.cli.config import inputs
from cutorch.cli.config.schema import Data, Train
from cutorch.cli.config.tables import joined, long_table, pieces, with_paths
from cutorch.core.errors import InputError
from cutorch.core.settings import check_choice
from cutorch.data import find_column, follow_up, read_table
from cutorch.data.covariates.precision import in_single
from cutorch.data.records import COLUMN
from cutorch.data.roles.table import COLUMNS, ROLES
from cutorch.io import Request
from cutorch.io.cells import folded
from cutorch.io.columns import find_columns

if TYPE_CHECKING:
    from cutorch.datasets import Simulation

COHORTS = {
    "colon": lambda data: cutorch.datasets.colon(),
    "gbsg": lambda data: cutorch.datasets.gbsg(),
    "rotterdam": lambda data: cutorch.datasets.rotterdam(data.node_positive),
    "cibmtr": lambda data: cutorch.datasets.cibmtr(_path(data)),
}


@dataclass(frozen=True)
class Source:
    """A table and what to make of it.

    Attributes:
        keywords: Those of `fit` that are given, but for `accept`, which covers the reading too.
        ids: The id column, or no column; one row for each row of the input.
        encoded: The columns that each encoder reads.
    """

    frame: pd.DataFrame
    keywords: dict[str, Any]
    ids: pd.DataFrame
    time_unit: str | None
    simulation: "Simulation | None"
    encoded: dict[str, list[str]]


def load(config: Train) -> Source:
    data, simulation = config.data, None
    check_choice("data.source", data.source, ("file", "simulation", *COHORTS))
    if data.source == "simulation":
        simulation = cutorch.datasets.simulate(str(data.name), data.seed or 0, data.n)
        table = simulation.frame
    else:
        table = _read(config) if data.source == "file" else COHORTS[data.source](data)
    table, encoders = _with_categories(table, config), config.encoders
    if data.source == "file":
        paths = inputs.of_kind(encoders, "image", inputs.OWN)
        table = with_paths(table, paths, _path(data), inputs.collated(encoders))
    if data.records is not None:
        if data.id is None:
            raise InputError("data.records needs the patient's column in both files. Name it with data.id.")
        table = joined(table, data.path, data, "data.records")

    keywords = _keywords(data)
    unit = (data.time_unit or "").strip() or None
    if _has_span(data):
        unit = unit or "years"
        keywords["time"] = _follow_up(table, data, unit)
    if data.start is not None:
        keywords["exclude"] = [*(data.exclude or []), *filter(None, (data.start, data.end))]
    if simulation is not None and data.censored is None:
        keywords["censored"] = 0
    read = partial(read_table, text_columns=data.id or ())
    for key, given in keywords.items():
        if ROLES[key].kind == "table" and given is not None:
            keywords[key] = long_table(given, data.path, data, f"data.{key}", read)
        elif ROLES[key].kind == "codes" and isinstance(given, list) and len(given) == 1:
            keywords[key] = given[0]  # It may be true or false.
    if simulation is not None and simulation.recurrences is not None:
        keywords |= {"id": "id", "recurrences": simulation.recurrences}
    ids = table[[find_column(table, data.id)] if data.id else []]
    if data.records is not None and data.covariates is not None:
        keywords["covariates"] = [*data.covariates, COLUMN]
    keywords = {key: each for key, each in keywords.items() if each is not None}
    return Source(table, keywords, ids, unit, simulation, inputs.columns_read(encoders, table, taken(config)))


def taken(config: Train) -> list[str]:
    """The columns that have a role, or are excluded."""
    return [*_with_roles(config), *(config.data.exclude or [])]


def _keywords(data: Data) -> dict[str, Any]:
    """The config's value for each keyword in `ROLES`. A default column gives way to a role in its place."""
    given = {key: getattr(data, key) for key in ROLES} | {
        "time": None if _has_span(data) else data.time or "time"
    }
    replaced = {role.instead_of for role in ROLES.values() if given[role.keyword] is not None}
    return {key: None if key in replaced and value == key else value for key, value in given.items()}


def _has_span(data: Data) -> bool:
    """Whether two dates give the follow-up. Beside records, `start` alone is their date of baseline."""
    return data.end is not None or (data.start is not None and data.records is None)


def propensity_of(given: Any) -> Any:
    """A fraction, such as 0.5 or 2/3, is a known chance; anything else, such as 2020, names a column."""
    if isinstance(given, Mapping):
        return None if inputs.OWN in given else {str(arm): propensity_of(each) for arm, each in given.items()}
    with suppress(ValueError, ZeroDivisionError):
        if 0 <= (chance := Fraction(str(given))) <= 1:
            return float(chance)
    return None if given is None else str(given)


def _path(data: Data) -> str:
    if not data.path:
        raise InputError(
            "There are no data to fit. Give your file as data.path=FILE, or try experiment=competing_risks."
            if data.source == "file"
            else "The CIBMTR's data are not included. Give your copy as data.path=lk1602public.sas7bdat."
        )
    return data.path


def _with_roles(config: Train) -> list[str]:
    data, chances = config.data, propensity_of(config.propensity)
    names = [data.start, data.end, *(name for key, name in _keywords(data).items() if key in COLUMNS)]
    names += list(chances.values()) if isinstance(chances, dict) else [chances]
    return [name for name in names if isinstance(name, str)]


def _read(config: Train) -> pd.DataFrame:
    data, choices = config.data, inputs.choices_of(config.encoders)
    request = Request(
        text=[*([data.id] if data.id else []), *inputs.of_kind(choices, "text", "image")],
        codes=[*data.categorical, *filter(None, [data.clusters, data.strata])],
        needed=None
        if data.covariates is None or choices
        else [*_with_roles(config), *data.covariates, *(data.exclude or [])],
    )
    table = pd.concat(pieces(_path(data), data, request))
    exact = {folded(name) for name in (*_with_roles(config), *data.categorical)}
    for position, label in enumerate(table.columns):
        if folded(str(label)) not in exact and (narrow := in_single(table.iloc[:, position])) is not None:
            table.isetitem(position, narrow.array)
    return table


def _with_categories(table: pd.DataFrame, config: Train) -> pd.DataFrame:
    data, table = config.data, table.copy(deep=False)
    for label in (find_column(table, name) for name in data.categorical):
        chosen = [label] if data.covariates is None else find_columns(table.columns, data.covariates)
        if label in find_columns(table.columns, _with_roles(config)) or label not in chosen:
            raise InputError(f"Column {label!r} is no covariate. Take it out of data.categorical.")
        codes = table[label].astype("category")
        # Where a column has gaps, pandas and Stata write the code 1 as 1.0.
        short = [each.removesuffix(".0") if isinstance(each, str) else each for each in codes.cat.categories]
        table[label] = codes.cat.rename_categories(short) if len(set(short)) == len(short) else codes
    return table


def _follow_up(table: pd.DataFrame, data: Data, unit: str) -> pd.Series:
    if data.start is None or data.end is None or data.time is not None:
        raise InputError("Give follow-up either as data.time, or as both data.start and data.end.")
    dates = find_columns(table.columns, [data.start, data.end])
    if twice := [label for label in find_columns(table.columns, data.covariates or []) if label in dates]:
        raise InputError(f"Column {twice[0]!r} has a role of its own. Take it out of data.covariates.")
    return follow_up(table, data.start, data.end, dayfirst=data.dayfirst, unit=unit)
