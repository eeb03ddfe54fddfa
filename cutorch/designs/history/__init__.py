"""A history: values that change during follow-up explain who leaves."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, ClassVar

from cutorch.core.problems import Problems
from cutorch.core.wording import counted, listed
from cutorch.data import Coding, Cohort
from cutorch.data.design import Need, Part, deferred
from cutorch.data.intake import Reading
from cutorch.data.long_tables import as_long, check_one_arm_each
from cutorch.designs.history import checks
from cutorch.designs.history.reading import read_records
from cutorch.designs.history.visits import carried_forward, check_baseline, during_follow_up, encoded


class TimeVarying(Part):
    roles = ("history",)
    setting = "with a history"
    lacks: ClassVar = {Need.BASELINE_CENSORING: "censoring depends on what happens after baseline"}

    check = staticmethod(checks.check)
    observation = deferred("cutorch.designs.sequences.observation:Sequential")
    tell = deferred("cutorch.designs.history.account:amend")

    def holds(self, coding: Coding) -> bool:
        return bool(coding.history)

    def long_columns(self, given: Mapping[str, Any]) -> list[Any]:
        return list(as_long(given["history"], given["id"], "history").columns)

    def read(self, reading: Reading) -> Reading:
        cohort, given, problems = reading.cohort, reading.given, Problems()
        table = as_long(given["history"], given["id"], "history")
        check_one_arm_each(reading.whole.roles, one_row=len(table) > 0)
        if (visits := read_records(table, reading.whole, reading.table)) is None:
            return reading
        records = during_follow_up(visits, cohort.time, cohort.cause > 0, cohort.coding.landmark)
        with problems.noted():
            check_baseline(records, cohort.entry, reading.table.roles["id"])
        with problems.noted():
            records = carried_forward(records) if len(records.row) else records
        problems.refuse()
        history = encoded(records, cohort.coding.landmark)
        coding = replace(cohort.coding, history=tuple(map(str, records.values.columns)) if history else ())
        return replace(reading.having(history=history, coding=coding), visits=visits, records=records)

    def describe(self, cohort: Cohort) -> Iterator[str]:
        assert cohort.history is not None
        yield f"History: {counted(len(cohort.history.row), 'record')} of {listed(cohort.coding.history, 20)}"
