"""Whether a cohort can answer at the horizons that are asked of it."""

from decimal import ROUND_DOWN, Context
from numbers import Real
from typing import Any

import numpy as np
from pandas.api.types import is_list_like

from cutorch.core.errors import InputError
from cutorch.core.trouble import warn
from cutorch.data import limits
from cutorch.data.cohort import Cohort
from cutorch.data.wording import counted

NEARLY_NONE = 0.05  # Of an arm still event-free, or of the events.
WELL_ABOVE_ZERO = 0.10
FEW_EVENTS = 10


def check_horizons(cohort: Cohort, horizons: Any) -> tuple[float, ...]:
    """The horizons, sorted and distinct, once it is known that follow-up and the events can carry them."""
    times = _positive_numbers(horizons)
    _check_follow_up(cohort, times[-1])
    event_times = cohort.time[cohort.cause > 0]
    early = [each for each in times if np.mean(event_times <= each) < NEARLY_NONE]
    if early:
        warn(
            "horizon",
            f"Horizon {early[-1]:g} comes before nearly all events: {np.sum(event_times <= early[-1]):,} of "
            f"{len(event_times):,} happen by then, and half by {np.median(event_times):.4g}. Check that the "
            f"horizons are in the unit of column {cohort.coding.time!r}, and not, say, years for days.",
        )
    for cause in range(1, len(cohort.coding.causes) + 1):
        _check_cause(cohort, cause, [each for each in times if each not in early])
    return times


def _positive_numbers(horizons: Any) -> tuple[float, ...]:
    horizons = horizons.tolist() if hasattr(horizons, "tolist") else horizons
    given = list(horizons) if is_list_like(horizons) else [horizons]
    if not given or not all(
        isinstance(each, Real) and not isinstance(each, bool) and 0 < float(each) < np.inf for each in given
    ):
        raise InputError(
            f"horizons is {horizons!r}. Give positive numbers in the unit of time, such as [2, 5]."
        )
    times = tuple(sorted({float(each) for each in given}))
    if len(times) > limits.HORIZONS:
        raise InputError(
            f"There are {len(times):,} horizons, and the limit is {limits.HORIZONS}. Ask for fewer; the "
            "curves cover the times between."
        )
    return times


def _check_follow_up(cohort: Cohort, horizon: float) -> None:
    ends = []
    for arm, name in enumerate(("control", "treated")):
        time, cause = cohort.time[cohort.arm == arm], cohort.cause[cohort.arm == arm]
        if horizon > time.max():
            ends.append((float(time.max()), _event_free_at_end(time, cause > 0), name))
    for end, left, name in sorted(ends, key=lambda each: (each[1] <= WELL_ABOVE_ZERO, each[0])):
        # Rounded down, so that the horizon we offer is accepted.
        last = f"{Context(4, ROUND_DOWN).create_decimal(repr(end)).normalize():f}"
        past = (
            f"Horizon {horizon:g} is past the end of follow-up in the {name} arm: it ends at {last}, with "
            f"about {left:.0%} still event-free."
        )
        if left > WELL_ABOVE_ZERO:
            raise InputError(
                f"{past} Effects beyond that cannot be learned from these data. Choose a horizon of at most "
                f"{last}, in the unit of column {cohort.coding.time!r}."
            )
        if left > NEARLY_NONE:
            warn(
                "horizon",
                f"{past} The data say nothing of them after that. Prefer a horizon of at most {last}.",
            )
    if horizon > 10 * cohort.time.max():
        warn(
            "horizon",
            f"Horizon {horizon:g} is over ten times the longest follow-up, {cohort.time.max():.4g}. Check "
            f"that the horizons are in the unit of column {cohort.coding.time!r}.",
        )


def _event_free_at_end(time: np.ndarray, event: np.ndarray) -> float:
    """Where the Kaplan-Meier curve ends, had one more patient been at risk throughout, less that patient.

    The plain curve falls to 0 from any height if the one patient followed longest has an event.
    """
    _, step = np.unique(time, return_inverse=True)
    at_risk = np.bincount(step)[::-1].cumsum()[::-1] + 1
    return max(0.0, np.prod(1 - np.bincount(step, event) / at_risk) * at_risk[0] - 1) / len(time)


def _check_cause(cohort: Cohort, cause: int, horizons: list[float]) -> None:
    """Warn of the latest horizon with too few events: any before it has fewer still."""
    label, own = cohort.coding.causes[cause - 1], cohort.cause == cause
    for horizon in reversed(horizons):
        control, treated = np.bincount(cohort.arm[own & (cohort.time <= horizon)], minlength=2).tolist()
        if control + treated < FEW_EVENTS or not control or not treated:
            warn(
                "horizon",
                f"Cause {label!r} of column {cohort.coding.event!r} has only {counted(treated, 'event')} in "
                f"the treated arm and {control:,} in the control arm by horizon {horizon:g}. Effects on it "
                "and their intervals are unreliable. Choose a later horizon, or merge it with another cause.",
            )
            return
