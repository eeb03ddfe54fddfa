"""Which arms are compared, and which is the reference. What is not evident is asked."""

from typing import Any

import numpy as np
import pandas as pd

from cutorch.core import limits
from cutorch.core.errors import InputError
from cutorch.core.findings import refusal, warn
from cutorch.core.wording import cells_at, counted, listed
from cutorch.data.coding import Coding, answer_key, answers_of, match
from cutorch.data.labels import warn_of_twins
from cutorch.data.missing import unknown_labels
from cutorch.io.cells import Labels, folded, number_of
from cutorch.io.columns import as_list
from cutorch.io.vocabulary import may_be_control

SMALLEST_ARM, SMALL_ARM = 10, 20
CONTROL = {"control", "placebo", "untreated", "not treated", "no treatment", "sham"}
TREATED = {"treated", "treatment", "intervention", "experimental"}


def choose_arms(column: pd.Series, arms: Any, treated: Any, like: Coding | None) -> list[str] | None:
    """The column's labels of the arms that were named, here or in training, the reference first; or None."""
    if arms is None and (like is None or "arms" not in like.stated):
        return None
    labels = answers_of(column)
    warn_of_twins(column, labels)
    if arms is None and like is not None:
        has_more = len(labels.names) > 2 and all(match(arm, labels.names) for arm in like.arms)
        if len(like.arms) == 2 and not has_more:
            return None
        arms = like.arms
    asked = as_list(arms)
    chosen = [match(arm, labels.names) for arm in asked]
    holds = f"the treatment column {column.name!r} holds {listed(labels.names, 2 * limits.ARMS)}"
    if absent := [arm for arm, name in zip(asked, chosen, strict=True) if not name]:
        raise InputError(f"arms has {listed(absent)}, but {holds}. Name arms among these.")
    if isinstance(arms, set | frozenset | dict) or not 2 <= len(set(chosen)) == len(chosen) <= limits.ARMS:
        raise InputError(f"arms is {arms!r}. List 2 to {limits.ARMS} different arms, the reference first.")
    if treated is not None and [match(treated, labels.names)] != chosen[1:]:
        raise InputError(f"treated is {treated!r}, but arms is {asked}, the reference first. Drop treated.")
    if treated is None and like is None and len(chosen) == 2 and _treated_by_word(*chosen) == chosen[0]:
        warn(
            "arm_order",
            f"The first of arms is the reference, so {chosen[1]!r} counts as the treatment.",
            [column.name],
            fix={"arms": chosen[::-1]},
            when="For the other way round",
        )
    return chosen


def in_other_arms(column: pd.Series, chosen: list[str] | None) -> np.ndarray:
    """The rows whose arm is known, and not among those chosen."""
    if chosen is None:
        return np.zeros(len(column), bool)
    labels = answers_of(column)
    return labels.spread([name not in chosen for name in labels.names], False)


def read_arms(
    column: pd.Series, chosen: list[str] | None, treated: Any, like: Coding | None
) -> tuple[np.ndarray, tuple[str, ...]]:
    """Each row's arm, and the arms' labels, the reference first."""
    labels = answers_of(column)
    arms = chosen or _two_arms(column, labels, treated, like)
    if like is not None:
        arms = _as_in_training(column, arms, like.arms)
    arm = labels.spread([arms.index(match(name, arms)) for name in labels.names], 0)
    for size, label in sorted(zip(np.bincount(arm, minlength=len(arms)).tolist(), arms, strict=True)):
        has = f"Arm {label!r} of the treatment column {column.name!r} has only {counted(size, 'row')}"
        if size < SMALLEST_ARM:
            raise InputError(f"{has}. No effect can be learned from under {SMALLEST_ARM}; give more rows.")
        if size < SMALL_ARM:
            text = f"{has}. The effects will be very uncertain, and their intervals may be too narrow."
            warn("small_arm", text, [column.name])
    return arm, tuple(arms)


