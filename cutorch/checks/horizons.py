"""Whether a cohort can answer at the horizons that are asked of it."""

from collections.abc import Container
from decimal import ROUND_DOWN, ROUND_UP, Context
from numbers import Real
from typing import Any

import numpy as np
from pandas.api.types import is_list_like

from cutorch.checks.words import arm_in_words
from cutorch.core import limits
from cutorch.core.errors import InputError
from cutorch.core.findings import warn
from cutorch.core.problems import Problems
from cutorch.core.wording import counted, setting
from cutorch.data.at_risk import AtRisk
from cutorch.data.cohort import Cohort, on_horizons

NEARLY_NONE = 0.05  # Of an arm still event-free, or of the events.
WELL_ABOVE_ZERO = 0.10
FEW_EVENTS = 10
FEW_AT_RISK = 10
GAP = 0.01  # Of the time to the horizon: a hazard that is unknown for no longer moves no effect.
ENTERED = 0.1  # Of an arm's largest risk set: with fewer at the start, a brief early risk goes unseen.
# Intervals hold while each arm has so many at risk, who are such a share of its event-free: docs/data.md.
SAFE_COUNT, SAFE_SHARE = 20, 0.2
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
    if (grace := cohort.coding.grace) is not None and grace >= times[-1]:
        raise InputError(
            f"The grace period of {grace:g} does not end before the last horizon, {times[-1]:g}, so some of "
            "the treated would not have begun by then. Give both in the unit of column "
            f"{cohort.coding.time!r}, and choose a shorter grace period or a later horizon."
        )
    cohort, problems = on_horizons(cohort, times), Problems()
    arms = [AtRisk.of(cohort, arm) for arm in range(cohort.arms)]
    with problems.noted():
        _check_follow_up(cohort, arms, times[-1], "past_follow_up" in accept)
    if cohort.entry is not None:
        with problems.noted():
            _check_gaps(cohort, arms, times)
    problems.refuse()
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


def suggest_horizons(cohort: Cohort) -> tuple[float, ...]:
    """One or two round horizons at which intervals hold: a late one, and one about half as far."""
    origin = cohort.coding.landmark
    span = _longest_usable([AtRisk.of(cohort, arm) for arm in range(cohort.arms)]) - origin
    if span <= 0:
        return ()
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


def _shown(time: float, rounding: str = ROUND_DOWN) -> str:
    """Rounded to the side on which it is accepted."""
    return f"{Context(4, rounding).create_decimal(repr(float(time))).normalize():f}"


def _arm_names(cohort: Cohort) -> list[str]:
    return [arm_in_words(cohort, arm) for arm in range(cohort.arms)]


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
    thin = []
    for arm, name in zip(arms, _arm_names(cohort), strict=True):
        at = int(np.searchsorted(arm.times, horizon))
        if at == len(arm.times) and (left := arm.left_at_end) > NEARLY_NONE:
            end = f"in {name}: it ends at {_shown(arm.times[-1])}, with about {left:.0%} still event-free"
            ended[bool(left > WELL_ABOVE_ZERO)].append(end)
        elif at < len(arm.times) and arm.count[at] < FEW_AT_RISK and arm.followed[at] < SAFE_SHARE / 2:
            thin += [f"{arm.count[at]} in {name}"] if arm.event_free[at] > WELL_ABOVE_ZERO else []
    usable = _longest_usable(arms)
    advice = (
        f"a horizon of at most {_shown(usable)}, in the unit of column {cohort.coding.time!r}: until then, "
        "enough of every arm are followed for the intervals to hold"
    )
    past = f"Horizon {horizon:g} is past the end of follow-up {'; and '.join(ended[True] + ended[False])}."
    if ended[True] and not extrapolate:
        raise InputError(
            f"{past} Effects beyond that cannot be learned from these data. Choose {advice}. To extrapolate "
            "instead, which the report will state, add 'past_follow_up' to accept."
        )
    if ended[True]:
        warn(
            "past_follow_up",
            f"{past} Beyond that the effects are extrapolated: no data support them, and their intervals do "
            f"not show that. The data carry {advice}.",
        )
    elif ended[False]:
        warn("horizon", f"{past} The data say nothing of them after that. Prefer {advice}.")
    elif thin:
        warn(
            "horizon",
            f"At horizon {horizon:g} few are still followed: {' and '.join(thin)}. The intervals there may "
            f"be too narrow. Prefer {advice}.",
        )
    if horizon > 10 * cohort.time.max():
        warn(
            "horizon",
            f"Horizon {horizon:g} is over ten times the longest follow-up, {cohort.time.max():.4g}. Check "
            f"that the horizons are in the unit of column {cohort.coding.time!r}.",
        )


