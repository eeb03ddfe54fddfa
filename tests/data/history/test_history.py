"""A long table of visits, and start and stop rows."""

import numpy as np
import pandas as pd
import pytest
from tables import NO_FALSE_ALARM, assert_same_cohort, cohort_of, patients, serious, with_cell

from cutorch import DataWarning, InputError
from cutorch.data import from_intervals

pytestmark = NO_FALSE_ALARM
CLEAN = patients(300).assign(
    id=lambda frame: 1000 + frame.index * 7 % 300, time=lambda frame: frame.time.round(1) + 0.1
)
VISITS = pd.DataFrame({"id": np.repeat(CLEAN.id, 6), "time": np.tile(np.arange(6.0), 300)}).reset_index(
    drop=True
)
VISITS["marker"] = np.random.default_rng(1).normal(size=len(VISITS))
VISITS["pain"] = np.random.default_rng(2).choice(["mild", "severe"], len(VISITS))
ENDS = VISITS.id.map(CLEAN.set_index("id").time)


def history_of(visits, frame=CLEAN, **options):
    return cohort_of(frame, **{"id": "id", "history": visits} | options).history


def assert_same_history(found, expected):
    assert found.names == expected.names
    for part in ("row", "time", "x"):
        np.testing.assert_allclose(getattr(found, part), getattr(expected, part), atol=1e-6, err_msg=part)


