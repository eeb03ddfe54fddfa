"""A trial's known propensity: the treated arm's chance, or each arm's by its label."""

from collections.abc import Mapping
from contextlib import suppress
from fractions import Fraction
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from cutorch.core.errors import InputError
from cutorch.core.wording import cells_at, listed
from cutorch.data.coding import answers_of, match
from cutorch.io.cells import label_of, numbers_in

SLACK = 0.0051  # For each arm: chances written to two decimals, as 0.33 for a third, still add up.


Chances = dict[str, Any]
"""By role, a number, or a column's name or values. The role is `TREATED`, or `OF` and an arm's label."""
TREATED, OF = "propensity", "propensity of "


def chances_of(propensity: Any, columns: pd.Index) -> Chances:
    if not isinstance(propensity, Mapping):
        return {} if propensity is None else {TREATED: _chance(propensity, columns)}
    if not propensity or any(each is None for each in propensity.values()):
        raise InputError(f"propensity is {propensity}. Give a chance or a column for each arm, or None.")
    return {OF + label_of(label): _chance(each, columns) for label, each in propensity.items()}


def by_arm(
    chances: Chances, roles: dict[str, pd.Series], arms: tuple[str, ...], treatment: pd.Series
) -> np.ndarray:
    """The chances, [row, arm]. Those given may cover arms of `treatment` that were dropped."""
    given = {role: numbers_in(roles[role]).array if role in roles else own for role, own in chances.items()}
    table = pd.DataFrame(given, roles["time"].index, dtype=float)
    if TREATED in chances and len(arms) == 2:
        return np.column_stack([1 - table[TREATED], table[TREATED]])
    held, named = answers_of(treatment).names, [role.removeprefix(OF) for role in chances]
    keys, wanted = ([match(label, held) for label in labels] for labels in (named, arms))
    if not all(keys) or len(set(keys)) < len(keys) or not set(keys) >= set(wanted):
        has = "is one chance" if TREATED in chances else f"names {listed(named, 20)}"
        raise InputError(
            f"propensity {has}, and the arms are {listed(arms, 20)}. Give each arm's chance or column once, "
            f"by its label, as in propensity={dict.fromkeys(arms, round(1 / len(arms), 3))}."
        )
    if (off := np.abs((total := table.sum(axis=1)).to_numpy() - 1) > SLACK * len(keys)).any():
        raise InputError(
            f"The chances in propensity do not add up to 1 in {cells_at(total, off)}. Give each arm's chance "
            "among the arms that are compared."
        )
    kept = np.column_stack([table.iloc[:, keys.index(key)] for key in wanted])
    return kept / kept.sum(1, keepdims=True)


def _chance(value: Any, columns: pd.Index) -> Any:
    """A float, or else what was given. Text that names no column may be a number, such as 2/3."""
    if isinstance(value, str) and value not in columns:
        with suppress(ValueError, ArithmeticError):
            value = float(Fraction(value))
    if isinstance(value, Real) and not 0 < float(value) < 1:
        raise InputError(f"propensity is {value}. Give a chance strictly between 0 and 1, or a column.")
    return float(value) if isinstance(value, Real) else value
