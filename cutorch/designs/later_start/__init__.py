"""Treatment that starts later: to start within a grace period is compared with never starting."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from cutorch.core.errors import InputError
from cutorch.core.problems import Problems
from cutorch.data import Coding, Cohort
from cutorch.data.at_risk import AtRisk
from cutorch.data.design import Need, TreatmentPart, deferred
from cutorch.data.intake import Reading
from cutorch.data.layout import Layout
from cutorch.data.long_tables import check_one_arm_each
from cutorch.data.roles.table import read_duration
from cutorch.designs.later_start import checks
from cutorch.designs.later_start.reading import STRATEGIES, read_starts, within_grace

FIXED_STRATEGIES = "the strategies are always 'treated' and 'control'"
RULED_OUT = {
    "treatment": "treatment_time takes its place",
    "treated": FIXED_STRATEGIES,
    "arms": FIXED_STRATEGIES,
    "propensity": "the chance of starting changes with time, and is learned",
    "entry": "everyone must be followed from time 0, when all are eligible, so keep the rows that are",
    "landmark": "the strategies count from time 0, so to count from later, shift every time",
    "deviation": "the strategies say when to start, and not for how long to go on",
}


class LaterStart(TreatmentPart):
    roles = ("treatment_time",)
    setting = "for treatment that starts later"
    noun = "strategy"
    lacks: ClassVar = {
        Need.OWN_ARM: "until a row starts it follows both strategies, so it has no arm of its own",
        Need.BASELINE_CENSORING: "who keeps to a strategy is settled after baseline",
    }

    check = staticmethod(checks.check)
    observation = deferred("cutorch.designs.sequences.observation:Sequential", starts=True)
    treatment = deferred("cutorch.designs.later_start.scores:Strategies")
    named = deferred("cutorch.designs.later_start.account:renamed")
    tell = deferred("cutorch.designs.later_start.account:amend")

    def holds(self, coding: Coding) -> bool:
        return coding.grace is not None

    def compared(self, coding: Coding, moment: Callable[[float], str]) -> str:
        return f"starting by {moment(coding.grace or 0)} against never starting"

    def check_keywords(self, given: Mapping[str, Any], trained: Coding | None) -> None:
        if trained and not self.holds(trained):
            raise InputError("This model was fitted with treatment, so give that here, not treatment_time.")
        problems = Problems()
        for keyword, why in RULED_OUT.items():
            if given[keyword] is not None and (keyword != "landmark" or given[keyword]):
                problems.add(self.refusal(f"a fit with {keyword}=", why, f"Leave {keyword} out."))
        problems.refuse()
        _grace(given, trained)

    def prepare(self, table: Layout, given: Mapping[str, Any], trained: Coding | None) -> None:
        table.roles["treatment"] = within_grace(table.roles["treatment_time"], _grace(given, trained))
        check_one_arm_each(table.roles)

    def arms(
        self, column: pd.Series, chosen: list[str] | None, given: Mapping[str, Any], trained: Coding | None
    ) -> tuple[np.ndarray, tuple[str, ...]]:
        return column.cat.codes.to_numpy(np.int64), STRATEGIES

    def read(self, reading: Reading) -> Reading:
        cohort, grace = reading.cohort, _grace(reading.given, reading.trained)
        start = read_starts(reading.table.roles["treatment_time"], cohort.time, grace)
        return reading.having(start=start, coding=replace(cohort.coding, grace=grace))

    def following(self, cohort: Cohort, arm: int, among: np.ndarray) -> tuple[np.ndarray, ...]:
        time, start = cohort.time[among], cohort.start[among]
        leaves = np.where(cohort.arm[among] == 1, np.inf, cohort.coding.grace or 0.0) if arm else start
        kept = (time < leaves) | ((time == leaves) & (start > leaves))
        some = kept | (leaves > 0)
        return among[some], np.minimum(time, leaves)[some], (cohort.cause[among] * kept)[some]

    def describe(self, cohort: Cohort) -> Iterator[str]:
        coding, early, never = cohort.coding, cohort.arm.sum(), np.isinf(cohort.start).sum()
        later = len(cohort) - early - never
        yield f"Starts ({coding.treatment}): {early:,} by {coding.grace:g}, {later:,} later, {never:,} never"

    def check_horizons(
        self, cohort: Cohort, arms: list[AtRisk], horizons: tuple[float, ...], usable: float
    ) -> None:
        if (grace := cohort.coding.grace or 0.0) >= horizons[-1]:
            raise InputError(
                f"The grace period of {grace:g} does not end before the last horizon, {horizons[-1]:g}, so "
                "some of the treated would not have begun by then. Give both in the unit of column "
                f"{cohort.coding.time!r}, and choose a shorter grace period or a later horizon."
            )


def _grace(given: Mapping[str, Any], trained: Coding | None) -> float:
    if (grace := read_duration("grace", given["grace"], trained.grace if trained else None)) is None:
        raise InputError(
            "treatment_time needs grace (command line: data.grace): the time by which a patient must have "
            "begun to count as treated, in the unit of time. It is part of the question, so it has no "
            "default."
        )
    return grace
