"""Which value means censored, and which treated. What is not evident is asked, never guessed."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from cutorch.core.errors import InputError
from cutorch.core.trouble import warn
from cutorch.data import limits
from cutorch.data.cells import ZERO_LABELS, Labels, folded, key_of, label_of, number_of
from cutorch.data.wording import cells_at, counted, listed, setting

SMALLEST_ARM, SMALL_ARM = 10, 20

_ANSWERS = {"no": "0", "n": "0", "yes": "1", "y": "1"}
_CENSORED = {
    "0",
    "censored",
    "censor",
    "censoring",
    "cens",
    "alive",
    "none",
    "no event",
    "event-free",
    "event free",
}
_CONTROL = {"control", "placebo", "untreated", "not treated", "no treatment", "sham"}
_TREATED = {"treated", "treatment", "intervention", "experimental"}
# Labels that are seldom meant as a cause, and names of columns in which 1 may mean the opposite.
_NO_CAUSE = re.compile(r"censor|\blost\b|\bltfu\b|withdr|drop.?out|\balive\b|^(unknown|missing|\W+)$")
_NO_EVENT = re.compile(r"^(no|not|non|without)\b|free\b|alive|living|censor|[cz]ens[uo]r")
_REVERSED_EVENT = re.compile(r"(^|[\W_])(cens|censor|censored|censoring|cnsr|alive|survived)$")
_REVERSED_ARM = re.compile(r"(is.?)?(control|placebo|untreated)")


@dataclass(frozen=True)
class Coding:
    """How the outcome and the treatment were written.

    Args:
        causes: Their labels, as they appear in the names of estimands.
        arms: Their labels, the reference first: with two, the control's and the treated arm's.
        time, event, treatment: The columns' names.
        censored: The labels that meant censored.
        desirable: Those of `causes` that are good news.
        landmark: The time from which effects count, on the user's scale.
    """

    causes: tuple[str, ...]
    arms: tuple[str, ...]
    time: str
    event: str
    treatment: str
    censored: tuple[str, ...] = ()
    desirable: tuple[str, ...] = ()
    landmark: float = 0.0


def read_events(
    column: pd.Series, censored: Any, like: Coding | None
) -> tuple[np.ndarray, tuple[str, ...], tuple[str, ...]]:
    """Each row's cause, from 1, or 0 if censored; the causes' labels; and the labels that mean censored."""
    labels = Labels.of(column)
    keys = [_key(key) for key in labels.keys]
    names = dict(zip(keys, labels.names, strict=True))
    if len(names) > limits.CAUSES + 1:
        raise InputError(
            f"The event column {column.name!r} has {len(names):,} different values ({listed(labels.names)}), "
            f"and the limit is {limits.CAUSES} causes. Check that it is the right column, or merge causes."
        )
    if censored is not None:
        no_event = _named_censoring(column, names, censored)
    elif like is not None and names.keys() <= {_key(each) for each in like.causes + like.censored}:
        no_event = {_key(each) for each in like.censored}
    else:
        no_event = _evident_censoring(column, names)
    causes = {
        key: name if np.isnan(number_of(key)) else key for key, name in names.items() if key not in no_event
    }
    _check_causes(column, causes, labels.spread(np.array(keys, object), None))  # type: ignore[arg-type]
    if like is not None:
        causes = _as_in_training(column, causes, like.causes)
    position = {key: cause for cause, key in enumerate(causes, 1)}
    cause = labels.spread([position.get(key, 0) for key in keys], 0)
    return cause, tuple(causes.values()), tuple(name for key, name in names.items() if key in no_event)


def _named_censoring(column: pd.Series, names: dict[str, str], censored: Any) -> set[str]:
    asked = list(censored) if is_list_like(censored) else [censored]
    keys = {_key(each) for each in asked}
    # An absent label is how one says that nobody is censored. Any other absent label is a slip.
    nobody = keys <= _CENSORED and not any(key in _CENSORED or "censor" in key for key in names)
    if not keys or not (keys <= names.keys() or nobody):
        raise InputError(
            f"censored is {listed(asked)}, but the event column {column.name!r} holds "
            f"{listed(names.values(), 10)}. Name one of these; or, if nobody is censored, say 0."
        )
    return keys


def _evident_censoring(column: pd.Series, names: dict[str, str]) -> set[str]:
    found, values = names.keys() & _CENSORED, listed(names.values(), 10)
    holds = f"The event column {column.name!r} holds {values}"
    if not found and (zero := _coded_zero(column)) in names and _NO_EVENT.search(zero):
        found = {zero}
    if names.keys() <= {"0", "1"} and _REVERSED_EVENT.search(folded(str(column.name))):
        raise InputError(
            f"{holds}, and by its name 1 could mean either censored or an event. Say which value means "
            f"censored: {setting('censored', 1)}, or censored=0."
        )
    if not found and "1" in names and len(names) > 1:
        raise InputError(
            f"{holds}, and no 0. Does 1 mean censored, as in R? Then say {setting('censored', 1)}. If nobody "
            f"is censored and these are all causes, say {setting('censored', 0)}."
        )
    if not found and names.keys() != {"1"}:
        raise InputError(
            f"{holds}, and it is not evident which means censored. Name it, as in "
            f"{setting('censored', next(iter(names.values())))}. If nobody is censored, say censored=0."
        )
    if doubtful := [name for key, name in names.items() if key not in found and _NO_CAUSE.search(key)]:
        both = [names[key] for key in sorted(found)] + doubtful
        raise InputError(
            f"{holds}. Is {doubtful[0]!r} a cause, or censoring? Name every value that means censored, as in "
            f"censored={both} or censored={both[0]!r} (command line: data.censored)."
        )
    return found


def _check_causes(column: pd.Series, causes: dict[str, str], keys: np.ndarray) -> None:
    if not causes:
        raise InputError(
            f"Every row of the event column {column.name!r} is censored, so there is nothing to learn from. "
            "Check the column, and the value that means censored (censored=, or data.censored=)."
        )
    numbers = {key: number_of(key) for key in causes}
    coded = not np.isnan(list(numbers.values())).all()
    if coded and (odd := [key for key, number in numbers.items() if not (number >= 0 and number % 1 == 0)]):
        raise InputError(
            f"The event column {column.name!r} must number its causes 1, 2, ... or name them all, and has "
            f"something else in {cells_at(column, np.isin(keys, odd))}. Correct those cells, or say which "
            "value means censored (censored=, or data.censored=)."
        )


def _as_in_training(column: pd.Series, causes: dict[str, str], trained: tuple[str, ...]) -> dict[str, str]:
    if len(causes) == len(trained) == 1:
        return dict.fromkeys(causes, trained[0])
    known = {_key(name): name for name in trained}
    if new := [name for key, name in causes.items() if key not in known]:
        raise InputError(
            f"The event column {column.name!r} has the cause {listed(new)}, and the model knows "
            f"{listed(trained, limits.CAUSES)}. Code the causes as in training."
        )
    return known


def read_arms(column: pd.Series, treated: Any, like: Coding | None) -> tuple[np.ndarray, tuple[str, str]]:
    """Each row's arm, and the labels of the control and the treated arm."""
    labels = Labels.of(column)
    keys = [_key(key) for key in labels.keys]
    names = dict(zip(keys, labels.names, strict=True))
    holds = f"The treatment column {column.name!r} holds {listed(names.values())}"
    if len(names) == 1:
        raise InputError(f"{holds} only: one arm. An effect compares two arms; give the rows of both.")
    if len(names) > 2:
        rarest = labels.codes == labels.counts.argmin()
        raise InputError(
            f"{holds}: {len(names):,} arms, the rarest in {cells_at(column, rarest)}. An effect compares two "
            "arms. Keep the rows of two, or merge arms."
        )
    if treated is not None:
        chosen: str | None = _key(treated)
    elif like is not None and names.keys() == {_key(each) for each in like.arms}:
        chosen = _key(like.arms[1])
    else:
        chosen = _evident_arm(column, *names)
    if chosen is None or chosen not in names:
        doubt = "it is not evident which is the treated arm" if treated is None else f"treated is {treated!r}"
        raise InputError(
            f"{holds}, and {doubt}. Name one of them, as in {setting('treated', labels.names[-1])}."
        )
    arm = labels.spread([int(key == chosen) for key in keys], 0)
    name = names.pop(chosen)
    arms = names.popitem()[1], name
    _check_sizes(column, arm, arms)
    return arm, arms


