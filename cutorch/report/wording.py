"""Estimands and effects as a clinician would say them, in the user's own labels."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from cutorch.core.errors import InputError
from cutorch.core.estimands import SEPARABLE, Estimand, Target
from cutorch.data import Coding
from cutorch.inference.covariates import number
from cutorch.report.labels import DEATH, arm_nouns, capital, event_noun, is_text, listed, quoted
from cutorch.report.numerals import decimals, digits, figure, scale
from cutorch.report.printed import Printed

PARTS = {worlds: name for name, worlds in SEPARABLE.items() if "_at_" in name}
YEAR = 365.25


@dataclass(frozen=True)
class Wording:
    """The words of one cohort. The model does not know the unit of time, so none is assumed.

    Attributes:
        arms: Nouns for the arms, the reference first.
        names: The user's name for a cause, by its label; and under None, for an event of any cause.
        seen: Nouns for the patients as they were seen, where `arms` are strategies that have none.
        recurring: A plural noun for recurrent events.
    """

    causes: tuple[str, ...]
    time_unit: str | None = None
    arms: tuple[str, ...] = ("control", "treatment")
    desirable: tuple[str, ...] = ()
    names: Mapping[str | None, str] = field(default_factory=dict)
    printed: Printed = field(default_factory=Printed)
    seen: tuple[str, ...] = ()
    recurring: str = "recurrent events"

    def __post_init__(self) -> None:
        if self.time_unit is not None and not is_text(self.time_unit):
            raise InputError(f"time_unit is {self.time_unit!r}. Give a plural word, such as 'years'.")

    @classmethod
    def of(
        cls, coding: Coding, time_unit: str | None = None, outcome: Any = None, printed: Printed | None = None
    ) -> "Wording":
        printed = printed or Printed()
        causes, given = (printed.levels.get(each, {}) for each in (coding.event, coding.treatment))
        names = {each: causes[each] for each in coding.causes if each in causes}
        arms = tuple(map(given.get, coding.arms, arm_nouns(coding.arms)))
        words = cls(
            coding.causes, time_unit, arms, coding.desirable, _names(outcome, coding.causes, names), printed
        )
        for part in coding.design:
            words = part.named(words, coding)
        return words

    @property
    def groups(self) -> tuple[str, ...]:
        """Nouns for the groups of patients."""
        return self.seen or self.arms

    def quoted(self, columns: Iterable[object], most: int = 40) -> str:
        """Columns in a sentence, by their printed names."""
        return quoted([self.printed.column(each) for each in columns], most)

    def named(self, columns: Iterable[str]) -> list[str]:
        """For a manuscript, in which only a column that has no printed name needs quotation marks."""
        return [self.printed.columns.get(each, f"“{each}”") for each in columns]

    def years(self, time: float) -> int:
        """The whole years that so many days make, with or without leap days; 0 if they make none."""
        years = round(time / YEAR) if (self.time_unit or "").strip().lower() == "days" else 0
        return years if 365 * years <= time <= math.ceil(YEAR * years) else 0

    def moment(self, time: float) -> str:
        return _counted(years, "years") if (years := self.years(time)) else self.exactly(time)

    def exactly(self, time: float) -> str:
        """In the data's own unit."""
        return _counted(time, self.time_unit) if self.time_unit else f"time {number(time)}"

    def cause(self, label: str) -> str:
        alone = len(self.causes) == 1
        return self.names.get(label) or (alone and self._named_event) or event_noun(label, alone)

    def events(self, labels: Iterable[str]) -> str:
        return listed([self.cause(label) for label in labels])

    def event(self, estimand: Estimand) -> str:
        """The event that an estimand counts."""
        if estimand.recurrent:
            return self.recurring
        return self.any_event if estimand.cause is None else self.cause(self.causes[estimand.cause])

    @property
    def any_event(self) -> str:
        """What ends event-free time."""
        nouns = [self.cause(label) for label in self.causes]
        coded = any(noun.startswith("cause ") for noun in nouns)
        return self._named_event or ("any event" if coded or len(nouns) > 3 else listed(nouns, "or"))

    @property
    def _named_survival(self) -> str:
        """Trials name an endpoint by its absence, such as "disease-free survival"."""
        name = self.names.get(None, "")
        return name if name.lower().endswith("survival") else ""

    @property
    def _named_event(self) -> str:
        return "" if self._named_survival else self.names.get(None, "")

    def quantity(self, estimand: Estimand) -> str:
        if estimand.cause is None:
            return self.free(estimand.in_time)
        if estimand.recurrent:
            return "area under the " * estimand.in_time + f"mean number of {self.recurring}"
        label = self.causes[estimand.cause]
        kinds = ("chance of", "time after") if label in self.desirable else ("risk of", "time lost to")
        return f"{kinds[estimand.in_time]} {self.cause(label)}"

    def free(self, in_time: bool) -> str:
        """Being without any event, as a time or as a share."""
        if self.desirable:  # Being free of a desirable event is not survival.
            return f"{'time before' if in_time else 'share still without'} {self.any_event}"
        if survival := self._named_survival or (DEATH.fullmatch(self.any_event) and "survival"):
            return f"{survival} time" if in_time else survival
        if self.names and self.any_event != "any event":
            return f"{'time' if in_time else 'survival'} free of {self.any_event}"
        return "event-free time" if in_time else "event-free survival"

    def pathway(self, estimand: Estimand) -> str:
        """Which separable effect this is; nothing for a total one."""
        if not estimand.separable:
            return ""
        kind, arm = PARTS[estimand.worlds].split("_at_")
        held = "the other causes" if kind == "direct" else "this cause"
        return f" ({kind} effect, {held} as under {self.arms[int(arm)]})"

    def curve(self, estimand: Estimand) -> str:
        return self.quantity(estimand) + self.pathway(estimand)

    def favouring(self, estimand: Estimand, arm: int = 0) -> str:
        """Which side of zero is good; of several arms, for one `arm` or for each."""
        whose = self.arms[arm or 1] if arm or len(self.arms) == 2 else f"that arm over {self.arms[0]}"
        part, side = "this part of " * estimand.separable, "Above" if estimand.benefit > 0 else "Below"
        return f"{side} zero favours {part}{whose}." if estimand.benefit else ""

    def outcome(self, target: Target) -> str:
        """As in "risk of relapse by 5 years"."""
        estimand = target.estimand
        link = "up to" if estimand.in_time else "at" if estimand.cause is None else "by"
        if target.origin and estimand.in_time:
            link = f"from {self.moment(target.origin)} to"
        return f"{self.quantity(estimand)} {link} {self.moment(target.horizon)}{self.pathway(estimand)}"

    def the_outcome(self, target: Target) -> str:
        counted = target.estimand.cause is not None or self.desirable
        return f"{'the ' if counted else ''}{self.outcome(target)}"

    def contrast(self, target: Target) -> str:
        return f"{self.arms[target.arm]} against {self.arms[0]}"

    def heading(self, target: Target) -> str:
        return capital(self.outcome(target)) + (f", {self.contrast(target)}" if target.versus else "")

    def subject(self, target: Target) -> str:
        """What an effect is on and, where there is a choice, whose it is."""
        return self.the_outcome(target) + (f" ({self.contrast(target)})" if target.versus else "")

    def unit(self, estimand: Estimand) -> str:
        """Of a difference."""
        time = self.time_unit or "time units"
        if estimand.recurrent:
            return f"event-{time}" if estimand.in_time else "events per patient"
        return time if estimand.in_time else "percentage points"

    def axis(self, estimand: Estimand) -> str:
        """The title of an axis, or a column, of effects."""
        return f"Effect ({self.unit(estimand)})"

    def ratio(self, target: Target) -> str:
        """The name of the ratio that goes with an effect. That of survival is of the chance of an event."""
        if not target.estimand.probability:
            return "Ratio"
        cause = target.estimand.cause
        good = bool(self.desirable) if cause is None else self.causes[cause] in self.desirable
        event = self.any_event if len(self.causes) == 1 else "any event"
        return ("Ratio of chances" if good else "Risk ratio") + f" of {event}" * (cause is None)

    def size(self, target: Target, value: float, signed: bool = False) -> str:
        """As in "4.1 percentage points"."""
        return (
            f"{figure(scale(target.estimand) * value, decimals(target), signed)} {self.unit(target.estimand)}"
        )

    def effect(self, target: Target, row: pd.Series) -> str:
        """As in "+4.1 percentage points (95% interval +1.0 to +7.2)"."""
        estimate, interval = digits(target, row)
        if not interval:
            return "none" if estimate == "0" else "unknown"
        return f"{estimate} {self.unit(target.estimand)} (95% interval {interval})"


def _counted(time: float, unit: str) -> str:
    return f"{number(time)} {unit.removesuffix('s') if time == 1 else unit}"


def _names(outcome: Any, causes: tuple[str, ...], labelled: Mapping[Any, str]) -> dict[str | None, str]:
    """What `outcome` says comes before the labels of the event's column."""
    if outcome is None:
        return {**labelled}
    if is_text(outcome):
        return {**(labelled if len(causes) > 1 else {}), None: outcome.strip()}
    if not isinstance(outcome, Mapping) or not all(map(is_text, outcome.values())):
        raise InputError(
            f"outcome is {outcome!r}. Give the event's name, such as 'death', or a name for each cause, "
            f"such as {{{causes[0]!r}: 'relapse'}}."
        )
    if unknown := [label for label in outcome if str(label) not in causes]:
        raise InputError(
            f"outcome names the cause {unknown[0]!r}, and these data have none so labelled. Choose from "
            f"{', '.join(map(repr, causes))}."
        )
    return {**labelled, **{str(label): name.strip() for label, name in outcome.items()}}
