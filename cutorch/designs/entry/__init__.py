"""Delayed entry: a patient is seen only from some time after the origin, if they live until then."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import ClassVar

import numpy as np
import pandas as pd

from cutorch.checks.sample import Sample
from cutorch.core.errors import InputError
from cutorch.core.problems import Problems
from cutorch.core.rounding import moved_onto, moved_onto_any
from cutorch.core.wording import cells_at, counted
from cutorch.data import Coding, Cohort
from cutorch.data.design import Need, Part, deferred
from cutorch.data.intake import Reading
from cutorch.data.roles.invalid import MANY
from cutorch.designs.entry import checks
from cutorch.designs.landmark import UNEQUAL_SURVIVAL
from cutorch.io.cells import numbers_in


class DelayedEntry(Part):
    roles = ("entry",)
    setting = "under delayed entry"
    lacks: ClassVar = {Need.FROM_ORIGIN: "some rows are at risk over only a part of the time"}

    check_horizons = staticmethod(checks.check_risk_sets)
    observation = deferred("cutorch.designs.entry.scores:Entering")
    tell = deferred("cutorch.designs.entry.account:amend")

    def holds(self, coding: Coding) -> bool:
        return bool(coding.entry)

    def faults(self, roles: Mapping[str, pd.Series]) -> dict[tuple[str, str], np.ndarray]:
        time, entry = roles["time"], roles["entry"]
        end = numbers_in(time).to_numpy()
        start = moved_onto(numbers_in(entry).to_numpy(), end)
        bad = (start >= end) & (start > 0) & (end >= 0) & np.isfinite(start)
        if not bad.any():
            return {}
        fault = f"Column {entry.name!r} (entry) is not before the time, {time.name!r},"
        if np.count_nonzero(bad & (start > end)) > max(MANY * len(bad), 3):
            raise InputError(
                f"{fault} in {cells_at(entry, bad)}. With so many, the time was probably counted from "
                "entry, or in another unit. Both must count from the same origin, such as diagnosis or "
                "birth: add the entry to the time."
            )
        return {("entry", fault): bad}

    def read(self, reading: Reading) -> Reading:
        """An entry within rounding of an exit ties. The design holds only if some entry is late."""
        cohort, column = reading.cohort, reading.table.roles["entry"]
        origin, problems = cohort.coding.landmark, Problems()
        entry = moved_onto_any(numbers_in(column).to_numpy(), np.unique(cohort.time))
        if cohort.propensity is not None and (entry > 0).any():
            problems.add(self.refusal("a known propensity", UNEQUAL_SURVIVAL, "Leave propensity out."))
        entry = np.maximum(moved_onto(entry, origin), origin)
        if (late := (entry > origin).any()) and cohort.coding.deviation:
            instead = "Leave deviation out, or keep only the rows that enter at the start."
            why = "those who stopped before entry are not seen"
            problems.add(self.refusal("a per-protocol effect (deviation)", why, instead))
        problems.refuse()
        return reading.having(entry=entry, coding=replace(cohort.coding, entry=str(column.name) * bool(late)))

    def describe(self, cohort: Cohort) -> Iterator[str]:
        origin = cohort.coding.landmark
        late = counted(int(np.sum(cohort.entry > origin)), "row")
        yield f"Entry ({cohort.coding.entry}): {late} after {origin:g}, up to {cohort.entry.max():.6g}"

    def clocks(self, sample: Sample) -> Iterator[Sample]:
        yield replace(sample, time=sample.time - numbers_in(sample.roles["entry"]).to_numpy()[sample.rows])
