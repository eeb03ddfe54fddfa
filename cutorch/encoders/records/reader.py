"""From a column of records to its views, and the network that each fold trains on it."""

import hashlib
from collections import Counter
from dataclasses import dataclass
from functools import cached_property, partial
from typing import ClassVar

import numpy as np
import pandas as pd
import torch
from jaxtyping import Float, Int
from torch import Tensor, nn

from cutorch.data.likeness import ENOUGH
from cutorch.encoders.protocol import Block, Cells, Ragged, RowIndex, strongest
from cutorch.encoders.records.codes import WHOLE, Code, Facts, places

WIDTH = 32
IN = " in "  # Between the name of a measurement and its unit. Codes are in capitals, so none holds it.


@dataclass(frozen=True)
class RecordsReader:
    """The groups of codes and the measurements that training knew.

    Attributes:
        ages: Quantiles, on whose scale recency runs from 1 to near 0, whatever the unit of time.
        measured: Each measurement's code, and its unit after `IN`.
    """

    trains: ClassVar[bool] = True
    embeds: ClassVar[bool] = False
    levels: list[list[str]]
    ages: Float[np.ndarray, " quantile"]
    measured: list[str]
    centres: Float[np.ndarray, " measured"]
    scales: Float[np.ndarray, " measured"]

    def read(self, table: pd.DataFrame) -> Cells:
        facts = Facts.of(table)
        groups = self.groups(facts)
        measure = np.where(np.isfinite(facts.value), self.measures(facts.codes)[facts.place], -1)
        centres, scales = np.r_[self.centres, np.nan][measure], np.r_[self.scales, 1][measure]
        score = np.arcsinh((facts.value - centres) / scales)
        recency = np.interp(facts.age, self.ages, np.linspace(1, 0.02, len(self.ages))).astype(np.float32)
        items = groups, recency, measure, np.nan_to_num(score).astype(np.float32)
        ragged = Ragged(items, facts.counts)
        digest = hashlib.sha256(b"".join(hashlib.sha256(each.tobytes()).digest() for each in items))
        views, gauges = partial(self._views, ragged), self._gauges(facts, measure)
        return Cells(facts.counts > 0, ragged.batch, views, digest.hexdigest(), gauges, _known(facts, groups))

    def groups(self, facts: Facts) -> Int[np.ndarray, "fact level"]:
        """The position of each fact's group in each level, or -1."""
        found = [
            places(names, [self.group(code, level) for code in facts.codes])
            for level, names in enumerate(self.levels)
        ]
        return np.stack(found, 1)[facts.place]

    def group(self, code: Code, level: int) -> str:
        return code.group(level)

    def measures(self, codes: list[Code]) -> Int[np.ndarray, " code"]:
        """The position of each in `measured`, or -1. Where a code has one unit, either side may omit it."""
        exact = {name: at for at, name in enumerate(self.measured)}
        only = {name: at for at, name in enumerate(self._tests) if at not in self._in_several_units}
        found = []
        for code in codes:
            test = self.group(code, WHOLE)
            omitted = not code.unit or test in exact
            found.append(
                exact.get(test + IN + code.unit, exact.get(test, only.get(test, -1)) if omitted else -1)
            )
        return np.array(found, int)

    @cached_property
    def _tests(self) -> list[str]:
        """The code of each measurement, without its unit."""
        return [name.partition(IN)[0] for name in self.measured]

    @cached_property
    def _in_several_units(self) -> list[int]:
        units = Counter(self._tests)
        return [at for at, test in enumerate(self._tests) if units[test] > 1]

    def _gauges(self, facts: Facts, measure: np.ndarray) -> dict[str, np.ndarray]:
        rows = len(facts.counts)
        latest = np.full((len(self.measured) + 1, rows), np.nan)
        latest[measure, facts.owner] = facts.value
        tested = np.isin([self.group(code, WHOLE) for code in facts.codes], self._tests)[facts.place]
        given = tested & np.isfinite(facts.value)
        readable = pd.Series(measure[given] >= 0).groupby(facts.owner[given]).mean()
        dated = np.isfinite(facts.age)
        oldest = pd.Series(facts.age[dated]).groupby(facts.owner[dated]).max()
        # One patient's records may begin at any time. Only many can show that time is in another unit.
        oldest = oldest if oldest.nunique() >= ENOUGH else oldest[:0]
        return {
            f"result of {name!r}": values for name, values in zip(self.measured, latest, strict=False)
        } | {
            "share of results in a unit that training had": readable.reindex(range(rows)).to_numpy(float),
            "time from the oldest record to baseline": oldest.reindex(range(rows)).to_numpy(float),
        }

    def _views(self, ragged: Ragged, chosen: RowIndex, device: torch.device) -> list[Block]:
        """For each level: whether a group appears, how recently, and how often. Then each latest value."""
        owner, groups, recency, measure, score = ragged.take(chosen)
        blocks, rows = [], len(chosen)
        for names, group in zip(self.levels, groups.T, strict=True):
            latest, count = np.zeros((2, rows, len(names) + 1), np.float32)
            np.maximum.at(latest, (owner, group), recency)
            np.add.at(count, (owner, group), 1)
            blocks.append(np.hstack([each[:, :-1] for each in (np.sign(count), latest, np.log1p(count))]))
        values, given = np.zeros((2, rows, len(self.measured) + 1), np.float32)
        values[owner, measure] = score  # A patient's records run from the oldest, so the latest stays.
        given[owner, measure] = 1  # Each unit is centred on its own, which hides how their patients differ.
        return [*blocks, np.hstack([values[:, :-1], given[:, self._in_several_units]])]

    def labels(self) -> list[list[str]]:
        ways = ("{}", "{}, recently", "{}, often")
        values = [f"{name}, value" for name in self.measured]
        units = [self.measured[at] for at in self._in_several_units]
        return [*([way.format(each) for way in ways for each in own] for own in self.levels), values + units]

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
        self, rows: Tensor, owner: Tensor, groups: Tensor, recency: Tensor, measure: Tensor, score: Tensor
    ) -> Float[Tensor, "row feature"]:
        *levels, values = self.tables
        embedded = (table(own + 1) for table, own in zip(levels, groups.T, strict=True))
        vectors = sum(embedded, values(measure + 1) * score[:, None])
        return strongest(vectors * self.gate(8 * recency[:, None] - 4).sigmoid(), owner, len(rows))


def _known(facts: Facts, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How many of each patient's records have a code that training knew, and how many there are."""
    telling = np.array([code.telling for code in facts.codes], bool).reshape(-1, WHOLE + 1)[facts.place]
    record = np.array([not code.detail for code in facts.codes], bool)[facts.place]
    known = record & (telling & (groups >= 0)).any(1)
    rows = len(facts.counts)
    return np.bincount(facts.owner[known], minlength=rows), np.bincount(facts.owner[record], minlength=rows)
