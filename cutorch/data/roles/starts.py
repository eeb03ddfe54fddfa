"""Treatment that starts after time 0: when each row began, and the grace period."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from cutorch.core.errors import InputError
from cutorch.core.findings import refusal
from cutorch.core.problems import Problems
from cutorch.core.rounding import moved_onto
from cutorch.data.coding import Coding, answer_key
from cutorch.data.roles.table import read_duration
from cutorch.io.cells import Labels, numbers_in

STRATEGIES: tuple[str, ...] = ("control", "treated")
SAMPLE = 100_000  # Rows in which a flag shows.
START = "Give the time at which each row began treatment, and leave it empty if it never did."
NO_FIXED_ARM = "the strategies are always 'treated' and 'control'. Leave it out"
RULED_OUT = {
    "treatment": "it takes the place of treatment. Give one of the two",
    "treated": NO_FIXED_ARM,
    "arms": NO_FIXED_ARM,
    "propensity": "the chance of starting changes with time, and is learned. Leave propensity out",
    "entry": "everyone must be followed from time 0, when all are eligible. Keep the rows that are",
    "landmark": "the strategies count from time 0, and need none. To count from later, shift every time",
    "deviation": "the strategies say when to start, and not for how long to go on. Leave deviation out",
}


def read_grace(given: Mapping[str, Any], like: Coding | None) -> float | None:
    """The grace period of a fit's keywords, or None where the arm is fixed at time 0."""
    later, trained = given["treatment_time"] is not None, None if like is None else like.grace
    if like is not None and later != (trained is not None):
        needed = "treatment" if trained is None else "treatment_time"
        raise InputError(f"This model was fitted with {needed}, so give that here too, and not the other.")
    if not later:
        if given["grace"] is not None:
            raise InputError(f"grace needs treatment_time, in place of treatment. {START}")
        if given["treatment"] is None:
            raise InputError("Give treatment, the arm at time 0; or, if it starts later, treatment_time.")
        return None
    problems = Problems()
    for name, why in RULED_OUT.items():
        if given[name] is not None and (name != "landmark" or given[name]):
            problems.add(f"treatment_time cannot be combined with {name}: {why}.")
    problems.refuse()
    if (grace := read_duration("grace", given["grace"], trained)) is None:
        raise InputError(
            "treatment_time needs grace (command line: data.grace): the time by which a patient must have "
            "begun to count as treated, in the unit of time. It is part of the question, so it has no "
            "default."
        )
    return grace


def within_grace(column: pd.Series, grace: float) -> pd.Series:
    """The strategy that each row's start, or its lack of one, points to. It stands for the arm."""
    if column.dtype.kind in "mM":
        raise InputError(
            f"Column {column.name!r} (treatment_time) holds dates or durations. Give numbers; or make the "
            "time from dates too, with cutorch.data.follow_up (command line: data.start, data.end)."
        )
    labels = Labels.of(column.iloc[:SAMPLE])
    keys, whole = {*map(answer_key, labels.keys)}, (labels.codes >= 0).all()
    if keys == {"1"} or (keys == {"0", "1"} and (whole or np.isnan(labels.numbers).any())):
        raise refusal(
            f"Column {column.name!r} (treatment_time) looks like a flag, and not a time. {START} If the arm "
            "was settled at time 0, give this column as treatment.",
            [column.name],
        )
    early = moved_onto(numbers_in(column).to_numpy(), grace) <= grace
    return pd.Series(
        pd.Categorical.from_codes(early.astype(int), pd.Index(STRATEGIES)), column.index, name=column.name
    )
