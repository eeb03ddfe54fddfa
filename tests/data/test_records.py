"""Joining coded records to a cohort, in the plain layout, in MEDS and in OMOP."""

import numpy as np
import pandas as pd
import pytest
from tables import NO_FALSE_ALARM

from cutorch import DataWarning, InputError
from cutorch.data import with_records

pytestmark = NO_FALSE_ALARM
ONE = pd.DataFrame({"id": [1], "seen": ["2021-05-04 08:00"]})


def records(**columns):
    plain = {"id": [1, 1, 1, 2], "time": [-9, -1, -3, -5], "code": ["I50.1", "i21", "C34", "I50.9"]}
    return pd.DataFrame(plain | columns)


def codes(table):
    return [list(cell.code[cell.detail == ""]) for cell in table.records]


def test_records_join_by_id_and_those_after_baseline_are_dropped_and_counted():
    table = pd.DataFrame({"id": ["2", "3", "1"], "from": "2020-01-21", "day": 100}, index=[7, 8, 9])
    given = records(time=[-9, -1, 3, -5])
    dates = pd.Timestamp("2020-01-21") + pd.to_timedelta(given.time, "D")
    for time, start in [
        (given.time, None),
        (given.time, "from"),
        (given.time + 100, "day"),
        (dates, "from"),
        (dates.dt.strftime("%d/%m/%Y"), "from"),
    ]:
        with pytest.warns(DataWarning, match="1 of the 4 records are from after baseline"):
            joined = with_records(table, given.assign(time=time), id="id", start=start)
        assert codes(joined) == [["I50.9"], [], ["I50.1", "I21"]]
        assert list(joined.index) == [7, 8, 9]


def test_a_record_from_hours_after_baseline_is_dropped():
    given = pd.DataFrame({"id": 1, "time": ["2021-05-04 08:01", "2021-05-04 08:00", "2021-01-09 11:00"]})
    with pytest.warns(DataWarning, match="1 of the 3"):
        joined = with_records(ONE, given.assign(code=["I46", "R07", "I10"]), id="id", start="seen")
    assert codes(joined) == [["I10", "R07"]]


def test_the_day_of_a_baseline_with_no_hour_counts_as_before_it_and_is_told():
    given = pd.DataFrame({"id": 1, "time": ["2021-05-04 23:59", "2021-05-05 00:00"], "code": ["I10", "I46"]})
    with pytest.warns(DataWarning) as told:
        assert codes(with_records(ONE.assign(seen="2021-05-04"), given, id="id", start="seen")) == [["I10"]]
    assert len(told) == 2


@pytest.mark.parametrize(
    ("ours", "theirs"), [(["001", "002"], [1, 2]), ([1, 2], ["001", "2.0"]), (["7", "07"], [7, "07"])]
)
def test_ids_match_with_or_without_their_padding(ours, theirs):
    given = pd.DataFrame({"id": theirs, "time": -1, "code": ["A", "B"]})
    assert codes(with_records(pd.DataFrame({"id": ours}), given, id="id")) == [["A"], ["B"]]


def test_the_records_of_other_people_are_counted():
    with pytest.warns(DataWarning, match="3 of the 4 records belong to no patient"):
        assert codes(with_records(pd.DataFrame({"id": [2, 3]}), records(), id="id")) == [["I50.9"], []]


def test_sodium_is_no_missing_code():
    given = pd.DataFrame({"id": 1, "time": -2, "code": ["K", "Na", "NA"], "value": [4.1, None, 126]})
    assert codes(with_records(ONE, given, id="id")) == [["K", "NA", "NA"]]


def test_a_result_in_words_or_with_a_bound_or_unit_is_kept():
    given = pd.DataFrame(
        {"id": 1, "time": -2, "code": "x", "value": ["<5", "positive", "1,5", "7 mg/L", "Aa"]}
    )
    [cell] = with_records(ONE, given, id="id").records
    np.testing.assert_array_equal(cell.value[:5], [5, np.nan, 1.5, 7, np.nan])
    assert (cell.unit[3], list(cell.detail[5:])) == ("mg/l", [" = <5", " = POSITIVE", " = Aa"])
    assert repr(cell) == "<5 records>"


def test_in_meds_a_record_with_no_time_is_a_static_fact():
    given = pd.DataFrame(
        {
            "subject_id": 1,
            "time": pd.to_datetime(["2205-01-09 11:00", None]),
            "code": ["LAB//50912", "GENDER//F"],
            "numeric_value": np.float32([1.2, np.nan]),
            "text_value": ["1.2", None],
        }
    )
    [cell] = with_records(ONE.assign(seen="2206-05-04 08:00"), given, id="id", start="seen").records
    assert list(cell.code) == ["GENDER//F", "LAB//50912"] and cell.value[1] == 1.2


def test_omops_tables_are_read_one_under_another_and_what_is_not_read_is_named():
    conditions = {
        "condition_occurrence_id": [1, 2],
        "condition_concept_id": [316139, 0],
        "condition_start_date": ["2020-01-01", "2020-02-01"],
        "condition_end_date": "2022-01-01",
        "condition_source_value": ["I50.9", "C34.1"],
    }
    measurements = {
        "measurement_concept_id": 3016723,
        "measurement_date": "2021-05-04",
        "measurement_time": ["07:30", "09:15"],
        "value_as_number": [1.1, 9.0],
        "unit_concept_id": 8840,
    }
    given = pd.concat(map(pd.DataFrame, (conditions, measurements))).assign(person_id=1)
    with pytest.warns(DataWarning) as told:
        [cell] = with_records(ONE, given, id="id", start="seen").records
    assert list(cell.code) == ["OMOP#316139", "I50.9", "C34.1", "OMOP#3016723"] and cell.value[-1] == 1.1
    assert "'condition_occurrence_id', 'condition_end_date'" in str(told[0].message)


@pytest.mark.parametrize(
    ("given", "options", "message"),
    [
        (records(time=[9, 1, 3, 5]), {}, "negative numbers"),
        (records(id=list("wxyz")), {}, "No record belongs"),
        (records(id=[1, 1, 1, "#2"]), {}, "Not every record belongs"),
        (records().drop(columns="code"), {}, "need the columns"),
        (records(time=pd.Timestamp("2020-01-01")), {}, "with start"),
        (records(time="2020-01-01"), {"start": "seen"}, "'seen' is empty in row 1"),
        (records(time=[-1, None, -1, -1]), {}, "no time in row 1"),
        (records(code=["K", None, "K", "K"], value=140), {}, "no code in row 1"),
        (records(dose=5), {}, "'dose', whose meaning"),
        (records(value=np.inf), {}, "infinite"),
    ],
)
def test_records_that_cannot_be_used_are_refused(given, options, message):
    with pytest.raises(InputError, match=message):
        with_records(pd.DataFrame({"id": [1, 2], "seen": ["2021-01-01", None]}), given, id="id", **options)