def _check_gaps(cohort: Cohort, arms: list[AtRisk], horizons: tuple[float, ...]) -> None:
    """Where nobody has entered, the hazard is unknown, and so is any effect that spans that time."""
    origin = cohort.coding.landmark
    for count in (1, FEW_AT_RISK):
        gaps = []
        for arm, name in zip(arms, _arm_names(cohort), strict=True):
            for horizon in horizons:
                if (spans := arm.time_under(count, horizon)).sum() > GAP * (horizon - origin):
                    first, last = np.flatnonzero(spans)[[0, -1]]
                    gaps.append(
                        f"in {name} for {spans.sum() / (horizon - origin):.0%} of the time to horizon "
                        f"{horizon:g}, between {arm.starts[first]:.4g} and "
                        f"{min(arm.times[last], horizon):.4g}"
                    )
                    break
        if gaps and count == 1:
            raise InputError(
                f"Nobody is at risk {'; and '.join(gaps)}. No effect across that time can be learned. "
                + _way_past(arms, horizons[-1])
            )
        if gaps:
            warn(
                "few_at_risk",
                f"Fewer than {count} are at risk {'; and '.join(gaps)}. One event there moves every effect, "
                f"and the intervals may be too narrow. {_way_past(arms, horizons[-1])}",
                [cohort.coding.entry],
            )
            return
    soon = origin + GAP * (horizons[-1] - origin)
    if thin := [
        f"{arm.count_at(soon)} in {name}, of {arm.count.max():,} later on"
        for arm, name in zip(arms, _arm_names(cohort), strict=True)
        if arm.count_at(soon) < ENTERED * arm.count.max()
    ]:
        warn(
            "few_at_risk",
            f"Few have entered by time {soon:.3g}: {'; and '.join(thin)}. A risk that is high only at the "
            "start, as after an operation, can hardly be seen in so few. It would bias every effect, and "
            "the intervals would not show it. "
            f"{_way_past(arms, horizons[-1])}",
            [cohort.coding.entry],
        )


def _way_past(arms: list[AtRisk], horizon: float) -> str:
    """A landmark and a horizon around the longest stretch in which every arm has enough at risk."""
    times = np.unique(np.concatenate([arm.times for arm in arms]))
    enough = [
        arm.count_at(times)
        >= np.maximum(FEW_AT_RISK, ENTERED * arm.count.max() * (times <= arm.times[arm.count.argmax()]))
        for arm in arms
    ]
    turns = np.diff(np.all(enough, axis=0), prepend=False, append=False)
    stretches = np.r_[arms[0].origin, times][turns].reshape(-1, 2)
    if not len(stretches):
        return f"At no time does every arm have {FEW_AT_RISK} at risk; give more rows."
    start, end = max(stretches, key=lambda each: min(each[1], horizon) - each[0])
    if start < (usable := _longest_usable(arms)):
        end = min(end, usable)
    if start == arms[0].origin:
        return f"Choose a horizon of at most {_shown(end)}."
    landmark = setting("landmark", _shown(start, ROUND_UP))
    within = "" if start < horizon <= end else f", and horizons from there to {_shown(end)}"
    return f"Count from when each arm has enough at risk, with {landmark}{within}."


def _check_cause(cohort: Cohort, cause: int, horizons: list[float]) -> None:
    """Warn of the latest horizon with too few events: any before it has fewer still."""
    label = cohort.coding.causes[cause - 1]
    times = [time[own == cause] for _, time, own in map(cohort.following, range(cohort.arms))]
    for horizon in reversed(horizons):
        events = np.array([np.count_nonzero(each <= horizon) for each in times])
        if events.sum() < FEW_EVENTS or not events.all():
            (most, first), *rest = zip(events[::-1].tolist(), _arm_names(cohort)[::-1], strict=True)
            others = " and ".join(f"{count:,} in {name}" for count, name in rest)
            warn(
                "horizon",
                f"Cause {label!r} of column {cohort.coding.event!r} has only {counted(most, 'event')} in "
                f"{first} and {others} by horizon {horizon:g}. Effects on it and their intervals are "
                "unreliable. Choose a later horizon, or merge it with another cause.",
            )
            return
