"""Times that are not what they seem: a wait for treatment, a placeholder, or another unit."""

import numpy as np
import pandas as pd
import pytest
from followed import ROLES, followed, trouble_in, with_every_fix

from cutorch import DataWarning
from cutorch.checks.horizons import check_horizons
from cutorch.data import follow_up
from cutorch.screening import make_cohort

D = followed(1000)
N = len(D)
RANDOM = np.random.default_rng(11)
START = pd.Series(pd.Timestamp("2010-01-01") + pd.to_timedelta(RANDOM.integers(900, size=N), "D"))
WAIT = pd.Series(RANDOM.exponential(1.5, N))
BEGAN = D.time > WAIT
WAITED = D.assign(treatment=1 * BEGAN)


def dated(years):
    return (START + pd.to_timedelta((365.25 * years).round(), "D")).dt.strftime("%Y-%m-%d")


WAITS = {
    "empty if untreated": {"c": WAIT.where(BEGAN)},
    "0 if untreated, in days": {"c": (365.25 * WAIT * BEGAN).round()},
    "the whole follow-up if untreated": {"c": np.minimum(WAIT, D.time)},
    "a word if untreated": {"c": WAIT.astype(object).where(BEGAN, "Not done")},
    "planned for everyone": {"c": WAIT},
    "a date": {"start": dated(0 * WAIT), "c": dated(WAIT.where(BEGAN))},
    "an age": {"c": (D.age + WAIT).where(BEGAN)},
}


@pytest.mark.parametrize("kind", WAITS)
@pytest.mark.parametrize("options", [{}, {"exclude": "c"}, {"covariates": ["age", "marker"]}], ids=str)
def test_a_wait_for_treatment_is_immortal_time_whether_or_not_it_is_a_covariate(kind, options):
    trouble = with_every_fix(WAITED.assign(**WAITS[kind]), **options)[1]
    assert "immortal_time" in trouble.serious
    assert "'c'" in trouble.warnings["immortal_time"]


def test_a_landmark_removes_immortal_time_only_with_the_arms_as_they_stood_then():
    frame = WAITED.assign(c=WAIT.where(BEGAN))
    assert trouble_in(frame, exclude="c", landmark=1).serious == ["immortal_time"]
    assert not trouble_in(frame.assign(treatment=1 * (WAIT <= 1)), exclude="c", landmark=1).serious


@pytest.mark.parametrize("value", [np.minimum(WAIT, D.time), D.age, WAIT, np.minimum(D.time, WAIT / 365)])
def test_a_duration_a_dose_or_a_wait_of_days_is_no_immortal_time(value):
    assert not trouble_in(D.assign(c=value.where(D.treatment == 1)), exclude="c").serious


@pytest.mark.parametrize("filler", [0, 1, 99, 9999])
def test_survivors_whose_time_was_filled_in_are_questioned(filler):
    assert "placeholder_times" in trouble_in(D.assign(time=D.time.where(D.event == 1, filler))).serious


@pytest.mark.parametrize(
    ("last", "placeholder"), [("2099-12-31", True), ("2035-01-01", True), ("2024-07-01", False)]
)
def test_a_shared_end_date_is_a_placeholder_only_long_after_the_last_event(last, placeholder):
    frame = D.drop(columns="time").assign(start=dated(0 * WAIT), end=dated(D.time).where(D.event == 1, last))
    assert (
        "placeholder_times" in trouble_in(frame, time=follow_up(frame, "start", "end")).serious
    ) == placeholder


def test_a_study_that_ends_at_one_time_for_all_has_no_placeholder():
    assert not trouble_in(followed(end=np.full(1500, 5.0))).warnings


STOP = WAIT.where(BEGAN & (D.index % 2 == 0))
VISITS = pd.DataFrame(
    {"id": np.repeat(D.index, 24), "time": np.tile(np.arange(24) / 2, N), "value": RANDOM.normal(size=24 * N)}
)
VISITS = VISITS[VISITS.time < D.time.to_numpy()[VISITS.id]]
SLIPS = {
    "a flag": (STOP * 0 + 1, VISITS),
    "0 or empty for never": (STOP.mask(STOP.isna() & (D.index % 4 == 1), 0), VISITS),
    "stops in days": (STOP * 365.25, VISITS),
    "stops in decades": (STOP / 10, VISITS),
    "visits in months": (STOP, VISITS.assign(time=12 * VISITS.time)),
    "visits in decades": (STOP, VISITS.assign(time=VISITS.time / 10)),
    "visit numbers": (STOP, VISITS.assign(time=2 * VISITS.time)),
    "visits before baseline": (STOP, VISITS.assign(time=VISITS.time - 20)),
    "no visits": (STOP, VISITS.head(0)),
}
SOUND = {
    "as it should be": (STOP, VISITS),
    "a short course": ((WAIT / 20).where(D.time > WAIT / 20), VISITS),
    "yearly visits": (STOP, VISITS[VISITS.time % 1 == 0]),
    "visits in the first year": (STOP, VISITS[VISITS.time < 1]),
}


