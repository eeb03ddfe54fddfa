"""Groups of patients of whom nobody is at risk for a stretch of the time, though the cohort is."""

import numpy as np

from cutorch.data import Cohort
from cutorch.data.at_risk import AtRisk

STRETCH = 0.25  # Of the time to the horizon. Over a shorter one, the other patients' hazards will do.
LEFT = 0.25  # With fewer of a group still event-free, little is left to happen.


def is_observed(cohort: Cohort, rows: np.ndarray, horizon: float) -> bool:
    """Whether some of these rows are at risk for most of the time in which they could have an event."""
    longest = STRETCH * (horizon - cohort.coding.landmark)
    if cohort.entry[rows].max() <= cohort.coding.landmark and cohort.time[rows].max() >= horizon - longest:
        return True
    at_risk = AtRisk.among(cohort, rows, cohort.time[rows], cohort.cause[rows])
    after = max(horizon - at_risk.times[-1], 0) if at_risk.left_at_end > LEFT else 0
    return bool(at_risk.time_under(1, horizon).sum() + after <= longest)
