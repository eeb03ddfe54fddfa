"""A study's design as the rest of the package sees it: a few parts, and what each supports.

The parts are in `cutorch.designs`. Nothing else tests for one of them: it calls their methods, or asks
whether the design meets a `Need`.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from pkgutil import resolve_name
from typing import Any, ClassVar

from cutorch.core.errors import InputError
from cutorch.core.findings import Finding


class Need(Enum):
    """What a learner, a question or a check may need, and a part of a design may lack."""

    OWN_ARM = auto()
    """Each row has one arm, from the origin on."""
    TWO_ARMS = auto()
    FROM_ORIGIN = auto()
    """Each row is followed from the origin."""
    BASELINE_CENSORING = auto()
    """Censoring depends on the baseline alone."""
    AS_ASSIGNED = auto()
    """Nobody is censored for leaving their treatment."""
    ONE_EVENT = auto()
    """A row's first event ends its follow-up."""


def deferred(name: str, **keywords: Any) -> Any:
    """A part's method that calls "module:name", which is not imported until then."""
    return staticmethod(lambda *arguments: resolve_name(name)(*arguments, **keywords))


class Part:
    """One part of a design: an outcome, a way of being observed, or a treatment.

    It holds no data. Each method is a step of a fit at which it may act, and by default does nothing. Their
    arguments belong to the layers that call them, which are above this one.

    Attributes:
        roles: The keywords of `fit` that ask for it. With none, it is always there.
        setting: How a refusal names it, as in "under delayed entry".
        lacks: The needs that it does not meet, each with the reason.
    """

    roles: ClassVar[tuple[str, ...]] = ()
    setting: ClassVar[str] = ""
    lacks: ClassVar[Mapping[Need, str]] = {}

    def refusal(self, what: str, why: str, instead: str) -> str:
        """The words of every refusal of a combination."""
        return f"There is no form of {what} {self.setting}: {why}. {instead}"

    def asked(self, given: Mapping[str, Any]) -> bool:
        """Whether these keywords of `fit` ask for it."""
        return not self.roles or any(given[role] is not None for role in self.roles)

    def holds(self, coding: Any) -> bool:
        """Whether a cohort or a model with this `Coding` has it."""
        return True

    def heading(self, coding: Any) -> Iterator[str]:
        """Sentences for the terminal on what a model's effects are."""
        yield from ()

    # Reading the table.

    def check_keywords(self, given: Mapping[str, Any], trained: Any) -> None:
        """Refuse keywords that do not go with it, or with the `trained` model's coding."""

    def long_columns(self, given: Mapping[str, Any]) -> list[Any]:
        """The columns of any further table that it reads."""
        return []

    def prepare(self, table: Any, given: Mapping[str, Any], trained: Any) -> None:
        """Complete the roles of the whole table's `Layout`."""

    def faults(self, roles: Mapping[str, Any]) -> dict[tuple[str, str], Any]:
        """The rows that it finds invalid, by a role and the words for their fault."""
        return {}

    def kept(self, table: Any, given: Mapping[str, Any], origin: float) -> dict[str, Any]:
        """Masks of the rows that can count, by the reason for which the others cannot."""
        return {}

    def read(self, reading: Any) -> Any:
        """The `Reading`, with its own data in the cohort."""
        return reading

    def describe(self, cohort: Any) -> Iterator[str]:
        """Lines on how it was read."""
        yield from ()

    # Checking the cohort.

    def check(self, sample: Any) -> Iterable[Finding]:
        """Its findings about a `Sample`."""
        return ()

    def clocks(self, sample: Any) -> Iterable[Any]:
        """The `Sample` on each further scale of time that a leak may follow."""
        return ()

    def check_horizons(
        self, cohort: Any, arms: list[Any], horizons: tuple[float, ...], usable: float
    ) -> None:
        """Refuse or warn of horizons, given each arm's `AtRisk` and the last time that is well followed."""

    def unmatched(self, trained: bool) -> Iterator[Finding]:
        """The findings if only the `trained` model has it, or else only the outside cohort."""
        if trained and self.roles:
            text = f"The model was fitted with {self.roles[0]}, and this cohort has none."
            yield Finding("outside_cohort", f"{text} If it applies here too, give it.")

    # Fitting and reporting. These are `deferred`, since they need torch or matplotlib.

    def observation(self) -> Any:
        """Its `Observation`, if it changes how rows are followed."""

    def adjusts(self, cohort: Any) -> bool:
        """Whether it knows confounders of this cohort that a new patient's row lacks."""
        return False

    def adjust(self, further: Any, cohort: Any, grid: Any, plan: Any) -> Any:
        """If it `adjusts`: the `Further` propensity, with those confounders."""
        raise NotImplementedError

    def named(self, words: Any, coding: Any) -> Any:
        """The report's `Wording`, with its own nouns."""
        return words

    def tell(self, account: Any) -> None:
        """Add its assumptions and its sentences of the methods to the report's `Account`."""

    def sections(self, results: Any) -> list[Any]:
        """Its own `Section`s of the report's results."""
        return []


class OutcomePart(Part):
    """What happens to patients. A design has one."""

    def estimands(self, names: Any, coding: Any) -> tuple[Any, ...]:
        """The `Estimand`s with these names, or with None the usual ones."""
        raise NotImplementedError


class TreatmentPart(Part):
    """What is compared. A design has one.

    Attributes:
        noun: What each thing that is compared is called.
    """

    noun: ClassVar[str] = "arm"

    def compared(self, coding: Any, moment: Callable[[float], str]) -> str:
        """What is set against what, in words. `moment` gives a time with its unit."""
        raise NotImplementedError

    def arms(self, column: Any, chosen: Any, given: Mapping[str, Any], trained: Any) -> tuple[Any, Any]:
        """Each row's code from the treatment's column, and the labels."""
        raise NotImplementedError

    def following(self, cohort: Any, arm: int, among: Any) -> tuple[Any, ...]:
        """Those of the rows `among` that follow an arm, and their times and causes while they do."""
        raise NotImplementedError

    def treatment(self) -> Any:
        """Its `Treatment`, which turns rows and nuisances into scores."""
        raise NotImplementedError


@dataclass(frozen=True)
class Design:
    """The parts, in the order in which they act. A later one overrules an earlier."""

    parts: tuple[Part, ...] = ()

    def __iter__(self) -> Iterator[Part]:
        return iter(self.parts)

    def of(self, coding: Any) -> "Design":
        """The parts that a cohort or a model with this `Coding` has."""
        return Design(tuple(part for part in self if part.holds(coding)))

    @property
    def outcome(self) -> OutcomePart:
        return next(part for part in self if isinstance(part, OutcomePart))

    @property
    def treatment(self) -> TreatmentPart:
        return next(part for part in self if isinstance(part, TreatmentPart))

    def meets(self, *needs: Need) -> bool:
        return self.obstacle(*needs) is None

    def obstacle(self, *needs: Need) -> Part | None:
        """The last part that lacks one of these."""
        return next((part for part in reversed(self.parts) if part.lacks.keys() & set(needs)), None)

    def refusal(self, what: str, needs: Sequence[Need], instead: str) -> str | None:
        """Why `what` cannot be had, and what to do `instead`; None if it can."""
        if (part := self.obstacle(*needs)) is None:
            return None
        return part.refusal(what, next(part.lacks[need] for need in needs if need in part.lacks), instead)

    def require(self, what: str, needs: Sequence[Need], instead: str) -> None:
        """Raise the `refusal`, if there is one."""
        if message := self.refusal(what, needs, instead):
            raise InputError(message)
