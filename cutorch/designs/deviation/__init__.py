"""A per-protocol effect: patients are censored when they stop or switch treatment."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from cutorch.core.errors import InputError
from cutorch.core.findings import REFUSAL, Finding
from cutorch.core.rounding import moved_onto, with_ties
from cutorch.core.wording import counted
from cutorch.data import Coding, Cohort
from cutorch.data.design import Need, Part, deferred
from cutorch.data.intake import Reading
from cutorch.data.layout import Layout
from cutorch.data.long_tables import check_one_arm_each
from cutorch.designs.deviation import checks
from cutorch.designs.deviation.checks import DEVIATION
from cutorch.io.cells import numbers_in


class Deviation(Part):
    roles = ("deviation",)
    setting = "for a per-protocol effect"
    lacks: ClassVar = {Need.AS_ASSIGNED: "patients are censored for what they do after baseline"}

    check = staticmethod(checks.check)
    tell = deferred("cutorch.designs.deviation.account:amend")

    def holds(self, coding: Coding) -> bool:
        return bool(coding.deviation)

    def heading(self, coding: Coding) -> Iterator[str]:
        yield "It is the per-protocol effect: had everyone kept to their treatment."

    def prepare(self, table: Layout, given: Mapping[str, Any], trained: Coding | None) -> None:
        check_one_arm_each(table.roles)

    def read(self, reading: Reading) -> Reading:
        """Each row is censored at its deviation. An event at that same time counts."""
        cohort, column, exits = reading.cohort, reading.table.roles["deviation"], reading.table.roles["time"]
        end, written = numbers_in(exits).to_numpy(), numbers_in(column).to_numpy()
        stop = moved_onto(written, end)
        if column.dtype.kind == "b" or (np.isin(stop, (0, 1)).all() and np.ptp(stop)):
            raise InputError(
                f"Column {column.name!r} (deviation) holds only 0 and 1, or yes and no. {DEVIATION}"
            )
        cause = np.where(stop < end, 0, cohort.cause)
        if not cause.any():
            raise InputError(
                "Every event comes after the row's deviation, so none is left. Check its unit and origin."
            )
        time = moved_onto(with_ties(np.fmin(stop, end)), cohort.coding.landmark)
        deviated = (moved_onto(written, time) <= time) & (cause == 0)
        coding = replace(cohort.coding, deviation=str(column.name))
        return reading.having(coding=coding, time=time, cause=cause, deviated=deviated)

    def describe(self, cohort: Cohort) -> Iterator[str]:
        yield f"Deviation ({cohort.coding.deviation}): censors {counted(int(cohort.deviated.sum()), 'row')}"

    def unmatched(self, trained: bool) -> Iterator[Finding]:
        if trained:
            yield Finding(
                REFUSAL,
                "The model predicts per-protocol effects, and they cannot be judged without deviation. Give "
                "it here too, with empty cells for those who never stopped or switched.",
            )
        else:
            yield Finding(
                "outside_cohort",
                "The model predicts effects as assigned, and with deviation they are judged against "
                "per-protocol ones. Leave deviation out to judge like against like.",
            )
