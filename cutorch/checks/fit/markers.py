"""Words for the rows that have some trouble."""

import numpy as np
from jaxtyping import Bool

from cutorch.checks.regions.groups import marked_groups
from cutorch.data import Cohort

__all__ = ["leanings", "marked_groups"]

SIDES = {True: ("low", "high"), False: ("less of", "more of")}  # For a number, and for an indicator.
LEANINGS = 4


def leanings(cohort: Cohort, flag: Bool[np.ndarray, " row"]) -> str:
    """The features in which the flagged rows differ most from the others: "high 'age', low 'egfr'"."""
    association, features = (flag - flag.mean()).astype(cohort.x.dtype) @ cohort.x, cohort.encoding.features
    strongest = np.argsort(-np.abs(association), kind="stable")[:LEANINGS]
    numbers = set(cohort.encoding.names)
    return ", ".join(
        f"{SIDES[features[at] in numbers][int(association[at] > 0)]} {features[at]!r}"
        for at in strongest
        if abs(association[at]) > abs(association[strongest[0]]) / 3
    )
