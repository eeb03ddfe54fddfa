"""Two or more arms, each settled at the origin."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from cutorch.core.errors import InputError
from cutorch.data import Coding, Cohort
from cutorch.data.design import Need, Part, TreatmentPart, deferred
from cutorch.data.roles.arms import read_arms


class FixedArms(TreatmentPart):
    treatment = deferred("cutorch.designs.arms.scores:Arms")

    def asked(self, given: Mapping[str, Any]) -> bool:
        return given["treatment_time"] is None

    def holds(self, coding: Coding) -> bool:
        return coding.grace is None

    def compared(self, coding: Coding, moment: Callable[[float], str]) -> str:
        return f"{coding.treatment} = {', '.join(coding.arms[1:])} against {coding.arms[0]}"

    def check_keywords(self, given: Mapping[str, Any], trained: Coding | None) -> None:
        if trained and not self.holds(trained):
            raise InputError("This model was fitted with treatment_time, so give that here, not treatment.")
        if given["grace"] is not None:
            raise InputError("grace needs treatment_time, the time of starting, in place of treatment.")
        if given["treatment"] is None:
            raise InputError("Give treatment, the arm at time 0; or, if it starts later, treatment_time.")

    def arms(
        self, column: pd.Series, chosen: list[str] | None, given: Mapping[str, Any], trained: Coding | None
    ) -> tuple[np.ndarray, tuple[str, ...]]:
        return read_arms(column, chosen, given["treated"], trained)

    def following(self, cohort: Cohort, arm: int, among: np.ndarray) -> tuple[np.ndarray, ...]:
        rows = among[cohort.arm[among] == arm]
        return rows, cohort.time[rows], cohort.cause[rows]

    def describe(self, cohort: Cohort) -> Iterator[str]:
        sizes, coding = np.bincount(cohort.arm), cohort.coding
        if cohort.arms == 2:
            arms = f"{sizes[1]:,} treated ({coding.arms[1]!r}), {sizes[0]:,} control ({coding.arms[0]!r})"
        else:
            first, *rest = (f"{size:,} in {label!r}" for size, label in zip(sizes, coding.arms, strict=True))
            arms = ", ".join([f"{first} (the reference)", *rest])
        yield f"Arms ({coding.treatment}): {arms}"
        if cohort.propensity is None and cohort.design.meets(Need.FROM_ORIGIN) and not coding.landmark:
            yield (
                "Propensity: learned. A randomised trial should give propensity: it is exact, and lets "
                "columns from after baseline be found."
            )


class SeveralArms(Part):
    setting = "for more than two arms"
    lacks: ClassVar = {Need.TWO_ARMS: "it is defined for one contrast, which arms= can pick"}

    def holds(self, coding: Coding) -> bool:
        return len(coding.arms) > 2
