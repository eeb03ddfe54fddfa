"""A history: values that change during follow-up explain who leaves."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar

from cutorch.checks.sample import Sample
from cutorch.core.errors import InputError as InputError
from cutorch.core.findings import REFUSAL as REFUSAL
from cutorch.core.findings import Finding
from cutorch.core.findings import warn as warn
from cutorch.core.problems import Problems
from cutorch.core.rounding import moved_onto as moved_onto
from cutorch.core.rounding import moved_onto_any as moved_onto_any
from cutorch.core.rounding import with_ties as with_ties
from cutorch.core.wording import cells_at as cells_at
from cutorch.core.wording import counted, listed
from cutorch.data import Coding, Cohort
from cutorch.data.at_risk import AtRisk as AtRisk
from cutorch.data.design import Need, Part
from cutorch.data.design import TreatmentPart as TreatmentPart
from cutorch.data.intake import Reading
from cutorch.data.layout import Layout as Layout
from cutorch.data.roles.events import with_event as with_event
from cutorch.designs.history import checks
from cutorch.designs.history.reading import as_visits, check_one_arm_each, read_records
from cutorch.designs.history.visits import carried_forward, check_baseline, during_follow_up, encoded
from cutorch.io.cells import Labels as Labels
from cutorch.io.cells import numbers_in as numbers_in

if TYPE_CHECKING:
    from cutorch.fitting.first_stage import Observation
    from cutorch.fitting.scoring import Treatment as Treatment
    from cutorch.report.account import Account
    from cutorch.report.wording import Wording as Wording


class TimeVarying(Part):
    roles = ("history",)
    setting = "with a history"
    lacks: ClassVar = {Need.BASELINE_CENSORING: "censoring depends on what happens after baseline"}

    def holds(self, coding: Coding) -> bool:
        return bool(coding.history)

    def long_columns(self, given: Mapping[str, Any]) -> list[Any]:
        return list(as_visits(given["history"], given["id"]).columns)

    def read(self, reading: Reading) -> Reading:
        cohort, given, problems = reading.cohort, reading.given, Problems()
        table = as_visits(given["history"], given["id"])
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

    def observation(self) -> "Observation":
        from cutorch.designs.sequences.observation import Sequential

        return Sequential()

    def check(self, sample: Sample) -> Iterable[Finding]:
        return checks.check(sample)

    def tell(self, account: "Account") -> None:
        from cutorch.designs.history.account import amend

        amend(account)