def _evident_arm(column: pd.Series, first: str, second: str) -> str | None:
    if {first, second} == {"0", "1"}:
        return None if _REVERSED_ARM.fullmatch(folded(str(column.name))) else "1"
    votes = {one for one, other in ((first, second), (second, first)) if one in _TREATED or other in _CONTROL}
    if not votes and (zero := _coded_zero(column)) in (first, second):
        return second if zero == first else first
    return votes.pop() if len(votes) == 1 else None


def _coded_zero(column: pd.Series) -> str:
    """The value label that stood for 0 in a SAS, SPSS or Stata file; "" if none did."""
    return _key(column.attrs.get(ZERO_LABELS, {}).get(column.name, ""))


def _check_sizes(column: pd.Series, arm: np.ndarray, arms: tuple[str, str]) -> None:
    for size, label in sorted(zip(np.bincount(arm).tolist(), arms, strict=True)):
        has = f"Arm {label!r} of the treatment column {column.name!r} has only {counted(size, 'row')}"
        if size < SMALLEST_ARM:
            raise InputError(
                f"{has}. No effect can be learned from fewer than {SMALLEST_ARM}; give more rows."
            )
        if size < SMALL_ARM:
            warn(
                "small_arm",
                f"{has}. The effects will be very uncertain, and their intervals may be too narrow.",
            )


def _key(value: object) -> str:
    key = key_of(label_of(value))
    return _ANSWERS.get(key, key)
