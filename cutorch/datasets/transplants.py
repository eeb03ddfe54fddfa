"""The paper's application: a data set of the CIBMTR (Bejanyan et al. 2021), which users obtain."""

import os

import numpy as np
import pandas as pd

from cutorch.core.errors import InputError
from cutorch.data import FileFormat, find_column, read_table

CODED = (
    *("drsex", "disease", "distatus", "amstatprgp", "kps", "wbcdxgp", "atggrp", "gvhdgpf", "drcmvprf"),
    *("donorgp_final", "agegpff", "graftype"),
)
MISSING = 99
MYELOABLATIVE, REDUCED = "myeloablative", "reduced intensity"


def cibmtr(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Reduced-intensity against myeloablative conditioning, from `lk1602public.sas7bdat`.

    The columns are `time` in years, `event` ("censored", "relapse", or "death" without relapse),
    `treatment`, the paper's covariates, `patient` and `centre`. About 1% of the rows have no outcome,
    and are kept: fit with `drop_invalid=True`.
    """
    table = read_table(path, FileFormat(value_labels=False))

    def column(name: str) -> pd.Series:
        return table[find_column(table, name)]

    stratum = _codes(column("strataf"), (1, 2, 3, 4))
    relapsed, died = (_codes(column(name), (0, 1)) for name in ("rel", "trm"))
    if (both := (relapsed == 1) & (died == 1)).any():
        raise InputError(
            f"rel and trm are both 1 in row {both.idxmax()}, but trm means death without relapse. "
            "Give the file as the CIBMTR publishes it."
        )
    event = pd.Series(None, table.index, object).mask((relapsed == 0) & (died == 0), "censored")
    coded = {name: _codes(column(name)).astype("Int64").astype("string").astype("category") for name in CODED}
    return pd.DataFrame(
        {
            "time": _numbers(column("intxrel")) / 12,
            "event": event.mask(relapsed == 1, "relapse").mask(died == 1, "death"),
            "treatment": stratum.map({1: MYELOABLATIVE, 2: MYELOABLATIVE, 3: REDUCED, 4: REDUCED}),
            **coded,
            "high_risk": stratum.map({1: 0, 2: 1, 3: 0, 4: 1}),
            "patient": column("dummycrid"),
            "centre": column("dummyccn"),
        }
    )


def _numbers(column: pd.Series) -> pd.Series:
    numbers = pd.to_numeric(column, errors="coerce").astype(float)
    _refuse(column, numbers.isna() & column.notna(), "a number")
    return numbers


def _codes(column: pd.Series, allowed: tuple[int, ...] | None = None) -> pd.Series:
    codes = _numbers(column).replace(MISSING, np.nan)
    known = codes.isin(allowed) if allowed else codes % 1 == 0
    _refuse(column, codes.notna() & ~known, f"one of {allowed}" if allowed else "a whole number")
    return codes


def _refuse(column: pd.Series, wrong: pd.Series, wanted: str) -> None:
    if wrong.any():
        raise InputError(
            f"{column.name} is '{column[wrong].iloc[0]}' in row {wrong.idxmax()}, where the CIBMTR's "
            f"file has {wanted}. Give the file as the CIBMTR publishes it."
        )