def test_records_are_sorted_cut_at_the_exit_and_carried_forward_each_on_its_own():
    later = VISITS.time > 0
    visits = VISITS.assign(
        marker=VISITS.marker.mask(later & (VISITS.index % 5 < 2)),
        pain=VISITS.pain.mask(later & (VISITS.index % 7 < 2), "NA"),
    )
    found = history_of(visits.sample(frac=1, random_state=0).astype({"id": str}))

    expected = visits.replace("NA", None).groupby("id").ffill().assign(row=VISITS.index // 6)
    ends, censored = ENDS.round(6), np.repeat(CLEAN.event.to_numpy() == 0, 6)
    assert (censored & (VISITS.time == ends)).any() and (~censored & (VISITS.time == ends)).any()
    expected = expected[(VISITS.time < ends) | (censored & (VISITS.time == ends))]
    np.testing.assert_array_equal(found.row, expected.row)
    np.testing.assert_allclose(found.time, expected.time)
    assert found.names == ("marker", "pain = severe")
    values = np.c_[expected.marker, expected.pain == "severe"]
    np.testing.assert_allclose(found.x, (values - values.mean(0)) / values.std(0), atol=1e-5)


def test_records_at_one_time_that_agree_are_one():
    parts = [VISITS.drop(columns="pain"), VISITS.drop(columns="marker"), VISITS.head(50)]
    assert_same_history(history_of(pd.concat(parts)), history_of(VISITS))


def test_records_follow_their_patients_when_rows_are_dropped_or_cut_short():
    kept = CLEAN[CLEAN.time > 1.5]
    with pytest.warns(DataWarning, match="by the landmark"):
        whole = history_of(VISITS, landmark=1.5)
    assert_same_history(whole, history_of(VISITS[VISITS.id.isin(kept.id)], kept, landmark=1.5))
    stop = np.where(CLEAN.index % 2, 1.5, np.nan)
    found = history_of(VISITS, deviation=stop)
    assert found.time[found.row % 2 == 1].max() == 1


def test_codes_for_missing_and_exclude_reach_the_history():
    gaps = (VISITS.time > 0) & (VISITS.index % 5 == 0)
    found = history_of(VISITS.assign(marker=VISITS.marker.mask(gaps, 99)), missing=[99], exclude="pain")
    assert_same_history(
        found, history_of(VISITS.assign(marker=VISITS.marker.mask(gaps)).drop(columns="pain"))
    )


def test_an_outcome_that_is_repeated_on_every_record_is_left_out():
    with pytest.warns(DataWarning, match="'event' tells how follow-up ends"):
        assert_same_history(history_of(VISITS.merge(CLEAN[["id", "event"]])), history_of(VISITS))


def test_an_empty_history_is_none_and_is_questioned():
    with serious("unused_history", "no rows"):
        assert history_of(VISITS.head(0)) is None
    with serious("unused_history", "not used"):
        assert history_of(VISITS[["id", "time"]]) is None


def test_a_late_entrant_needs_a_record_only_by_its_entry():
    entry = np.where(CLEAN.time > 3, 1.0, 0)
    found = history_of(VISITS[VISITS.time >= np.repeat(entry, 6)], entry=entry)
    np.testing.assert_array_equal(found.row[found.time == 0], np.arange(300))


STOPS = pd.concat(
    [CLEAN[["id"]].assign(time=0, on=1), CLEAN.loc[CLEAN.event == 0, ["id", "time"]].assign(on=0)]
)
STARTS = pd.concat(
    [
        CLEAN[["id"]].assign(time=0, on=0),
        CLEAN[CLEAN.treatment == 1].eval("time = time / 2")[["id", "time"]].assign(on=1),
    ]
)


@pytest.mark.parametrize(
    ("visits", "options", "message"),
    [
        (VISITS, {"id": None, "exclude": "id"}, "Give id"),
        (VISITS.rename(columns={"time": "day"}), {}, "'id' and 'time' are needed"),
        (with_cell(VISITS, 7, "id", 5), {}, r"unknown to the cohort, in row 7 \(5\)"),
        (with_cell(VISITS, 7, "id", None), {}, r"row 7 \(empty\)"),
        (with_cell(VISITS, 7, "time", None), {}, "time is missing.*row 7"),
        (VISITS.drop(index=6), {}, r"no baseline.*row 1 \(1007\)"),
        (with_cell(VISITS, 1, "time", 0), {}, "different values of 'marker'.*row 0.*row 1"),
        (VISITS, {"id": CLEAN.id.mask(CLEAN.index == 1, 1000)}, "same patient.*from_intervals"),
        (STOPS, {}, "'on' foretells censoring"),
        (STOPS.assign(time=(STOPS.time - 0.05).clip(lower=0)), {}, "'on' foretells censoring"),
        (VISITS.assign(left=ENDS - VISITS.time), {}, "'left' tells when follow-up ends"),
        (STARTS, {}, "arm seems to be settled after time 0"),
        (VISITS.rename(columns={"pain": "code", "marker": "value"}), {}, "results of different kinds"),
        (VISITS.rename(columns={"pain": "unit", "marker": "value"}), {}, "in one unit"),
        ("visits.csv", {}, "read_table"),
    ],
)
def test_a_refusal_names_its_cause(visits, options, message):
    with pytest.raises(InputError, match=message):
        history_of(visits, **options)


@pytest.mark.parametrize("seed", range(3))
def test_a_value_that_only_makes_censoring_likely_or_counts_the_visits_is_accepted(seed):
    random = np.random.default_rng(seed)
    worse, death = random.exponential(2, 300), random.exponential(8, 300)
    end = np.minimum(worse + random.exponential(0.5, 300), 5.2)
    frame = CLEAN.assign(time=np.minimum(death, end), event=death < end)
    visits = VISITS.assign(worse=VISITS.time >= np.repeat(worse, 6), visit=VISITS.time)
    assert history_of(visits, frame).names[-2:] == ("worse", "visit")


def test_records_made_on_leaving_are_serious():
    frame = CLEAN.assign(time=CLEAN.time + 0.05)
    exits = frame.loc[frame.event == 0, ["id", "time"]]
    with serious("exit_records", "exit examination"):
        history_of(pd.concat([VISITS, exits]), frame)


def intervals():
    rows = VISITS[VISITS.time < ENDS - 1e-9].rename(columns={"time": "start"}).merge(CLEAN)
    last = ~rows.id.duplicated(keep="last")
    return rows.assign(stop=rows.time.where(last, rows.start + 1), event=rows.event * last).drop(
        columns="time"
    )


def test_intervals_give_back_the_cohort_and_the_history_that_they_were_cut_from():
    table, visits = from_intervals(intervals().sample(frac=1, random_state=0), treatment="treatment")
    table = table.set_index("id").loc[CLEAN.id].reset_index()
    assert table.marker.tolist() == VISITS.marker[::6].tolist()
    assert_same_cohort(cohort_of(table, id="id", exclude=["marker", "pain"]), cohort_of(CLEAN, id="id"))
    assert_same_history(history_of(visits, table), history_of(VISITS[VISITS.time < ENDS - 1e-9]))


def test_intervals_show_a_late_entry_and_a_switch():
    rows = pd.DataFrame(
        [["a", 0, 2, 0, "x"], ["a", 2, 3, 0, "y"], ["a", 3, 5, 1, "x"], ["b", 1, 4, 0, "y"]],
        columns=["id", "start", "stop", "event", "arm"],
    )
    table, _ = from_intervals(rows, treatment="arm")
    expected = {"id": ["a", "b"], "event": [1, 0], "arm": ["x", "y"], "time": [5.0, 4], "entry": [0.0, 1]}
    pd.testing.assert_frame_equal(table, pd.DataFrame(expected | {"deviation": [2, np.nan]}))
    with pytest.raises(InputError, match="Everyone starts in the same arm"):
        from_intervals(with_cell(rows, 3, "arm", "x"), treatment="arm")
    for column, value, message in [("start", 2.5, "does not start where"), ("event", 1, "an event before")]:
        with pytest.raises(InputError, match=rf"{message}.*row 1 "):
            from_intervals(with_cell(rows, 1, column, value))


def test_a_value_that_the_first_interval_lacks_reaches_the_history():
    rows = pd.DataFrame({"id": 1, "start": [0, 2], "stop": [2, 3], "event": [0, 1], "egfr": [None, 25]})
    assert from_intervals(rows)[1].egfr[1] == 25


def test_intervals_given_as_the_cohort_are_told_of_from_intervals():
    with serious("repeated_patients", "from_intervals"):
        cohort_of(intervals(), time="stop", exclude="id")
    with pytest.raises(InputError, match="from_intervals"):
        cohort_of(intervals().sample(frac=1, random_state=0), time="stop", entry="start", id="id")
