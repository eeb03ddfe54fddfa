"""Estimands and numbers as a clinician would say them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from cutorch.core.errors import InputError
from cutorch.core.estimands import SEPARABLE, Estimand, Target
from cutorch.inference.covariates import number

PARTS = {worlds: name for name, worlds in SEPARABLE.items() if "_at_" in name}


@dataclass(frozen=True)
class Wording:
    """The words of one cohort. The model does not know the unit of time, so none is assumed."""

    causes: tuple[str, ...]
    time_unit: str | None = None

    def __post_init__(self) -> None:
        if self.time_unit is not None and not (isinstance(self.time_unit, str) and self.time_unit.strip()):
            raise InputError(
                f"time_unit is {self.time_unit!r}. Give a plural word, such as 'years', or None."
            )

    @property
    def time_axis(self) -> str:
        return f"Time ({self.time_unit})" if self.time_unit else "Time"

    def moment(self, horizon: float) -> str:
        if self.time_unit is None:
            return f"time {number(horizon)}"
        return f"{number(horizon)} {self.time_unit.removesuffix('s') if horizon == 1 else self.time_unit}"

    def cause(self, label: str) -> str:
        if len(self.causes) == 1:
            return "the event"
        return f"cause {label}" if label.lstrip("-").isdigit() else label

    def quantity(self, estimand: Estimand) -> str:
        if estimand.cause is None:
            return "event-free time" if estimand.in_time else "event-free survival"
        return (
            f"{'time lost to' if estimand.in_time else 'risk of'} {self.cause(self.causes[estimand.cause])}"
        )

    def pathway(self, estimand: Estimand) -> str:
        """Which separable effect this is; nothing for a total one."""
        if not estimand.separable:
            return ""
        kind, arm = PARTS[estimand.worlds].split("_at_")
        held = "the other causes" if kind == "direct" else "this cause"
        return f" ({kind} effect, {held} as under {'treatment' if arm == '1' else 'control'})"

    def outcome(self, target: Target) -> str:
        """As in "risk of relapse by 5 years"."""
        estimand = target.estimand
        link = "up to" if estimand.in_time else "at" if estimand.cause is None else "by"
        return f"{self.quantity(estimand)} {link} {self.moment(target.horizon)}{self.pathway(estimand)}"

    def the_outcome(self, target: Target) -> str:
        return f"{'' if target.estimand.cause is None else 'the '}{self.outcome(target)}"

    def unit(self, estimand: Estimand) -> str:
        """Of a difference."""
        if estimand.in_time:
            return self.time_unit or "time units"
        return "percentage points"

    def level(self, target: Target, value: float) -> str:
        """A world's mean, for use beside an effect that names the unit."""
        text = figure(scale(target.estimand) * value, decimals(target))
        return text if target.estimand.in_time else f"{text}%"

    def effect(self, target: Target, row: pd.Series) -> str:
        """As in "+4.1 percentage points (95% interval +1.0 to +7.2)"."""
        estimate, interval = digits(target, row)
        return f"{estimate} {self.unit(target.estimand)} (95% interval {interval})" if interval else "none"


def scale(estimand: Estimand) -> int:
    """Probabilities are shown as percentages."""
    return 1 if estimand.in_time else 100


def decimals(target: Target) -> int:
    """Three digits of the horizon, or a tenth of a percentage point."""
    return max(0, 2 - math.floor(math.log10(target.horizon))) if target.estimand.in_time else 1


def figure(value: float, places: int, signed: bool = False) -> str:
    if math.isnan(value):
        return "–"
    text = f"{value:{'+' if signed and round(value, places) else ''}z,.{places}f}"
    return text.replace("-", "−").replace("inf", "∞")


def digits(target: Target, row: pd.Series) -> tuple[str, str]:
    """An effect and its interval, with more decimals where the usual ones would hide its width or sign."""
    values = [scale(target.estimand) * row[column] for column in ("estimate", "lower", "upper")]
    if math.isnan(values[0]):
        return "–", ""
    if not any(values):
        return "0", ""
    places, width = decimals(target), values[2] - values[1]
    places += sum(1e-3 < width * 10**places < limit for limit in (3, 0.3))
    places += any(bound and not round(bound, places) for bound in values[1:])
    estimate, lower, upper = (figure(value, places, signed=True) for value in values)
    return estimate, f"{lower} to {upper}"


def percent(share: float) -> str:
    """Never rounded to none or to all."""
    return "under 1%" if 0 < share < 0.01 else "over 99%" if 0.99 < share < 1 else f"{share:.0%}"


def p_value(value: float) -> str:
    return "< 0.001" if value < 0.001 else f"{value:.3f}" if value < 0.1 else f"{value:.2f}"


def p_equals(value: float) -> str:
    return f"p {'' if value < 0.001 else '= '}{p_value(value)}".replace(" ", "\N{NO-BREAK SPACE}")


def listed(items: Sequence[str]) -> str:
    return items[0] if len(items) == 1 else f"{', '.join(items[:-1])} and {items[-1]}"


def capital(text: str) -> str:
    """`str.capitalize` would lower the user's labels."""
    return text[:1].upper() + text[1:]
