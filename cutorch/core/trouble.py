"""The one list of a run's warnings, which the terminal, the diagnostics, the report and the checkpoint read.

Each warning has a key, which names its kind. It is serious, meaning that the answer is probably wrong, if
that key is in `SERIOUS`. What cannot be answered at all is an `InputError`.
"""

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

from cutorch.core.errors import DataWarning, InputError

SERIOUS = {
    "after_baseline": "Columns from after baseline",
    "left_out_confounder": "A confounder was left out",
    "desirable": "An event may be good news",
    "event_coding": "The event column may be misread",
    "arm_coding": "The arms may be the wrong way round",
    "repeated_patients": "Patients on several rows",
    "selective_dropping": "The dropped rows differ from the rest",
    "misaligned": "Rows may be mismatched",
    "missing_codes": "Codes for missing are read as values",
    "numeric_codes": "Codes are read as quantities",
    "counts_as_weights": "The weights may be counts",
    "propensity": "The propensity contradicts the arms",
    "coarse_times": "The times are too coarse",
    "delayed_entry": "Delayed entry may be ignored",
    "leftover_confounding": "The fit left confounding behind",
    "training_rows": "These are the training rows",
    "other_units": "The units differ from those in training",
    "past_follow_up": "A horizon is past follow-up",
}
"""The keys that `accept` takes, with their headings. `past_follow_up` is a refusal until it is accepted."""


@dataclass
class Trouble:
    """The distinct messages under each key, in the order in which they came; and the keys to accept."""

    accept: frozenset[str] = frozenset()
    found: dict[str, list[str]] = field(default_factory=dict)

    @property
    def warnings(self) -> dict[str, str]:
        """One text for each key, with a line for each message."""
        return {key: "\n".join(messages) for key, messages in self.found.items()}

    @property
    def serious(self) -> list[str]:
        return [key for key in self.found if key in SERIOUS and key not in self.accept]

    @property
    def accepted(self) -> list[str]:
        return [key for key in self.found if key in self.accept]


_OPEN: ContextVar[Trouble | None] = ContextVar("trouble", default=None)


@contextmanager
def noting(accept: str | Iterable[str] | None = None) -> Iterator[Trouble]:
    """List the warnings of the block. Within another such block it continues that one's list."""
    outer = _OPEN.get() or Trouble()
    trouble = Trouble(outer.accept | _checked(accept), outer.found)
    token = _OPEN.set(trouble)
    try:
        yield trouble
    finally:
        _OPEN.reset(token)


def is_accepted(key: str) -> bool:
    trouble = _OPEN.get()
    return trouble is not None and key in trouble.accept


def is_listed(key: str) -> bool:
    trouble = _OPEN.get()
    return trouble is not None and key in trouble.found


def warn(key: str, message: str) -> None:
    """List a warning and, unless it is accepted or listed already, raise it as a `DataWarning`."""
    if (trouble := _OPEN.get()) is not None:
        if message in (listed := trouble.found.setdefault(key, [])):
            return
        listed.append(message)
    if not is_accepted(key):
        warnings.warn(announced(key, message), DataWarning, stacklevel=_callers_level())


def announced(key: str, message: str) -> str:
    """A message as it is shown: a serious one says so, and how to accept it."""
    if key not in SERIOUS:
        return message
    return (
        f"Serious: {message} If you have looked into this and the reading is right, say accept=[{key!r}] "
        f"(command line: data.accept={key})."
    )


def _checked(accept: str | Iterable[str] | None) -> frozenset[str]:
    keys = [] if accept is None else list(accept) if isinstance(accept, Iterable) else [accept]
    keys = [accept] if isinstance(accept, str) else keys
    if unknown := [key for key in keys if not isinstance(key, str) or key not in SERIOUS]:
        raise InputError(
            f"accept has {unknown[0]!r}, which is no key of a serious warning; other warnings need no "
            f"accepting. Choose from {', '.join(SERIOUS)}."
        )
    return frozenset(keys)


def _callers_level() -> int:
    """So that a warning points at the user's line, not at ours."""
    package, level, frame = str(Path(__file__).parents[1]), 1, sys._getframe(1)
    while frame.f_back and frame.f_code.co_filename.startswith(package):
        level, frame = level + 1, frame.f_back
    return level
