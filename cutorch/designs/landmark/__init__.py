"""A landmark: effects count from a later origin, among those who were event-free then."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from cutorch.core.errors import InputError
from cutorch.core.findings import warn
from cutorch.core.rounding import moved_onto
from cutorch.data import Coding, Cohort
from cutorch.data.design import Part, deferred
from cutorch.data.intake import Reading
from cutorch.data.layout import Layout
from cutorch.data.roles.events import with_event
from cutorch.io.cells import Labels, numbers_in

BY_LANDMARK = "not followed past the landmark"
UNEQUAL_SURVIVAL = "the arms survive unequally, so it is no longer the chance of treatment among these rows"
FEW = 0.01  # Of the rows: so few who left before the landmark hardly change who is left.


class Landmark(Part):
    setting = "with a landmark"

    tell = deferred("cutorch.designs.landmark.account:amend")

    def holds(self, coding: Coding) -> bool:
        return bool(coding.landmark)

    def heading(self, coding: Coding) -> Iterator[str]:
        yield f"Among those who were event-free at {coding.landmark:g}."

    def kept(self, table: Layout, given: Mapping[str, Any], origin: float) -> dict[str, np.ndarray]:
        return {BY_LANDMARK: _past_landmark(table.roles, origin, given)} if origin else {}

    def read(self, reading: Reading) -> Reading:
        if reading.cohort.propensity is not None and BY_LANDMARK in reading.cohort.flow:
            raise InputError(self.refusal("a known propensity", UNEQUAL_SURVIVAL, "Leave propensity out."))
        return reading

    def describe(self, cohort: Cohort) -> Iterator[str]:
        yield f"Landmark: effects count from {cohort.coding.landmark:g}"


def _past_landmark(roles: dict[str, pd.Series], landmark: float, given: Mapping[str, Any]) -> np.ndarray:
    """The rows that are followed, and have not deviated, past the landmark."""
    time = moved_onto(numbers_in(roles["time"]).to_numpy(), landmark)
    if "deviation" in roles:
        time = np.fmin(time, moved_onto(numbers_in(roles["deviation"]).to_numpy(), landmark))
    if time.max() <= landmark:
        raise InputError(
            f"landmark is {landmark:g}, and nobody is followed past {time.max():.6g}. Choose an earlier one, "
            f"in the unit of column {roles['time'].name!r}."
        )
    if given["history"] is not None or "deviation" in roles:
        _warn_of_early_leavers(roles, time <= landmark, landmark, given["censored"])
    return time > landmark


def _warn_of_early_leavers(
    roles: dict[str, pd.Series], gone: np.ndarray, landmark: float, censored: Any
) -> None:
    """The censoring model starts at the landmark, so nobody stands in for those who left before it."""
    left = ~with_event(Labels.of(roles["event"]), censored)
    if "deviation" in roles:
        left |= (numbers_in(roles["deviation"]) < numbers_in(roles["time"])).to_numpy()
    if (left := left & gone).mean() > FEW:
        warn(
            "early_leavers",
            f"{left.sum():,} of {len(left):,} rows were censored, or stopped, by the landmark, {landmark:g}. "
            "Leaving is allowed for only from then on, so the effects are among those who had stayed until "
            "then. If the sicker left, and more so in one arm, that flatters it. Choose an earlier landmark, "
            "or add the values at the landmark to the covariates.",
        )
