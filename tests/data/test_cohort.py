import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from tables import NO_FALSE_ALARM, QUICK, assert_same_cohort, cohort_of, patients, serious, with_cell

from cutorch import DataWarning, InputError, datasets
from cutorch.checks.horizons import check_horizons
from cutorch.core import limits
from cutorch.data import describe, find_column
from cutorch.screening import make_cohort

pytestmark = NO_FALSE_ALARM
CLEAN = patients()
DIED = CLEAN.event > 0


@pytest.mark.parametrize(
    "event",
    [
        DIED,
        DIED.astype(float),
        DIED.astype("boolean"),
        DIED.astype("Int8"),
        DIED.astype(int).astype("category"),
        DIED.map({True: "Yes ", False: "no"}),
        DIED.map({True: "TRUE", False: "FALSE"}),
        DIED.map({True: "1.0", False: "0"}),
    ],
)
def test_every_way_to_write_one_cause_is_read_alike(event):
    cohort = cohort_of(CLEAN.assign(event=event))
    assert cohort.coding.causes == ("1",)
    np.testing.assert_array_equal(cohort.cause, DIED)


def test_named_causes_keep_their_names():
    cohort = cohort_of(CLEAN.assign(event=CLEAN.event.map({0: "Censored", 1: "relapse", 2: "death"})))
    assert cohort.coding.causes == ("death", "relapse")
    np.testing.assert_array_equal(cohort.cause, CLEAN.event.map({0: 0, 1: 2, 2: 1}))


def test_events_coded_1_and_2_ask_whether_1_is_censored():
    frame = CLEAN.assign(event=DIED + 1)
    with pytest.raises(InputError, match=r"'event'.*as in R.*data\.censored=1.*censored=0"):
        cohort_of(frame)
    np.testing.assert_array_equal(cohort_of(frame, censored="1").cause, DIED)
    np.testing.assert_array_equal(cohort_of(frame, censored=0).cause, DIED + 1)


def test_a_column_named_for_censoring_is_not_taken_for_events():
    frame = CLEAN.drop(columns="event").assign(CNSR=1 - DIED)
    with pytest.raises(InputError, match="censored=1"):
        cohort_of(frame, event="CNSR")
    np.testing.assert_array_equal(cohort_of(frame, event="CNSR", censored=1).cause, DIED)


def test_loss_to_follow_up_does_not_become_a_cause_unasked():
    frame = CLEAN.assign(event=CLEAN.event.map({0: "alive", 1: "dead", 2: "lost"}))
    with pytest.raises(InputError, match=r"'lost'.*censored=LABELS"):
        cohort_of(frame)
    np.testing.assert_array_equal(cohort_of(frame, censored=["alive", "lost"]).cause, CLEAN.event == 1)


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (CLEAN.assign(event=CLEAN.sex), {}, "not evident which means censored"),
        (CLEAN, {"censored": 9}, "censored is 9"),
        (CLEAN, {"censored": []}, "Name one of these"),
        (CLEAN.assign(event=np.where(DIED, "dead", "alive")), {"censored": 0}, "'alive', 'dead'"),
        (CLEAN.assign(event=0), {}, "Every row.*censored"),
        (with_cell(CLEAN, 7, "event", -1), {}, r"row 7 \(-1\)"),
        (with_cell(CLEAN, 7, "event", 0.5), {}, r"row 7 \(0.5\)"),
        (with_cell(CLEAN, 7, "event", "x"), {}, r"row 7 \('x'\)"),
        (CLEAN, {"time": "event", "event": "time"}, "limit is 20 causes"),
        (CLEAN.assign(treatment=1), {}, "one arm"),
        (with_cell(CLEAN, 7, "treatment", 2), {}, r"3 arms, the rarest in row 7 \(2\)"),
        (CLEAN.assign(treatment=CLEAN.index < 4), {}, "only 4 rows"),
        (CLEAN.assign(treatment=CLEAN.treatment + 1), {}, r"data\.treated=LABEL"),
        (CLEAN.assign(treatment=CLEAN.sex), {}, "not evident which is the treated arm"),
        (CLEAN.rename(columns={"treatment": "placebo"}), {"treatment": "placebo"}, "not evident"),
        (CLEAN, {"treated": "drug"}, "treated is 'drug'"),
        (with_cell(CLEAN, 7, "time", "3 y"), {"drop_invalid": True}, r"'time'.*row 7 \('3 y'\)"),
        (CLEAN.assign(time=pd.to_timedelta(CLEAN.time, "D")), {}, "follow_up"),
        (CLEAN, {"time": "tme"}, "no column 'tme'. Did you mean 'time'"),
        (CLEAN, {"treatment": "event"}, "both event and treatment"),
        (CLEAN, {"time": [1, 2]}, "2 values for 200 rows"),
        (CLEAN, {"time": None}, "time must be a column's name"),
        (CLEAN, {"time": CLEAN.time[::-1]}, "another order"),
        (CLEAN, {"propensity": 1.0}, "strictly between 0 and 1"),
        (CLEAN, {"propensity": "age"}, "No row can be used"),
        (CLEAN, {"weights": np.arange(200.0)}, r"weights.*row 0 \(0\)"),
        (CLEAN.iloc[:0], {}, "no rows"),
        (pd.concat([CLEAN, CLEAN.age], axis=1), {}, "More than one column is called 'age'"),
        ("patients.csv", {}, "read_table"),
    ],
)
def test_a_refusal_names_its_cause(frame, options, message):
    with pytest.raises(InputError, match=message):
        cohort_of(frame, **options)


