"""Recurrent events, which go on until death or censoring. The outcome is their mean count."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from cutorch.core.errors import InputError
from cutorch.core.findings import REFUSAL, Finding
from cutorch.core.rounding import moved_onto
from cutorch.core.wording import counted
from cutorch.data import Coding, Cohort
from cutorch.data.design import Need, deferred
from cutorch.data.history import Recurrences
from cutorch.data.intake import Reading
from cutorch.data.long_tables import as_long, check_one_arm_each, of_kept_rows
from cutorch.designs.first_event import FirstEvent
from cutorch.designs.recurrent import checks
from cutorch.io.cells import numbers_in


class Recurrent(FirstEvent):
    roles = ("recurrences",)
    setting = "with recurrent events"
    lacks: ClassVar = {Need.ONE_EVENT: "a patient may have any number of events"}

    check = staticmethod(checks.check)
    observation = deferred("cutorch.designs.recurrent.scores:Recurring")
    named = deferred("cutorch.designs.recurrent.account:named")
    tell = deferred("cutorch.designs.recurrent.account:amend")
    sections = deferred("cutorch.designs.recurrent.account:sections")

    def asked(self, given: Mapping[str, Any]) -> bool:
        return not super().asked(given)

    def holds(self, coding: Coding) -> bool:
        return coding.recurrent

    def heading(self, coding: Coding) -> Iterator[str]:
        yield "Read the count beside survival: a treatment that kills also prevents recurrences."

    def check_keywords(self, given: Mapping[str, Any], trained: Coding | None) -> None:
        for keyword in (each for each in ("history", "treatment_time") if given[each] is not None):
            instead = "Leave it out; or leave out recurrences, and give the first event as the outcome."
            raise InputError(
                self.refusal(keyword, "its transformation is proved for one event only", instead)
            )

    def read(self, reading: Reading) -> Reading:
        """Those outside a row's time at risk do not count: by a landmark or entry, or after a deviation."""
        cohort, given = reading.cohort, reading.given
        check_one_arm_each(reading.whole.roles, one_row=True)
        long = as_long(given["recurrences"], given["id"], "recurrences")
        records = of_kept_rows(long, reading.whole, reading.table, "recurrences")
        ends = numbers_in(reading.table.roles["time"]).to_numpy()
        records = replace(records, time=moved_onto(records.time, ends[records.row]))
        checks.refuse_misread(records, ends, cohort.coding.time)
        entry, exit = cohort.entry[records.row], cohort.time[records.row]
        time = moved_onto(moved_onto(records.time, entry), exit)
        kept = np.flatnonzero(((time > entry) | (entry == 0)) & (time <= exit))
        if not len(kept):
            raise InputError(
                "No recurrence falls within follow-up. Check the table, or leave recurrences out."
            )
        recurrences = Recurrences(records.row[kept], time[kept])
        return reading.having(recurrences=recurrences, coding=replace(cohort.coding, recurrent=True))

    def describe(self, cohort: Cohort) -> Iterator[str]:
        counts = cohort.recurrences.counts(len(cohort))
        yield f"Recurrences: {counts.sum():,} while at risk, in {counted(int(np.sum(counts > 0)), 'row')}"
        yield from super().describe(cohort)

    def unmatched(self, trained: bool) -> Iterator[Finding]:
        if trained:
            yield Finding(REFUSAL, "The model counts recurrent events. Give this cohort's as recurrences.")
