"""From the `data` section of a config to the arguments of `fit`."""

from dataclasses import dataclass, fields
from typing import Any

import pandas as pd

from cutorch import datasets
from cutorch.cli.schema import Data
from cutorch.core.errors import InputError
from cutorch.core.settings import check_choice
from cutorch.data import FileFormat, find_column, follow_up, read_table

COHORTS = {
    "colon": lambda data: datasets.colon(),
    "gbsg": lambda data: datasets.gbsg(),
    "rotterdam": lambda data: datasets.rotterdam(data.node_positive),
    "cibmtr": lambda data: datasets.cibmtr(_path(data)),
}


@dataclass(frozen=True)
class Source:
    """A table cut down to its roles and covariates.

    Attributes:
        roles: The keywords of `fit`.
        ids: The id column, or no column; one row for each row of the input.
    """

    frame: pd.DataFrame
    roles: dict[str, Any]
    ids: pd.DataFrame
    time_unit: str | None
    simulation: datasets.Simulation | None


def load(data: Data, propensity: str | float | None) -> Source:
    check_choice("data.source", data.source, ("file", "simulation", *COHORTS))
    simulation = None
    if data.source == "simulation":
        simulation = datasets.simulate(str(data.name), data.seed or 0, data.n)
        table = simulation.frame
    else:
        table = _read(data) if data.source == "file" else COHORTS[data.source](data)

    def labels(*names: Any) -> list[Any]:
        return [find_column(table, name) for name in names if isinstance(name, str)]

    roles: dict[str, Any] = {key: getattr(data, key) for key in ("event", "treatment", "weights", "clusters")}
    unit = (data.time_unit or "").strip() or None
    if data.start is None and data.end is None:
        roles["time"] = data.time or "time"
    else:
        unit = unit or "years"
        roles["time"] = _follow_up(table, data, unit)
    used = labels(*roles.values(), propensity)
    aside = labels(data.id, data.start, data.end)
    if data.covariates is None:
        covariates = [label for label in table.columns if label not in used + aside]
    else:
        covariates = labels(*data.covariates)
        if twice := [label for label in covariates if label in used + aside]:
            raise InputError(f"Column {twice[0]!r} has a role of its own. Take it out of data.covariates.")
    coded = labels(*data.categorical)
    if stray := [label for label in coded if label not in covariates]:
        raise InputError(f"Column {stray[0]!r} is no covariate. Take it out of data.categorical.")

    censored = 0 if simulation is not None and data.censored is None else data.censored
    roles |= {"censored": censored, "treated": data.treated, "drop_invalid": data.drop_invalid}
    frame = table[list(dict.fromkeys(used + covariates))].astype(dict.fromkeys(coded, "category"))
    return Source(frame, roles, table[labels(data.id)], unit, simulation)


def _path(data: Data) -> str:
    if not data.path:
        raise InputError(
            "There are no data to fit. Give your file as data.path=FILE, or try experiment=competing_risks."
            if data.source == "file"
            else "The CIBMTR's data are not included. Give your copy as data.path=lk1602public.sas7bdat."
        )
    return data.path


def _read(data: Data) -> pd.DataFrame:
    layout = FileFormat(**{field.name: getattr(data, field.name) for field in fields(FileFormat)})
    return read_table(_path(data), layout, text_columns=[data.id] if data.id else [])


def _follow_up(table: pd.DataFrame, data: Data, unit: str) -> pd.Series:
    if data.start is None or data.end is None or data.time is not None:
        raise InputError("Give follow-up either as data.time, or as both data.start and data.end.")
    return follow_up(table, data.start, data.end, dayfirst=data.dayfirst, unit=unit)
