"""Coded records: which chapters, groups and codes a patient has, how recently, and with what values."""

import re
from collections import Counter
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import torch
from jaxtyping import Float, Int
from torch import Tensor, nn

from cutorch.data.records import PatientRecords
from cutorch.encoders.protocol import (
    Block,
    Cells,
    Ragged,
    Rows,
    bad_cells,
    commonest,
    digest_of,
    is_missing,
    strongest,
)

PREFIXES = (1, 2, 3, 4)  # ICD's and ATC's levels, in characters. The last level is the whole code.
MOST_GROUPS, CELLS = 500, 10_000_000  # At each level: groups, and rows by groups.
MOST_MEASURED = 100
WIDTH = 32
_HIERARCHICAL = re.compile(r"[A-Z]?\d.*")


@dataclass(frozen=True)
class Records:
    """Cells are those of `cutorch.data.with_records`. Codes with one start count as related, as in ICD."""

    def learn(self, table: pd.DataFrame) -> "RecordsReader":
        counts, age, code, value = _flat(table)
        owner, (place, codes) = np.repeat(np.arange(len(counts)), counts), pd.factorize(code)
        levels: list[list[str]] = []
        most = max(min(MOST_GROUPS, CELLS // len(counts)), 30)
        for level in range(len(PREFIXES) + 1):
            groups = np.array([_group(each, level) for each in codes], object)
            sizes = Counter(groups)  # A prefix of one code alone would repeat it.
            common = commonest(_patients(owner, groups[place]), most)
            levels.append([each for each in common if each and (sizes[each] > 1 or level == len(PREFIXES))])
        known = np.isfinite(value)
        measured = commonest(_patients(owner[known], code[known]), min(most, MOST_MEASURED))
        # Quartiles, and no least or greatest value: that would be one patient's.
        low, middle, high = np.reshape(
            [np.quantile(value[known & (code == each)], (0.25, 0.5, 0.75)) for each in measured], (-1, 3)
        ).T
        ages = np.quantile(age, np.linspace(0.01, 0.99, 50)) if len(age) else np.zeros(50)
        return RecordsReader(levels, ages, measured, middle, np.where(high > low, high - low, 1))


@dataclass(frozen=True)
class RecordsReader:
    """`ages` are quantiles, on whose scale recency runs from 1 to near 0, whatever the unit of time."""

    trains: ClassVar[bool] = True
    embeds: ClassVar[bool] = False
    levels: list[list[str]]
    ages: Float[np.ndarray, " quantile"]
    measured: list[str]
    centres: Float[np.ndarray, " measured"]
    scales: Float[np.ndarray, " measured"]

    def read(self, table: pd.DataFrame) -> Cells:
        counts, age, code, value = _flat(table)
        place, codes = pd.factorize(code)
        groups = [
            _places(own, [_group(each, level) for each in codes])[place]
            for level, own in enumerate(self.levels)
        ]
        measure = _places(self.measured, list(codes))[place]
        score = np.arcsinh((value - np.r_[self.centres, np.nan][measure]) / np.r_[self.scales, 1][measure])
        recency = np.interp(age, self.ages, np.linspace(1, 0.02, len(self.ages))).astype(np.float32)
        items = (
            np.stack(groups, 1),
            recency,
            np.where(np.isfinite(score), measure, -1),
            np.nan_to_num(score).astype(np.float32),
        )
        ragged = Ragged(items, counts)
        return Cells(
            counts > 0,
            ragged.batch,
            lambda rows, _: self._views(len(rows), *ragged.take(rows)),
            digest_of(*items),
        )

    def _views(
        self,
        rows: int,
        owner: Rows,
        groups: np.ndarray,
        recency: np.ndarray,
        measure: np.ndarray,
        score: np.ndarray,
    ) -> list[Block]:
        """For each level: whether a group appears, how recently, and how often. Then each latest value."""
        blocks = []
        for names, group in zip(self.levels, groups.T, strict=True):
            latest, count = np.zeros((2, rows, len(names) + 1), np.float32)
            np.maximum.at(latest, (owner, group), recency)
            np.add.at(count, (owner, group), 1)
            blocks.append(np.hstack([each[:, :-1] for each in (np.sign(count), latest, np.log1p(count))]))
        values = np.zeros((rows, len(self.measured) + 1), np.float32)
        values[owner, measure] = score  # A patient's records run from the oldest, so the latest stays.
        return [*blocks, values[:, :-1]]

    def labels(self) -> list[list[str]]:
        ways = ("{}", "{}, recently", "{}, often")
        return [
            *([way.format(each) for way in ways for each in own] for own in self.levels),
            [f"{each}, value" for each in self.measured],
        ]

    def network(self) -> nn.Module:
        return Codes([len(each) for each in self.levels], len(self.measured))


class Codes(nn.Module):
    """A record is the sum of its groups' vectors and its value's, gated by its recency."""

    def __init__(self, groups: list[int], measured: int) -> None:
        super().__init__()
        self.tables = nn.ModuleList(nn.Embedding(each + 1, WIDTH, 0) for each in (*groups, measured))
        self.gate = nn.Linear(1, WIDTH)
        with torch.no_grad():
            for level, table in enumerate(self.tables.parameters()):
                table.mul_(0.02 if 0 < level < len(groups) else 0.2)

    def forward(
        self,
        rows: Tensor,
        owner: Tensor,
        groups: Int[Tensor, "record level"],
        recency: Tensor,
        measure: Tensor,
        score: Tensor,
    ) -> Float[Tensor, "row feature"]:
        *levels, values = self.tables
        vectors = sum(
            (table(own + 1) for table, own in zip(levels, groups.T, strict=True)),
            values(measure + 1) * score[:, None],
        )
        return strongest(vectors * self.gate(8 * recency[:, None] - 4).sigmoid(), owner, len(rows))


def _group(code: str, level: int) -> str:
    """A name such as "creatinine" has no hierarchy."""
    if level == len(PREFIXES):
        return code
    plain = code.replace(".", "")
    return (
        f"{plain[: PREFIXES[level]]}*"
        if _HIERARCHICAL.fullmatch(plain) and len(plain) >= PREFIXES[level]
        else ""
    )


def _places(known: list[str], wanted: list[str]) -> np.ndarray:
    """−1 for one that is not known."""
    return pd.Index(known, dtype=object).get_indexer(pd.Index(wanted, dtype=object))


def _patients(owner: np.ndarray, group: np.ndarray) -> dict[Any, int]:
    """How many have each group."""
    return pd.DataFrame({"owner": owner, "group": group}).drop_duplicates()["group"].value_counts().to_dict()


def _flat(table: pd.DataFrame) -> tuple[np.ndarray, ...]:
    """How many records each row has; then their ages, codes and values."""
    column, none = table.iloc[:, 0], PatientRecords.none()
    cells = [
        each if isinstance(each, PatientRecords) else none if is_missing(each) else None for each in column
    ]
    if wrong := [at for at, each in enumerate(cells) if each is None]:
        raise bad_cells(column, wrong, "holds no records", "Make it with cutorch.data.with_records.")
    parts = zip(*((each.age, each.code, each.value) for each in cells if each is not None), strict=True)
    return np.array([len(each.age) for each in cells if each is not None]), *map(np.concatenate, parts)
