"""Finding trouble in a cohort, without any network."""

import pandas as pd

from cutorch.data.checks.leaks import warn_of_copies, warn_of_ids
from cutorch.data.cohort import Cohort


def check_cohort(cohort: Cohort, roles: dict[str, pd.Series], left_out: pd.DataFrame) -> None:
    """Warn of all that the cohort shows.

    Args:
        roles: Each role's column as it was given, such as "weights" and "id", for the cohort's rows.
        left_out: The columns that are no covariates, though nobody asked for that.
    """
    warn_of_ids(cohort.covariates)
    warn_of_copies(cohort.covariates, cohort.time, cohort.cause, cohort.arm)
