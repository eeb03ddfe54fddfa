"""When each row is at risk: from its entry or the landmark, until its exit or its deviation."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cutorch.core.errors import InputError
from cutorch.core.findings import warn
from cutorch.core.problems import Problems
from cutorch.core.rounding import moved_onto, moved_onto_any, with_ties
from cutorch.data.cohort import Cohort
from cutorch.data.roles.events import with_event
from cutorch.io.cells import Labels, numbers_in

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


def with_entry(cohort: Cohort, column: pd.Series) -> Cohort:
    """The cohort with its entries, if any is after the landmark. One within rounding of an exit ties."""
    landmark = cohort.coding.landmark
    entry = moved_onto_any(numbers_in(column).to_numpy(), np.unique(cohort.time))
    entry = np.maximum(moved_onto(entry, landmark), landmark)
    coding = replace(cohort.coding, entry=str(column.name))
    return replace(cohort, coding=coding, entry=entry if (entry > landmark).any() else None)


def with_deviation(cohort: Cohort, column: pd.Series, exits: pd.Series) -> Cohort:
    """The cohort with each row censored at its deviation. An event at that same time counts."""
    end = numbers_in(exits).to_numpy()
    stop = moved_onto(numbers_in(column).to_numpy(), end)
    if column.dtype.kind == "b" or (np.isin(stop, (0, 1)).all() and np.ptp(stop)):
        raise InputError(f"Column {column.name!r} (deviation) holds only 0 and 1, or yes and no. {DEVIATION}")
    cause = np.where(stop < end, 0, cohort.cause)
    if not cause.any():
        raise InputError(
            "Every event comes after the row's deviation, so none is left. Check its unit and origin."
        )
    time = moved_onto(with_ties(np.fmin(stop, end)), cohort.coding.landmark)
    deviated = (moved_onto(numbers_in(column).to_numpy(), time) <= time) & (cause == 0)
    coding = replace(cohort.coding, deviation=str(column.name))
    return replace(cohort, coding=coding, time=time, cause=cause, deviated=deviated)


def check_design(cohort: Cohort, selected: bool) -> None:
    """Refuse what has no form if rows enter late, or were `selected` by living to a landmark or an entry."""
    problems, late = Problems(), cohort.entry is not None
    if cohort.propensity is not None and (late or selected):
        problems.add(
            f"A known propensity cannot be used with {'delayed entry' if late else 'a landmark'}: the arms "
            "survive until then unequally, so it is no longer the chance of treatment among these rows. "
            "Leave propensity out, and it is learned."
        )
    if cohort.deviated is not None and late:
        problems.add(
            "A per-protocol effect (deviation) cannot be combined with delayed entry: those who stopped "
            "before they could enter are not seen. Leave deviation out, or keep only the rows that enter at "
            "the start."
        )
    problems.refuse()


def warn_of_deviations_without_history(cohort: Cohort) -> None:
    if cohort.deviated is not None and cohort.deviated.any():
        warn(
            "deviation",
            "With no history, stopping is taken to depend on the baseline alone. If patients stop because "
            "they get worse, the per-protocol effect flatters the arm that more of them leave. Give what "
            "changes during follow-up as history.",
        )
