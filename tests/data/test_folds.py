import numpy as np
import pytest
from tables import cohort_of, patients

from cutorch.data.folds import split

pytestmark = pytest.mark.filterwarnings("ignore::cutorch.DataWarning")


@pytest.mark.parametrize("rows_in_a_cluster", [1, 2])
def test_each_of_several_arms_is_spread_evenly_over_the_folds(rows_in_a_cluster):
    frame = patients(400, treatment=np.repeat(list("ABCD"), [130, 130, 120, 20]))
    clusters = None if rows_in_a_cluster == 1 else np.arange(400) // rows_in_a_cluster
    cohort = cohort_of(frame, arms=list("ABCD"), clusters=clusters)
    for fold in split(cohort, 5, 10, 0):
        for arm in range(4):
            assert np.ptp(np.bincount(fold[cohort.arm == arm], minlength=5)) <= rows_in_a_cluster
