"""How a cohort's outcome and treatment were written: what a model keeps, to read other data alike."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import pandas as pd

from cutorch.data.design import Design
from cutorch.data.fingerprint import Fingerprint
from cutorch.data.labels import labels_of
from cutorch.io.cells import Labels, key_of, label_of

STATED = ("censored", "treated", "arms", "desirable", "covariates")
_ANSWERS = {"no": "0", "n": "0", "yes": "1", "y": "1"}


@dataclass(frozen=True)
class Coding:
    """The labels, and the columns that held them.

    Args:
        causes: Their labels, as they appear in the names of estimands.
        arms: Their labels, the reference first: with two, the control's and the treated arm's.
        time, event, treatment: The columns' names.
        censored: The labels that meant censored.
        desirable: Those of `causes` that are good news.
        landmark: The time from which effects count, on the user's scale.
        entry, deviation: The columns' names, or "" if there was none.
        history: The names of the values that change.
        stated: Those of the keywords in `STATED` that the analyst gave.
        fingerprint: By which to know the training cohort again. None in format 1.
        arm_values: The arms as the treatment column held them. Empty in formats 1 and 2.
        grace: If treatment starts after time 0, the grace period; `treatment` then names the times of
            starting.
        sites: The names of the columns within whose groups the arms are compared.
        incomplete: How missing values are read, if the analyst said so: "impute" or "unmeasured".
        recurrent: Whether recurrent events are counted; `event` then ends them.
        design: It follows from the rest, and is not stored.
    """

    causes: tuple[str, ...]
    arms: tuple[str, ...]
    time: str
    event: str
    treatment: str
    censored: tuple[str, ...] = ()
    desirable: tuple[str, ...] = ()
    landmark: float = 0.0
    entry: str = ""
    deviation: str = ""
    history: tuple[str, ...] = ()
    stated: tuple[str, ...] = ()
    fingerprint: Fingerprint | None = field(default=None, compare=False, repr=False)
    arm_values: tuple[object, ...] = field(default=(), compare=False, repr=False)
    grace: float | None = None
    sites: tuple[str, ...] = ()
    incomplete: str = ""
    recurrent: bool = False
    design: Design = field(default=Design(), compare=False, repr=False)

    @property
    def given_arms(self) -> tuple[object, ...]:
        """`arm_values` or, where none were kept, the labels read as truth values, numbers or text."""
        if self.arm_values:
            return self.arm_values
        if set(self.arms) == {"False", "True"}:
            return tuple(each == "True" for each in self.arms)
        numbers = pd.to_numeric(pd.Series(self.arms), errors="coerce")
        return self.arms if numbers.hasnans else tuple(numbers)


def answer_key(value: object) -> str:
    """Equal for labels of an event or an arm that mean the same: 1, "1.0", True and "yes"."""
    key = key_of(label_of(value))
    return _ANSWERS.get(key, key)


def answers_of(column: pd.Series) -> Labels:
    """An event or treatment column as categories, by `answer_key`."""
    return labels_of(column, answer_key)


def match(label: object, names: Sequence[str]) -> str:
    """The one of `names` that a label means: in its own spelling, or else by `answer_key`; "" if none."""
    if (name := label_of(label)) in names:
        return name
    alike = [name for name in names if answer_key(name) == answer_key(label)]
    return alike[0] if len(alike) == 1 else ""
