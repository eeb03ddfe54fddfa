"""Whether the times of a history, a start or a deviation are on the cohort's scale."""

import numpy as np

from cutorch.checks.chance import FEWEST

OTHER_UNIT = 3.5  # The nearest units, weeks and months, differ by 4.3.
SLIPS = 0.02  # Of the patients: so many may have a record after their exit by mistake.
SAME_SCALE = "Give them in the unit of the cohort's time, and from the same origin."


def misfit_of(moment: np.ndarray, time: np.ndarray, among: np.ndarray, least: float = OTHER_UNIT) -> str:
    """How moments that should lie within each row's follow-up show that they are on another scale.

    Early moments are no evidence, since treatment may be short. That a multiple of the row's own time bounds
    them, where another row's would not, is.
    """
    rows = (moment > 0) & np.isfinite(moment) & (time > 0)
    if rows.sum() < FEWEST:
        return ""
    unit = np.quantile(moment[rows] / time[rows], 1 - SLIPS / 2)
    by_chance = np.searchsorted(np.sort(time[rows]), moment[rows] / unit).sum() / rows.sum()
    if not 1 / least < unit < least and by_chance > max(FEWEST, 3 * SLIPS * rows.sum()):
        return f"end at about {unit:.3g} times the row's own time, as if in another unit"
    if np.sum(beyond := moment[rows & among] > time.max()) > max(FEWEST, len(beyond) / 2):
        return "mostly lie past the longest follow-up"
    return ""
