"""Which values of the event column mean censored. What is not evident is asked."""

from typing import Any

import numpy as np
import pandas as pd

from cutorch.core import limits
from cutorch.core.errors import InputError
from cutorch.core.findings import refusal, warn
from cutorch.core.wording import cells_at, listed, setting
from cutorch.data.coding import Coding, answer_key, answers_of, match
from cutorch.data.labels import warn_of_twins
from cutorch.data.missing import unknown_labels
from cutorch.io import vocabulary
from cutorch.io.cells import Labels, folded, number_of
from cutorch.io.columns import as_list

CENSORING = {"0", "censored", "censor", "censoring", "cens"}
"""Beside one of these, the other labels are causes."""
NO_EVENT = CENSORING | {"alive", "none", "no event", "event-free", "event free"}
"""Beside the rest of these, a label such as "transferred" may be another way to be censored."""


def with_event(labels: Labels, censored: Any) -> np.ndarray:
    """The rows whose value is known, and is neither `censored` nor, without that, a word for it."""
    none = NO_EVENT if censored is None else {answer_key(label) for label in as_list(censored)}
    return labels.spread([answer_key(key) not in none for key in labels.keys], False)


def read_events(
    column: pd.Series, censored: Any, like: Coding | None, required: bool = True
) -> tuple[np.ndarray, tuple[str, ...], tuple[str, ...]]:
    """Each row's cause, from 1, or 0 if censored; the causes' labels; and the labels that mean censored.

    Unless an event is `required`, a column with none has one cause that never happens.
    """
    labels = answers_of(column)
    if len(labels.names) > limits.CAUSES + 1:
        raise InputError(
            f"The event column {column.name!r} has {len(labels.names):,} different values "
            f"({listed(labels.names)}), and the limit is {limits.CAUSES} causes. Check that it is the right "
            "column, or merge causes."
        )
    warn_of_twins(column, labels)
    if censored is not None:
        no_event = _named_censoring(column, labels.names, censored)
    elif like is None:
        no_event = _evident_censoring(column, labels)
    else:
        no_event = _trained_censoring(column, labels, like)
    causes = {
        name: name if np.isnan(number_of(key)) else key
        for name, key in zip(labels.names, labels.keys, strict=True)
        if name not in no_event
    }
    if not causes and not required:
        return np.zeros(len(column), np.int64), like.causes if like else ("1",), tuple(labels.names)
    _check_causes(column, labels, causes)
    new = [name for name in causes if not (like and match(name, like.causes))]
    _question_causes(column, labels, no_event, new)
    causes = causes if like is None else _as_in_training(column, causes, like.causes)
    order = tuple(causes.values()) if like is None else like.causes
    cause = labels.spread([order.index(causes[own]) + 1 if own in causes else 0 for own in labels.names], 0)
    return cause, order, tuple(name for name in labels.names if name in no_event)


def _named_censoring(column: pd.Series, names: list[str], censored: Any) -> list[str]:
    asked = as_list(censored)
    found = [name for label in asked if (name := match(label, names))]
    # An absent label is how one says that nobody is censored. Any other absent label is a slip.
    nobody = NO_EVENT.issuperset(map(answer_key, asked)) and NO_EVENT.isdisjoint(map(answer_key, names))
    if not asked or (len(found) < len(asked) and not nobody):
        raise InputError(
            f"censored is {listed(asked)}, but the event column {column.name!r} holds {listed(names, 10)}. "
            "Name one of these; or, if nobody is censored, say 0."
        )
    return found


def _evident_censoring(column: pd.Series, labels: Labels) -> list[str]:
    found = [name for name in labels.names if answer_key(name) in NO_EVENT]
    others = [name for name in labels.names if name not in found]
    if not np.isnan(labels.numbers).any() and vocabulary.may_flag_censoring(column.name):
        raise _question(column, labels, "By its name 1 may mean censored, as in CDISC's CNSR.", others)
    if not found and labels.keys != ["1"]:
        hint = "Does 1 mean censored, as in R?" if "1" in labels.keys else ""
        raise _question(column, labels, hint, labels.names[:1])
    outcomes = all(vocabulary.names_death(name) or vocabulary.names_recurrence(name) for name in others)
    if len(others) > 1 and CENSORING.isdisjoint(labels.keys) and not outcomes:
        raise _question(column, labels, "Any value that is not named is a cause.", found)
    return found


