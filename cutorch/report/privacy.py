"""What keeps a report from describing a group of under five patients, who could be identified by it."""

from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from cutorch.core.limits import FEWEST_PATIENTS
from cutorch.report.numerals import count

HIDDEN = "hidden"
RARE = "a rare value"
NOTE = f"A count is hidden if it is from 1 to {FEWEST_PATIENTS - 1}, or would give such a count away."


def few(counts: Any) -> Any:
    """Whether each count is too small to show. Zero describes nobody, and may be shown."""
    return (counts > 0) & (counts < FEWEST_PATIENTS)


def told(patients: int) -> str:
    """A number of patients, as a sentence may give it."""
    return f"fewer than {FEWEST_PATIENTS}" if few(patients) else count(patients)


def masked(counts: Any, hidden: Any = False) -> Any:
    """The counts, with NaN for those that are small or `hidden`."""
    return np.where(few(counts) | hidden, np.nan, counts)


def concealed(counts: Int[np.ndarray, "group column"], totals: Any = None) -> Bool[np.ndarray, " group"]:
    """The groups to hide in a table whose columns' totals are known.

    They are those with a small count, and then the smallest others until subtraction gives no small count.
    Give `totals` if they also count patients who are in none of these groups.
    """
    if totals is not None:
        return concealed(np.vstack([counts, totals - counts.sum(0)]))[:-1]
    hidden = few(counts).any(1)
    for group in np.argsort(counts.sum(1), kind="stable"):
        hidden[group] |= few(counts[hidden].sum(0)).any()
    return hidden


def pooled_and_hidden(counts: Int[np.ndarray, "level arm"]) -> tuple[np.ndarray, np.ndarray]:
    """Masks of the levels that are counted only together, and of those that are not counted by arm."""
    pooled = concealed(counts.sum(1, keepdims=True))
    *hidden, pool_hidden = concealed(np.vstack([counts * ~pooled[:, None], counts[pooled].sum(0)]))
    return pooled, np.where(pooled, pool_hidden, hidden)


def blurred(values: Float[np.ndarray, " row"]) -> Float[np.ndarray, " row"]:
    """The values, each replaced by the middle one of at least five neighbours.

    A histogram of them has no small bin, and does not end at one patient's value.
    """
    order, groups = np.argsort(values), max(len(values) // FEWEST_PATIENTS, 1)
    middles = np.minimum(np.arange(len(values)) // FEWEST_PATIENTS, groups - 1) * FEWEST_PATIENTS
    result = np.empty(len(values))
    result[order] = values[order[np.minimum(middles + FEWEST_PATIENTS // 2, len(values) - 1)]]
    return result
