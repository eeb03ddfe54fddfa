import re
import warnings

import numpy as np
import pytest
from followed import followed
from tables import NO_FALSE_ALARM, cohort_of, patients

from cutorch import DataWarning, InputError
from cutorch.checks.horizons import check_horizons, suggest_horizons
from cutorch.core.findings import noting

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
    assert check_horizons(cohort_of(frame), offered) == (2.34,)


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


def test_the_horizon_offered_is_the_last_with_enough_followed_in_each_arm():
    random = np.random.default_rng(0)
    for rows, limit in ((100, "count"), (4000, "share")):
        # Nobody has an event in the treated arm, so the share still followed is a plain one.
        frame = patients(rows, time=random.uniform(0.01, 10, rows), event=0)
        frame.loc[frame.treatment == 0, "time"] += 10
        frame.loc[frame[frame.treatment == 0].index[::2], "event"] = 1
        with pytest.raises(InputError) as refusal, warnings.catch_warnings(action="ignore"):
            check_horizons(cohort_of(frame), 12)
        times = np.sort(frame.time[frame.treatment == 1])[::-1]
        expected = times[(20 if limit == "count" else int(np.ceil(0.2 * len(times)))) - 1]
        assert float(re.search(r"at most ([\d.]+),", str(refusal.value))[1]) == pytest.approx(
            expected, abs=0.02
        )


def test_an_accepted_horizon_past_follow_up_is_listed_as_an_extrapolation():
    with noting("past_follow_up") as trouble:
        assert check_horizons(cohort_of(followed_until(2)), 5, trouble.accept) == (5,)
    assert trouble.accepted == ["past_follow_up"]
    assert "extrapolated" in trouble.warnings["past_follow_up"]


@pytest.mark.parametrize(("unit", "expected"), [(1, (1, 2)), (12, (10, 25)), (365, (400, 800))])
def test_suggested_horizons_are_round_and_raise_no_alarm(unit, expected):
    frame = followed_until(2.34567)
    cohort = cohort_of(frame.assign(time=frame.time * unit))
    assert suggest_horizons(cohort) == check_horizons(cohort, expected)


def test_every_one_of_several_arms_must_be_followed():
    frame = followed_until(2).assign(treatment=CLEAN.treatment.mask(CLEAN.index % 3 == 0, 2))
    frame.loc[frame.treatment == 2, "time"] = CLEAN.time
    with pytest.raises(InputError, match=r"follow-up in arm '1', .*it ends at 2\."):
        check_horizons(cohort_of(frame, arms=[0, 1, 2]), 4)


def test_a_stretch_with_nobody_at_risk_is_refused_with_a_landmark_that_is_accepted():
    entry = 40 + 10 * np.random.default_rng(0).random(400)
    frame = CLEAN.assign(time=entry + 5 * CLEAN.time + 0.01, entered=entry)
    with pytest.raises(InputError, match="Nobody is at risk in the control arm") as refusal:
        check_horizons(cohort_of(frame, entry="entered"), 55)
    landmark = float(re.search(r"data\.landmark=([\d.]+)", str(refusal.value))[1])
    tenth = frame.groupby("treatment").entered.apply(lambda each: each.nsmallest(10).max()).max()
    assert tenth <= landmark < tenth + 0.5
    assert check_horizons(cohort_of(frame, entry="entered", landmark=landmark), 55) == (55,)
    with pytest.warns(DataWarning, match="Fewer than 10 are at risk"):
        check_horizons(cohort_of(frame, entry="entered", landmark=tenth - 0.25), 55)
    with pytest.raises(InputError, match="not after the landmark"):
        check_horizons(cohort_of(frame, entry="entered", landmark=landmark), 5)


def unfollowed(frame, horizon, **options):
    with noting() as trouble, warnings.catch_warnings(action="ignore"):
        check_horizons(cohort_of(frame, **options), horizon)
    return [(finding.key, finding.columns) for finding in trouble.found if finding.serious]


RANDOM = np.random.default_rng(5)
U, V, W = RANDOM.random((3, 2000))
SHORT = {
    "a flag": ({"late": 1 * (U < 1 / 3)}, U < 1 / 3),
    "a fifth of the sites": ({"late": np.array(list("abcde"))[(5 * U).astype(int)]}, U < 0.2),
    "the last years": ({"late": 2020 - 12 * U}, U < 0.25),
    "all but a few": ({"late": 1 * (U < 1 / 3)}, (U < 1 / 3) & (V > 0.02)),
    "in one arm": ({"late": 1 * (U < 1 / 3)}, (U < 1 / 3) & (followed(2000).treatment == 1)),
    "a corner": ({"late": U, "other": V}, (U < 0.5) & (V < 0.5)),
}


@pytest.mark.parametrize("kind", SHORT)
def test_a_horizon_that_some_kind_of_patient_never_reaches_is_serious_and_a_suggested_one_is_not(kind):
    columns, short = SHORT[kind]
    frame = followed(2000, end=np.where(short, 0.5 + W / 2, 6)).assign(**columns)
    ((key, named),) = unfollowed(frame, 4)
    assert (key, set(named)) == ("follow_up", set(columns))
    assert not unfollowed(frame, suggest_horizons(cohort_of(frame)))


@pytest.mark.parametrize("seed", range(3))
def test_ordinary_staggered_enrolment_is_borne(seed):
    year = np.random.default_rng(seed).uniform(2000, 2012, 3000)
    assert not unfollowed(followed(3000, seed, end=2013 - year).assign(year=year // 1), 5)


@pytest.mark.parametrize(("share", "found"), [(0.3, [("late_entrants", ("late",))]), (0.05, [])])
def test_a_kind_of_patient_that_always_enters_late_is_serious_if_it_is_common(share, found):
    frame = followed(2000).assign(late=1 * (share > U), seen=np.where(share > U, 3.1, V * (W < 0.5)))
    assert unfollowed(frame.query("seen < time"), 4, entry="seen") == found


def test_the_end_of_follow_up_is_told_but_not_kept():
    with noting("past_follow_up") as trouble:
        check_horizons(cohort_of(followed_until(2).replace({"time": {2: 2.17}}).head(60)), 5, trouble.accept)
    assert "ends at 2.17" in trouble.details[0].announcement and "ends at" not in trouble.found[0].message