def arm_values(column: pd.Series, arm: np.ndarray) -> tuple[object, ...]:
    """Each arm as the column most often holds it, judging by its first rows."""
    held = (column.iloc[np.flatnonzero(arm == code)[:10_000]] for code in range(arm.max() + 1))
    return tuple(values.value_counts().index.tolist()[0] for values in held)


def _two_arms(column: pd.Series, labels: Labels, treated: Any, like: Coding | None) -> list[str]:
    names = labels.names
    holds = f"The treatment column {column.name!r} holds {listed(names, 2 * limits.ARMS)}"
    if len(names) == 1:
        raise InputError(f"{holds} only: one arm. An effect compares two arms; give the rows of both.")
    if len(names) > 2:
        advice: dict[str, Any] = {"ask": {"arms": names if len(names) <= limits.ARMS else names[:2]}}
        if 0 < len(unknown := unknown_labels(labels)) < len(names) - 1:
            when = f"If {listed(unknown)} means that the arm is not known"
            advice = {"fix": {"missing": {str(column.name): unknown}}, "when": when}
        raise refusal(
            f"{holds}: {len(names):,} arms, the rarest in "
            f"{cells_at(column, labels.codes == labels.counts.argmin())}. Name those to compare, two or up "
            f"to {limits.ARMS}, the reference first, with arms (command line: data.arms); or merge arms, "
            "and write each in one way.",
            [column.name],
            **advice,
        )
    if treated is not None:
        chosen, doubt = match(treated, names), f"treated is {treated!r}"
    else:
        chosen, doubt = _evident_arm(column, labels, like), "it is not evident which is the treated arm"
    if not chosen:
        text = f"{holds}, and {doubt}. Name it, as treated=LABEL (command line: data.treated=LABEL)."
        raise refusal(text, [column.name], ask={"treated": names[-1]})
    return [names[names[0] == chosen], chosen]


def _evident_arm(column: pd.Series, labels: Labels, like: Coding | None) -> str:
    """The label of the treated arm, of two; or "" if it must be asked."""
    names, flag = labels.names, labels.keys == ["0", "1"]
    if like is not None and {match(arm, names) for arm in like.arms} == set(names):
        trained = match(like.arms[1], names)
        if not flag or folded(like.treatment) == folded(str(column.name)):
            return trained
        if trained == names[0]:  # A flag for control, under another name.
            return ""
    if flag:
        return "" if may_be_control(column.name) else names[1]
    return _treated_by_word(*names)


def _treated_by_word(first: str, second: str) -> str:
    pairs = (first, second), (second, first)
    votes = [one for one, other in pairs if answer_key(one) in TREATED or answer_key(other) in CONTROL]
    return votes[0] if len(votes) == 1 else ""


def _as_in_training(column: pd.Series, arms: list[str], trained: tuple[str, ...]) -> list[str]:
    """The arms in training's order. Two may have other labels than in training; several are matched."""
    both = (
        f"The arms of column {column.name!r} are {listed(arms, limits.ARMS)}, and the model's are "
        f"{listed(trained, limits.ARMS)}"
    )
    matched = [match(arm, arms) for arm in trained]
    if len(arms) > 2 or len(trained) > 2:
        if sorted(matched) != sorted(arms):
            raise InputError(f"{both}. Give the same arms, under the same labels.")
        return matched
    is_word = {label: np.isnan(number_of(answer_key(label))) for label in (*arms, *trained)}
    if any(arm == opposite and is_word[arm] for arm, opposite in zip(arms, matched[::-1], strict=True)):
        warn(
            "arm_coding",
            f"{both}, the control first, so the model's predictions are judged against the opposite effect. "
            "Check treated and arms.",
            [column.name],
        )
    elif matched != arms and all(is_word.values()):
        warn("outside_cohort", f"{both}, the control first. Check that they are the same treatments.")
    return arms
