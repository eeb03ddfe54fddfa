"""The kinds of patient among whom something is common, so that a finding can name them."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from cutorch.checks.chance import DECISIVE
from cutorch.checks.regions.bins import binned
from cutorch.checks.regions.tree import SCREENED, thin_boxes, within
from cutorch.data.cohort import Cohort
from cutorch.data.support import covered
from cutorch.stats.arrays import sample_of

ROWS = 10_000
FURTHER_SIDE = 1.2  # A side must raise a box's thinness by this factor, and decisively, to be worth naming.
SIDES = {True: ("low", "high"), False: ("less of", "more of")}  # For a number, and for an indicator.
LEANINGS = 4


class Group(NamedTuple):
    """`words` reads "the 312 rows with 'age' above 80"; `flagged` of those `rows` have the flag."""

    words: str
    rows: int
    flagged: int
    inside: Bool[np.ndarray, " row"]
    columns: tuple[str, ...]


def marked_groups(
    cohort: Cohort, flag: Bool[np.ndarray, " row"], among: Bool[np.ndarray, " row"] | None = None
) -> list[Group]:
    """The group in which `flag` is most plainly common, if there is one. Only the rows `among` count."""
    among = np.ones(len(cohort), bool) if among is None else among
    sample = np.flatnonzero(among)[sample_of(int(among.sum()), ROWS)]
    if not flag[sample].any():
        return []
    strength = np.abs((flag[sample] - flag[sample].mean()).astype(cohort.x.dtype) @ cohort.x[sample])
    likely = list(dict.fromkeys(cohort.encoding.sources[at] for at in np.argsort(-strength)))[:SCREENED]
    covariates, rows = cohort.covariates.iloc[sample, likely], np.arange(len(sample))
    boxes = thin_boxes(binned(covariates), rows, ~flag[sample])
    worth = [(score / FURTHER_SIDE ** (len(box) - 1) - DECISIVE * len(box), box) for score, box in boxes]
    score, box = max(worth, key=lambda found: found[0], default=(0, []))
    if score <= 0 or not len(within(box, rows)):
        return []
    region = tuple(side.condition(covariates) for side in box)
    inside = covered(region, cohort.covariates) & among
    words = f"the {inside.sum():,} rows with {' and '.join(condition.words for condition in region)}"
    names = tuple(dict.fromkeys(name for condition in region for name in condition.names))
    return [Group(words, int(inside.sum()), int(np.sum(inside & flag)), inside, names)]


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