@pytest.mark.parametrize(
    ("labels", "treated"),
    [
        ((1, 2), "2"),
        ((1.0, 0.0), 0),
        ((False, True), "true"),
        (("no", "yes"), None),
        (("Placebo", "Lev+5FU"), None),
        (("watchful", "Treated"), None),
        (("surgery", "Radiation"), " radiation"),
    ],
)
def test_the_treated_arm_is_the_one_that_is_named_or_evident(labels, treated):
    frame = CLEAN.assign(treatment=CLEAN.treatment.map(dict(enumerate(labels))))
    np.testing.assert_array_equal(cohort_of(frame, treated=treated).arm, CLEAN.treatment)


def test_a_small_arm_is_warned_of():
    with pytest.warns(DataWarning, match="Arm '1'.*only 12 rows"):
        cohort_of(CLEAN.assign(treatment=(CLEAN.index < 12).astype(int)))


@pytest.mark.parametrize(
    ("column", "value"),
    [("time", -1), ("time", np.inf), ("time", None), ("event", None), ("event", "NA"), ("treatment", np.nan)],
)
def test_an_invalid_row_is_refused_by_its_label_or_dropped_and_counted(column, value):
    frame = with_cell(CLEAN, 7, column, value).set_axis([f"p{each}" for each in CLEAN.index])
    with pytest.raises(InputError, match=rf"'{column}'.*row 'p7'.*data\.drop_invalid=true"):
        cohort_of(frame)
    with pytest.warns(DataWarning, match="Dropped 1 of 200 rows"):
        cohort = cohort_of(frame, drop_invalid=True)
    assert cohort.flow == {"invalid": 1}
    assert cohort.index.equals(frame.index.drop("p7"))
    assert_same_cohort(cohort, cohort_of(CLEAN.drop(index=7)))


def test_roles_may_be_names_arrays_or_the_tables_own_columns():
    roles, expected = CLEAN[["time", "event", "treatment"]], cohort_of(CLEAN)
    covariates = CLEAN.drop(columns=roles.columns)
    assert_same_cohort(cohort_of(CLEAN, time=" TIME"), expected)
    assert_same_cohort(make_cohort(CLEAN, **roles), expected)
    assert_same_cohort(make_cohort(covariates, **roles.to_dict("list")), expected)
    assert_same_cohort(cohort_of(CLEAN.set_axis([0] * 200)), expected)
    assert make_cohort(None, **roles).x.shape == (200, 0)


