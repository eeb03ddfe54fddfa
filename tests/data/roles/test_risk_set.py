"""Entry, landmark and deviation."""

import numpy as np
import pandas as pd
import pytest
from tables import NO_FALSE_ALARM, assert_same_cohort, cohort_of, patients, serious, with_cell

from cutorch import DataWarning, InputError
from cutorch.data import follow_up
from cutorch.data.at_risk import AtRisk

pytestmark = NO_FALSE_ALARM
CLEAN = patients(400)
LATE = CLEAN.assign(entered=CLEAN.time * (CLEAN.index % 4) / 4)


def test_an_entry_of_0_and_a_landmark_of_0_are_the_plain_cohort():
    frame = with_cell(CLEAN, 0, "time", 0)
    cohort = cohort_of(frame, entry=np.zeros(400), landmark=0, propensity=0.5)
    assert_same_cohort(cohort, cohort_of(frame))
    assert cohort.design == cohort_of(frame, entry=0).design == cohort_of(frame).design
    assert not cohort.entry.any()


def test_a_landmark_drops_those_gone_by_then_and_shifts_nothing():
    frame = with_cell(LATE, 0, "time", 3 * 0.4)
    cohort, kept = cohort_of(frame, entry="entered", landmark="1.2"), frame[frame.time > 1.2001]
    np.testing.assert_array_equal(cohort.time, kept.time)
    np.testing.assert_allclose(cohort.entry, np.maximum(kept.entered, 1.2), rtol=1e-6)
    assert cohort.flow == {"not followed past the landmark": 400 - len(kept)}
    early = cohort_of(CLEAN, entry=CLEAN.time.clip(upper=1.0).to_numpy() / 2, landmark=1)
    assert (early.entry == 1).all() and early.design == cohort_of(CLEAN, landmark=1).design


def test_a_row_is_at_risk_after_its_entry_and_at_its_exit():
    frame = CLEAN.assign(time=np.ceil(CLEAN.time), entered=np.floor(LATE.entered))
    cohort = cohort_of(frame, entry="entered")
    found, treated = AtRisk.of(cohort, 1), frame[frame.treatment == 1]
    assert found.count.tolist() == [((treated.entered < t) & (t <= treated.time)).sum() for t in found.times]
    assert found.events.tolist() == [((treated.time == t) & (treated.event > 0)).sum() for t in found.times]


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (with_cell(LATE, 7, "entered", -1), {}, r"\(entry\) is negative.*row 7.*drop_invalid"),
        (with_cell(LATE, 7, "entered", None), {}, r"enters at 0.*row 7"),
        (with_cell(LATE, 7, "entered", 50), {}, r"not before the time.*row 7 \(50\).*drop_invalid"),
        (with_cell(LATE, 7, "entered", LATE.time[7] * (1 - 1e-8)), {}, r"not before the time.*row 7"),
        (
            LATE.assign(time=LATE.time - LATE.entered),
            {"drop_invalid": True},
            "^[^\n]*counted from entry[^\n]*$",
        ),
        (LATE.assign(entered=pd.Timestamp("2020-01-01")), {}, "follow_up"),
        (LATE, {"propensity": 0.5}, "known propensity under delayed entry"),
        (LATE, {"propensity": 0.5, "entry": None, "landmark": 1}, "known propensity with a landmark"),
        (
            CLEAN.assign(time=CLEAN.time + 1.1, entered=1),
            {"propensity": 0.5, "landmark": 1},
            "known propensity",
        ),
        (LATE, {"deviation": np.full(400, np.nan)}, "per-protocol.* under delayed entry"),
        (LATE, {"landmark": -1}, "landmark is -1"),
        (LATE, {"landmark": 100}, "nobody is followed past"),
    ],
)
def test_a_refusal_names_its_cause(frame, options, message):
    with pytest.raises(InputError, match=message):
        cohort_of(frame, **{"entry": "entered"} | options)


def test_a_date_of_entry_counts_from_the_start_of_follow_up_in_its_unit():
    start = pd.Timestamp("2001-01-01") + pd.to_timedelta(CLEAN.index * 7 % 400, "D")
    days = np.ceil(CLEAN.time * 100) + 3
    waited = days * (CLEAN.index % 4) // 4
    dates = {"start": 0 * days, "end": days, "enrolled": waited}
    frame = CLEAN.drop(columns="time")
    frame = frame.assign(
        **{name: (start + pd.to_timedelta(each, "D")).dt.strftime("%d/%m/%Y") for name, each in dates.items()}
    )
    time = follow_up(frame, "start", "end", unit="weeks")
    cohort = cohort_of(frame, time=time, entry="enrolled", exclude="start")
    np.testing.assert_allclose(cohort.entry, waited / 7)
    assert cohort.encoding.names == ("age", "sex", "stage")
    with pytest.warns(DataWarning, match="'start' starts the follow-up"):
        assert_same_cohort(cohort_of(frame, time=time, entry="enrolled"), cohort)
    with pytest.raises(InputError, match="the time was changed"):
        cohort_of(frame, time=time * 7, entry="enrolled")


def test_a_deviation_censors_its_row_but_an_event_at_that_time_counts():
    frame = CLEAN.assign(stopped=np.nan)
    frame.loc[:4, ["time", "event", "stopped"]] = [
        [3, 1, 2],
        [3, 1, 3 - 1e-9],
        [3, 0, 3],
        [3, 2, 4],
        [3, 0, 4],
    ]
    with pytest.warns(DataWarning, match="With no history, stopping is taken to depend on the baseline"):
        cohort = cohort_of(frame, deviation="stopped")
    assert cohort.time[:5].tolist() == [2, 3, 3, 3, 3]
    assert cohort.cause[:5].tolist() == [0, 1, 0, 2, 0]
    assert np.flatnonzero(cohort.deviated).tolist() == [0, 2]
    assert (cohort.coding.deviation, cohort.encoding.names) == ("stopped", ("age", "sex", "stage"))


def test_those_who_left_before_a_landmark_are_named_where_leaving_is_to_be_allowed_for():
    frame = CLEAN.assign(event=CLEAN.event.mask(CLEAN.time <= 1, 1), stopped=np.nan)
    assert cohort_of(frame, deviation="stopped", landmark=1).deviated.sum() == 0
    frame.loc[frame.index[frame.time > 1][:30], "stopped"] = 0.5
    with pytest.warns(DataWarning, match="30 of 400 rows were censored, or stopped, by the landmark"):
        cohort_of(frame, deviation="stopped", landmark=1)


def test_a_flag_is_no_time_of_deviation_and_0_may_mean_never():
    with pytest.raises(InputError, match="only 0 and 1"):
        cohort_of(CLEAN, deviation=CLEAN.index % 2)
    with serious("design_times", "is 0 in 200 rows"):
        cohort_of(CLEAN, deviation=CLEAN.index % 2 * CLEAN.time.to_numpy())


def test_never_treated_written_as_the_rows_own_time_is_named():
    began = np.minimum(np.random.default_rng(1).exponential(3, 400), CLEAN.time.to_numpy())
    with pytest.raises(InputError, match="equals the row's own exit"):
        cohort_of(CLEAN.drop(columns="treatment"), treatment=None, treatment_time=began, grace=1)


def test_a_patient_copied_into_both_arms_is_refused():
    clones = pd.concat([CLEAN.assign(treatment=arm) for arm in (0, 1)]).reset_index()
    with pytest.raises(InputError, match="same patient in several arms"):
        cohort_of(clones, id="index", deviation=np.full(800, np.nan))