@pytest.mark.parametrize("kind", SLIPS | SOUND)
def test_a_slip_in_a_history_or_a_deviation_is_questioned_and_a_sound_one_is_not(kind):
    stop, visits = (SLIPS | SOUND)[kind]
    trouble = trouble_in(D.assign(id=D.index, stop=stop), id="id", deviation="stop", history=visits)
    assert bool(trouble.serious) == (kind in SLIPS)


@pytest.mark.parametrize(("chance", "keys"), [(1, ["certain_censoring"]), (0.6, [])])
def test_stopping_that_is_certain_in_one_arm_is_questioned(chance, keys):
    stops = (VISITS.value > 1.5) & (VISITS.time > 0) & (np.random.default_rng(0).random(len(VISITS)) < chance)
    stop = VISITS.time[stops].groupby(VISITS.id).min().reindex(D.index).where(D.treatment == 1)
    assert (
        trouble_in(D.assign(id=D.index, stop=stop), id="id", deviation="stop", history=VISITS).serious == keys
    )


def test_an_early_risk_is_said_to_be_unseen_only_if_few_have_entered():
    frame = followed(12_000).assign(seen=np.random.default_rng(0).uniform(0, 3, 12_000)).query("seen < time")
    with pytest.warns(DataWarning, match="Few have entered.*landmark="):
        check_horizons(make_cohort(frame, **ROLES, entry="seen"), 4)
    frame = frame.assign(seen=frame.seen * (frame.index % 2))
    with np.testing.assert_no_warnings():
        check_horizons(make_cohort(frame, **ROLES, entry="seen"), 4)


def test_censored_times_that_were_rounded_down_to_a_visit_are_no_placeholder():
    frame = followed(end=np.random.default_rng(0).exponential(3, 1500))
    assert "placeholder_times" not in trouble_in(frame.assign(time=frame.time // 1 + frame.event)).serious


@pytest.mark.parametrize("arm", [0, 1])
@pytest.mark.parametrize("filler", [0, 12, 15, 99, 9999])
def test_a_placeholder_time_in_one_arm_is_found(filler, arm):
    frame = D.assign(time=D.time.mask((D.event == 0) & (D.treatment == arm), filler))
    assert trouble_in(frame).serious == ["placeholder_times"]


@pytest.mark.parametrize("by_hand", [False, True])
@pytest.mark.parametrize("last", ["2024-07-01", "2027-01-01", "2099-12-31"])
def test_a_placeholder_end_date_in_one_arm_is_found(last, by_hand):
    frame = D.assign(start=dated(0 * WAIT), end=dated(D.time).mask((D.event == 0) & (D.treatment == 1), last))
    time = follow_up(frame, "start", "end", unit="days" if by_hand else "years")
    found = trouble_in(frame, time=time.to_numpy() if by_hand else time, covariates=["age", "marker"])
    assert found.serious == ["placeholder_times"]


@pytest.mark.parametrize(
    "ends", [(6, 4), (6, np.minimum(6, 3 * WAIT)), (6, np.minimum(4, 3 * WAIT))], ids=range(3)
)
def test_arms_that_were_followed_in_different_ways_have_no_placeholder(ends):
    assert not trouble_in(followed(N, end=np.where(D.treatment, *ends))).serious


@pytest.mark.parametrize("others", [np.nan, 1])
def test_never_takers_are_not_advised_to_be_missing(others):
    stop = STOP.mask(D.index % 3 == 1, 0).fillna(others * D.time)
    (found,) = (
        finding for finding in trouble_in(D.assign(stop=stop), deviation="stop").found if finding.serious
    )
    assert (found.key, found.fix) == ("design_times", {})


def test_records_that_were_made_on_leaving_are_serious():
    leaving = D[D.event == 0].assign(id=lambda d: d.index, value=1.0)[["id", "time", "value"]]
    visits = pd.concat([VISITS, leaving.assign(value=RANDOM.normal(size=len(leaving)))])
    assert trouble_in(D.assign(id=D.index), id="id", history=visits).serious == ["exit_records"]
