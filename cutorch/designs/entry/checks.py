"""Delayed entry: times at which few have entered."""

from collections.abc import Iterator
from decimal import ROUND_UP

import numpy as np

from cutorch.checks.follow_up import FEW_AT_RISK, STRETCHES, UNSEEN, unseen
from cutorch.checks.words import arm_in_words, rounded
from cutorch.core.errors import InputError
from cutorch.core.findings import Finding, announce, warn
from cutorch.core.wording import setting
from cutorch.data.at_risk import AtRisk
from cutorch.data.cohort import Cohort

GAP = 0.01  # Of the time to the horizon: a hazard that is unknown for no longer moves no effect.
ENTERED = 0.1  # Of an arm's largest risk set: with fewer at the start, a brief early risk goes unseen.


def check_risk_sets(cohort: Cohort, arms: list[AtRisk], horizons: tuple[float, ...], usable: float) -> None:
    """Refuse a stretch with nobody at risk, whose hazard is unknown, and warn of one with few.

    Args:
        usable: The last time at which every arm is well followed.
    """
    origin, way_out = cohort.coding.landmark, _way_past(arms, horizons[-1], usable)
    if gaps := _stretches(cohort, arms, horizons, 1):
        raise InputError(f"Nobody is at risk {gaps}. No effect across that time can be learned. {way_out}")
    soon = origin + GAP * (horizons[-1] - origin)
    if gaps := _stretches(cohort, arms, horizons, FEW_AT_RISK):
        text = (
            f"Fewer than {FEW_AT_RISK} are at risk {gaps}. One event there moves every effect, and the "
            "intervals may be too narrow."
        )
        warn("few_at_risk", f"{text} {way_out}", [cohort.coding.entry])
    elif thin := [at for at, arm in enumerate(arms) if arm.count_at(soon) < ENTERED * arm.count.max()]:
        names = " and ".join(arm_in_words(cohort, at) for at in thin)
        text = (
            f"Few have entered by time {soon:.3g} in {names}: under {ENTERED:.0%} of those at "
            "risk later on. The effects assume that no risk is high only at the start, as after an "
            "operation, since it could hardly be seen in so few."
        )
        warn("few_at_risk", f"{text} {way_out}", [cohort.coding.entry])
    announce(_late_entrants(cohort, horizons[-1]))


def _stretches(cohort: Cohort, arms: list[AtRisk], horizons: tuple[float, ...], count: int) -> str:
    """In words, the arms that have fewer than `count` at risk for some of the time to a horizon."""
    found = []
    for at, arm in enumerate(arms):
        for horizon in horizons:
            share = arm.time_under(count, horizon).sum() / (horizon - cohort.coding.landmark)
            if share > GAP:
                found.append(
                    f"in {arm_in_words(cohort, at)} for {share:.0%} of the time to horizon {horizon:g}"
                )
                break
    return "; and ".join(found)


def _late_entrants(cohort: Cohort, horizon: float) -> Iterator[Finding]:
    """A kind of patient that always enters late. That is serious if it is a large part of an arm."""
    origin, everyone = cohort.coding.landmark, np.ones(len(cohort), bool)
    times = {stretch: origin + stretch * (horizon - origin) for stretch in STRETCHES}
    found = [
        (late, time)
        for part, time in times.items()
        for late in unseen(cohort, cohort.entry > time, everyone, part, 0)
    ]
    if found:
        (size, group, where), time = max(found, key=lambda pair: pair[0].size)
        yield Finding(
            "late_entrants" if size > UNSEEN else "few_at_risk",
            f"Some kinds of patient always enter late: of {group.words} {where}, hardly any is at risk "
            f"before {time:.3g}. What happens to them until then is taken from other patients"
            f"{', which can bias every effect' * bool(size > UNSEEN)}. Choose a later landmark, or keep to "
            "patients who could have entered earlier.",
            group.columns,
        )


def _way_past(arms: list[AtRisk], horizon: float, usable: float) -> str:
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
    if start < usable:
        end = min(end, usable)
    if start == arms[0].origin:
        return f"Choose a horizon of at most {rounded(end)}."
    landmark = setting("landmark", rounded(start, ROUND_UP))
    within = "" if start < horizon <= end else f", and horizons from there to {rounded(end)}"
    return f"Count from when each arm has enough at risk, with {landmark}{within}."
