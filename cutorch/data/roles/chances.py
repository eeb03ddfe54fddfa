"""A trial's known propensity: the treated arm's chance, or each arm's by its label."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from cutorch.core.errors import InputError
from cutorch.core.wording import cells_at, listed
from cutorch.data.coding import answers_of, match
from cutorch.io.cells import NUMBER, label_of, numbers_in

SLACK = 0.0051  # For each arm: chances written to two decimals, as 0.33 for a third, still add up.

_FRACTION = re.compile(r"(\d+)/([1-9]\d*)")


@dataclass(frozen=True)
class Chances:
    """A number, or a column's name or values, under each arm's label; or under None, for the treated arm."""

    given: dict[str | None, Any]

    @classmethod
    def of(cls, propensity: Any, columns: pd.Index) -> "Chances":
        if isinstance(propensity, Mapping):
            if not propensity or any(each is None for each in propensity.values()):
                raise InputError(
                    f"propensity is {propensity}. Give a chance or a column for each arm, or None."
                )
            return cls({label_of(label): _chance(each, columns) for label, each in propensity.items()})
        return cls({} if propensity is None else {None: _chance(propensity, columns)})

    @property
    def roles(self) -> dict[str, Any]:
        """Those that are columns."""
        return {_role(label): each for label, each in self.given.items() if not isinstance(each, float)}

    def by_arm(
        self, roles: dict[str, pd.Series], arms: tuple[str, ...], treatment: pd.Series
    ) -> np.ndarray | None:
        """[row, arm], or None if none was given. They may cover arms of `treatment` that were dropped."""
        if not self.given:
            return None
        index = roles["time"].index
        columns = [
            np.full(len(index), each)
            if isinstance(each, float)
            else numbers_in(roles[_role(label)]).to_numpy()
            for label, each in self.given.items()
        ]
        if None in self.given and len(arms) == 2:
            return np.column_stack([1 - columns[0], columns[0]])
        held = answers_of(treatment).names
        keys, wanted = ([match(label, held) for label in labels] for labels in (self.given, arms))
        if None in self.given or not all(keys) or len(set(keys)) < len(keys) or not set(keys) >= set(wanted):
            example = dict.fromkeys(arms, round(1 / len(arms), 3))
            has = "is one chance" if None in self.given else f"names {listed(self.given, 20)}"
            raise InputError(
                f"propensity {has}, and the arms are {listed(arms, 20)}. Give each arm's chance or column "
                f"once, by its label, as in propensity={example}."
            )
        total = pd.Series(np.sum(columns, axis=0), index)
        if (off := np.abs(total.to_numpy() - 1) > SLACK * len(keys)).any():
            raise InputError(
                f"The chances in propensity do not add up to 1 in {cells_at(total, off)}. Give each arm's "
                "chance among the arms that are compared."
            )
        kept = np.column_stack([columns[keys.index(key)] for key in wanted])
        return kept / kept.sum(1, keepdims=True)


def _role(label: str | None) -> str:
    return "propensity" if label is None else f"propensity of {label}"


def _chance(value: Any, columns: pd.Index) -> Any:
    """A float, or else what was given. Text that names no column may be a number, such as 2/3."""
    if isinstance(value, str) and value not in columns:
        if fraction := _FRACTION.fullmatch(value):
            value = int(fraction[1]) / int(fraction[2])
        elif NUMBER.fullmatch(value):
            value = float(value)
    if not isinstance(value, Real):
        return value
    if not 0 < float(value) < 1:
        raise InputError(f"propensity is {value}. Give a chance strictly between 0 and 1, or a column.")
    return float(value)