def _trained_censoring(column: pd.Series, labels: Labels, like: Coding) -> list[str]:
    """Training's labels for censored, unless this column may use the same numbers in another way."""
    found = [name for name in labels.names if match(name, like.censored)]
    known = all(match(name, like.causes + like.censored) for name in labels.names)
    if not known or (like.censored and not found):
        return _evident_censoring(column, labels)
    if "0" not in labels.keys or folded(like.event) == folded(str(column.name)):
        return found
    if match(0, like.causes):
        raise _question(column, labels, f"In training, 0 in column {like.event!r} was an event.", found)
    return _evident_censoring(column, labels) if vocabulary.may_flag_censoring(column.name) else found


def _question(column: pd.Series, labels: Labels, hint: str, trial: list[str]) -> InputError:
    """The refusal that asks for `censored`. With the `trial` labels, `cutorch check` can read on."""
    answer = trial[0] if len(trial) == 1 else trial
    if np.isnan(labels.numbers).any():
        way_out = "Name every one that does, as censored=LABELS (command line: data.censored=LABELS)"
    else:
        way_out = f"If {listed(trial)} does, say {setting('censored', answer)}"
    return refusal(
        f"The event column {column.name!r} holds {listed(labels.names, limits.CAUSES + 1)}, and it is not "
        f"evident which means censored. {hint and hint + ' '}{way_out}; if "
        f"{'0 does' if '0' in labels.keys else 'nobody is censored'}, say censored=0.",
        [column.name],
        ask={"censored": answer},
    )


def _check_causes(column: pd.Series, labels: Labels, causes: dict[str, str]) -> None:
    if not causes:
        raise InputError(
            f"Every row of the event column {column.name!r} is censored, so there is nothing to learn from. "
            "Check the column, and the value that means censored (censored=, or data.censored=)."
        )
    is_cause, numbers = np.isin(labels.names, list(causes)), labels.numbers
    odd = is_cause & ~(np.isfinite(numbers) & (numbers >= 0) & (numbers == numbers.round()))
    if odd.any() and not np.isnan(numbers[is_cause]).all():
        raise InputError(
            f"The event column {column.name!r} must number its causes 1, 2, ... or name them all, and has "
            f"something else in {cells_at(column, labels.spread(odd, False))}. Correct those cells, or say "
            "which value means censored (censored=, or data.censored=)."
        )


def _question_causes(column: pd.Series, labels: Labels, no_event: list[str], causes: list[str]) -> None:
    """Stop on a status such as "Living", "Not reported" or 99 that is about to be read as a cause."""
    causes = [name for name in causes if not vocabulary.names_death(name)]
    unknown = [name for name in unknown_labels(labels) if name in causes]
    ended = [name for name in causes if name not in unknown and vocabulary.may_be_no_event(name)]
    if vocabulary.may_flag_censoring(column.name) and (zero := match(0, causes)):
        ended = [name for name in causes if name != zero]  # In CDISC's CNSR, each is a reason for censoring.
    fix: dict[str, Any] = {}
    when = []
    if ended:
        swapped = {*ended, *no_event} >= set(labels.names)  # Then the event was named as censored.
        kept = [name for name in no_event if answer_key(name) in NO_EVENT or vocabulary.may_be_no_event(name)]
        fix["censored"] = (kept if swapped else no_event) + ended
        when.append(f"{listed(ended, 10)} means no event")
    if unknown:  # To count it as censored would hide the loss of these rows.
        fix["missing"] = {str(column.name): unknown}
        when.append(f"{listed(unknown)} means that the status is not known")
    if fix:
        text = f"In the event column {column.name!r}, {listed(unknown + ended, 10)} is read as a cause."
        warn("event_coding", text, [column.name], fix=fix, when=f"If {' and '.join(when)}")


def _as_in_training(column: pd.Series, causes: dict[str, str], trained: tuple[str, ...]) -> dict[str, str]:
    """Each cause's label in training. A single event may have another."""
    known = {name: label for name in causes if (label := match(name, trained))}
    if len(causes) == len(trained) == 1 and not known:
        both = [*causes.values(), *trained]
        if np.isnan([*map(number_of, both)]).all() and not all(map(vocabulary.names_death, both)):
            warn(
                "event_coding",
                f"The event of column {column.name!r} is {both[0]!r}, and it is taken for the model's event, "
                f"{both[1]!r}. If they are the same, give them one label.",
                [column.name],
            )
        return dict.fromkeys(causes, trained[0])
    if new := [name for name in causes if name not in known]:
        raise InputError(
            f"The event column {column.name!r} has the cause {listed(new)}, and the model knows "
            f"{listed(trained, limits.CAUSES)}. Code the causes as in training."
        )
    return known
