"""Whether a cohort can answer at the horizons that are asked of it."""

from collections.abc import Container
from numbers import Real
from typing import Any

import numpy as np
from pandas.api.types import is_list_like

from cutorch.checks.follow_up import FEW_AT_RISK, unfollowed
from cutorch.checks.words import arm_in_words, rounded
from cutorch.core import limits
from cutorch.core.errors import InputError
from cutorch.core.findings import announce, warn
from cutorch.core.problems import Problems
from cutorch.core.wording import counted
from cutorch.data.at_risk import AtRisk
from cutorch.data.cohort import Cohort, on_horizons

NEARLY_NONE = 0.05  # Of an arm still event-free, or of the events.
WELL_ABOVE_ZERO = 0.10
FEW_EVENTS = 10
# Intervals hold while each arm has so many at risk, who are such a share of its event-free: docs/data.md.
SAFE_COUNT, SAFE_SHARE = 20, 0.2
SHORTENINGS = 8  # Of a suggested horizon that some kind of patient does not reach, at most.
ROUND = (1, 1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 9)  # The first digits of a horizon that people would choose.


def check_horizons(cohort: Cohort, horizons: Any, accept: Container[str] = ()) -> tuple[float, ...]:
    """The horizons, sorted and distinct, once it is known that follow-up and the events can carry them.

    One past follow-up is refused, unless "past_follow_up" is among the keys to `accept`.
    """
    times = _positive_numbers(horizons)
    if times[0] <= (landmark := cohort.coding.landmark):
        raise InputError(
            f"Horizon {times[0]:g} is not after the landmark, {landmark:g}. Give horizons on the scale of "
            f"column {cohort.coding.time!r}, not as the time since the landmark: such as "
            f"{landmark + times[0]:g}."
        )
    cohort, problems = on_horizons(cohort, times), Problems()
    arms = [AtRisk.of(cohort, arm) for arm in range(cohort.arms)]
    with problems.noted():
        _check_follow_up(cohort, arms, times[-1], "past_follow_up" in accept)
    for part in cohort.design:
        with problems.noted():
            part.check_horizons(cohort, arms, times, _longest_usable(arms))
    problems.refuse()
    event_times = np.extract(*cohort.every_time[::-1])
    early = [each for each in times if np.mean(event_times <= each) < NEARLY_NONE]
    if early:
        warn(
            "horizon",
            f"Horizon {early[-1]:g} comes before nearly all events: {np.sum(event_times <= early[-1]):,} of "
            f"{len(event_times):,} happen by then, and half by about {rounded(np.median(event_times))}. "
            f"Check that the horizons are in the unit of column {cohort.coding.time!r}, and not, say, years "
            "for days.",
        )
    for cause in range(1, len(cohort.coding.causes) + 1) if cohort.cause.any() else ():
        _check_cause(cohort, cause, [each for each in times if each not in early])
    return times


def suggest_horizons(cohort: Cohort) -> tuple[float, ...]:
    """One or two round horizons at which intervals hold: a late one, and one about half as far."""
    origin = cohort.coding.landmark
    span = _longest_usable([AtRisk.of(cohort, arm) for arm in range(cohort.arms)]) - origin
    if span <= 0:
        return ()
    for _ in range(SHORTENINGS):
        if not unfollowed(cohort, origin + _round_below(span)):
            break
        span = 0.8 * _round_below(span)
    last, half = (float(f"{origin + _round_below(each):.10g}") for each in (span, _round_below(span) / 2))
    return (half, last) if np.sum((cohort.cause > 0) & (cohort.time <= half)) >= 2 * FEW_EVENTS else (last,)


def _round_below(value: float) -> float:
    power = 10.0 ** np.floor(np.log10(value))
    return max(each * power for each in (0.9, *ROUND) if each * power <= value * (1 + 1e-12))


def _longest_usable(arms: list[AtRisk]) -> float:
    """The last time at which every arm is well followed. A small arm needs only half of its rows."""
    ends = []
    for arm in arms:
        enough = arm.count >= min(SAFE_COUNT, arm.count.max() / 2)
        usable = arm.times[enough & (arm.followed >= SAFE_SHARE)]
        ends.append(usable[-1] if len(usable) else arm.origin)
    return float(min(ends))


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


def _check_follow_up(cohort: Cohort, arms: list[AtRisk], horizon: float, extrapolate: bool) -> None:
    ended: dict[bool, list[str]] = {True: [], False: []}
    thin, ends = [], []
    for code, arm in enumerate(arms):
        name, at = arm_in_words(cohort, code), int(np.searchsorted(arm.times, horizon))
        if at == len(arm.times) and (left := arm.left_at_end) > NEARLY_NONE:
            ended[bool(left > WELL_ABOVE_ZERO)].append(f"in {name}, with about {left:.0%} still event-free")
            ends.append(f"In {name} it ends at {rounded(arm.times[-1])}.")
        elif at < len(arm.times) and arm.count[at] < FEW_AT_RISK and arm.followed[at] < SAFE_SHARE / 2:
            thin += [f"{arm.count[at]} in {name}"] if arm.event_free[at] > WELL_ABOVE_ZERO else []
    usable = _longest_usable(arms)
    advice = (
        f"a horizon of at most {rounded(usable)}, in the unit of column {cohort.coding.time!r}: until then, "
        "enough of every arm are followed for the intervals to hold"
    )
    past = f"Horizon {horizon:g} is past the end of follow-up {'; and '.join(ended[True] + ended[False])}."
    last = " ".join(ends)
    if ended[True] and not extrapolate:
        raise InputError(
            f"{past} {last} Effects beyond that cannot be learned from these data. Choose {advice}. To "
            "extrapolate instead, which the report will state, add 'past_follow_up' to accept."
        )
    if ended[True]:
        text = "Beyond it the effects are extrapolated, which their intervals do not show."
        warn("past_follow_up", f"{past} {text} The data carry {advice}.", private=last)
    elif finding := unfollowed(cohort, horizon):
        announce([finding])
    elif ended[False]:
        warn("horizon", f"{past} The data say nothing of them after that. Prefer {advice}.", private=last)
    elif thin:
        warn(
            "horizon",
            f"At horizon {horizon:g} few are still followed: {' and '.join(thin)}. The intervals there may "
            f"be too narrow. Prefer {advice}.",
        )
    if horizon > 10 * cohort.time.max():
        warn(
            "horizon",
            f"Horizon {horizon:g} is over ten times the longest follow-up. Check that the horizons are in "
            f"the unit of column {cohort.coding.time!r}.",
            private=f"That is {cohort.time.max():.4g}.",
        )


def _check_cause(cohort: Cohort, cause: int, horizons: list[float]) -> None:
    """Warn of the latest horizon with too few events: any before it has fewer still."""
    label = cohort.coding.causes[cause - 1]
    times = [time[own == cause] for _, time, own in map(cohort.following, range(cohort.arms))]
    for horizon in reversed(horizons):
        events = np.array([np.count_nonzero(each <= horizon) for each in times])
        if events.sum() < FEW_EVENTS or not events.all():
            named = [(count, arm_in_words(cohort, arm)) for arm, count in enumerate(events.tolist())]
            (most, first), *rest = reversed(named)
            others = " and ".join(f"{count:,} in {name}" for count, name in rest)
            warn(
                "horizon",
                f"Cause {label!r} of column {cohort.coding.event!r} has only {counted(most, 'event')} in "
                f"{first} and {others} by horizon {horizon:g}. Effects on it and their intervals are "
                "unreliable. Choose a later horizon, or merge it with another cause.",
            )
            return