def test_weights_clusters_propensity_and_passed_columns_are_no_covariates():
    frame = patients(w=np.tile([1, 3], 100), centre=np.repeat(["b", "a"], 100), e=0.48, note=[[]] * 200)
    cohort = cohort_of(frame, weights="w", clusters="centre", propensity="e", passthrough=["note"])
    assert cohort.encoding.names == ("age", "sex", "stage")
    np.testing.assert_allclose(cohort.weight, np.tile([0.5, 1.5], 100))
    np.testing.assert_array_equal(cohort.cluster, np.repeat([1, 0], 100))
    np.testing.assert_array_equal(cohort.propensity, cohort_of(CLEAN, propensity=0.48).propensity)
    assert cohort.raw.equals(frame[["note"]])


def test_outside_data_are_read_with_the_training_coding():
    frame = CLEAN.assign(event=CLEAN.event + 1, treatment=CLEAN.treatment + 1)
    trained = cohort_of(frame, censored=1, treated=1)
    like, rows = (trained.encoding, trained.coding), frame.event != 2
    with serious("training_rows", ""):
        outside = cohort_of(frame[rows], like=like)
    for part in ("cause", "arm", "x"):
        np.testing.assert_array_equal(getattr(outside, part), getattr(trained, part)[rows])
    with pytest.raises(InputError, match="has the cause '1', and the model knows '2', '3'"):
        cohort_of(CLEAN, like=like)


@QUICK
@given(st.permutations(range(3)), st.booleans(), st.integers(0, 100))
def test_recoding_and_shuffling_change_only_the_labels_and_the_order(codes, swapped, seed):
    rows = np.random.default_rng(seed).permutation(200)
    frame = CLEAN.assign(event=np.array(codes)[CLEAN.event], treatment=CLEAN.treatment ^ swapped).iloc[rows]
    cohort = cohort_of(frame, censored=codes[0], treated=int(not swapped))
    labels = np.array([codes[0], *map(int, cohort.coding.causes)])
    np.testing.assert_array_equal(labels[cohort.cause], frame.event)
    np.testing.assert_array_equal(cohort.arm, CLEAN.treatment[rows])
    np.testing.assert_array_equal(cohort.x, cohort_of(CLEAN).x[rows])


def test_the_callers_table_and_the_cohort_do_not_change_each_other():
    frame = with_cell(CLEAN, 3, "age", np.nan).copy()
    before = frame.copy()
    cohort = cohort_of(frame, time="TIME")
    pd.testing.assert_frame_equal(frame, before)
    frame.loc[0, ["time", "age"]] = -5.0
    assert (cohort.time[0], cohort.covariates.age[0]) == (before.time[0], before.age[0])


def test_the_description_gives_rows_arms_events_and_types():
    text = describe(cohort_of(with_cell(CLEAN, 3, "age", np.nan)))
    assert "200 rows" in text
    assert f"{CLEAN.treatment.sum()} treated" in text
    assert f"{(CLEAN.event == 2).sum()} of cause '2', {(~DIED).sum()} censored" in text
    assert re.search(r"age    number, \d+ to \d+; 1 missing", text)
    assert "stage  category, 'I', 'II', 'III'" in text


def test_an_exact_name_wins_and_a_doubtful_one_is_refused():
    frame = pd.DataFrame(columns=["pT", "PT", "Âge  (ans) "])
    assert find_column(frame, "PT") == "PT"
    assert find_column(frame, "a\u0302ge (ans)") == "Âge  (ans) "
    with pytest.raises(InputError, match="More than one column"):
        find_column(frame, "pt")


def test_too_wide_a_table_is_refused():
    with pytest.raises(InputError, match="limit is 10,000"):
        cohort_of(np.zeros((2, limits.COLUMNS + 1)))


@pytest.mark.parametrize("name", datasets.SETTINGS)
def test_the_simulations_raise_no_alarm(name):
    draw = datasets.simulate(name, seed=0)
    assert check_horizons(cohort_of(draw.frame), draw.horizon) == (draw.horizon,)


@pytest.mark.parametrize("load", [datasets.colon, datasets.gbsg, datasets.rotterdam])
def test_the_real_cohorts_raise_no_alarm(load):
    cohort = cohort_of(frame := load())
    assert check_horizons(cohort, [5, 4, 4]) == (4, 5)
    np.testing.assert_array_equal(cohort.encoding.transform(frame), cohort.x)


def test_reading_data_does_not_import_torch():
    code = "import sys, cutorch.data, cutorch.storage.results; sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
