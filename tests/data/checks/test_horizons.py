import re

import numpy as np
import pytest
from tables import NO_FALSE_ALARM, cohort_of, patients

from cutorch import DataWarning, InputError
from cutorch.data import check_horizons

pytestmark = NO_FALSE_ALARM
CLEAN = patients(400)


def followed_until(end):
    """The treated arm's follow-up is cut short, and nobody else is censored."""
    cut = (CLEAN.treatment == 1) & (CLEAN.time > end)
    return CLEAN.assign(time=CLEAN.time.mask(cut, end), event=1 - cut)


def test_a_horizon_past_follow_up_is_refused_with_one_that_is_accepted():
    frame = followed_until(2.34567)
    left = np.mean(frame.event[frame.treatment == 1] == 0)
    with pytest.raises(InputError, match=rf"treated arm.*{left:.0%} still event-free") as refusal:
        check_horizons(cohort_of(frame), [1, 5])
    offered = float(re.search(r"at most ([\d.]+),", str(refusal.value))[1])
    assert check_horizons(cohort_of(frame), offered) == (2.345,)


def test_one_last_event_does_not_hide_that_follow_up_ended_early():
    frame = followed_until(2)
    frame.loc[frame.event.idxmin(), ["time", "event"]] = 2.1, 1
    with pytest.raises(InputError, match=r"ends at 2\.1.*at most 2,"):
        check_horizons(cohort_of(frame), 5)


def test_a_horizon_past_follow_up_works_once_nearly_everyone_has_had_an_event():
    assert check_horizons(cohort_of(followed_until(11)), 15) == (15,)
    assert check_horizons(cohort_of(CLEAN.assign(event=1).head(50)), 40) == (40,)


def test_time_0_and_a_few_distinct_times_work():
    assert check_horizons(cohort_of(CLEAN.assign(time=CLEAN.time.clip(0, 2) // 1)), np.array([2, 1])) == (
        1,
        2,
    )


def test_horizons_in_the_wrong_unit_are_warned_of():
    with pytest.warns(DataWarning, match="Horizon 5 comes before nearly all events.*'time'"):
        check_horizons(cohort_of(CLEAN.assign(time=CLEAN.time * 365)), [2, 5])
    with pytest.warns(DataWarning, match="over ten times the longest follow-up"):
        check_horizons(cohort_of(CLEAN.assign(event=1)), 1825)


def test_a_cause_with_hardly_any_events_is_warned_of():
    frame = CLEAN.assign(event=CLEAN.event.mask(CLEAN.time.rank() <= 3, 3))
    with pytest.warns(DataWarning, match="Cause '3'.*only"):
        check_horizons(cohort_of(frame), 4)


@pytest.mark.parametrize(
    "horizons", [[], 0, [2, -1], np.nan, [np.inf], "5", None, True, [[1]], range(1, 102)]
)
def test_anything_but_a_few_positive_numbers_is_refused(horizons):
    with pytest.raises(InputError, match="horizons"):
        check_horizons(cohort_of(CLEAN), horizons)
