"""Which rows are still at risk at a landmark."""

from typing import Any

import numpy as np
import pandas as pd

from cutorch.core.errors import InputError
from cutorch.core.findings import warn
from cutorch.core.rounding import moved_onto
from cutorch.data.roles.events import with_event
from cutorch.io.cells import Labels, numbers_in

BY_LANDMARK = "not followed past the landmark"
DEVIATION = "Give the time at which each row stopped or switched, and leave it empty if it never did."
FEW = 0.01  # Of the rows: so few who left before the landmark hardly change who is left.


def past_landmark(roles: dict[str, pd.Series], landmark: float, censored: Any, history: bool) -> np.ndarray:
    """The rows that are followed, and have not deviated, past the landmark."""
    time = moved_onto(numbers_in(roles["time"]).to_numpy(), landmark)
    if "deviation" in roles:
        time = np.fmin(time, moved_onto(numbers_in(roles["deviation"]).to_numpy(), landmark))
    if time.max() <= landmark:
        raise InputError(
            f"landmark is {landmark:g}, and nobody is followed past {time.max():.6g}. Choose an earlier one, "
            f"in the unit of column {roles['time'].name!r}."
        )
    if history or "deviation" in roles:
        _warn_of_early_leavers(roles, time <= landmark, landmark, censored)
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
