"""Which column is what, and which row is whose."""

import shlex

import numpy as np
import pandas as pd
import pytest
from hydra.core.override_parser.overrides_parser import OverridesParser
from hypothesis import given
from hypothesis import strategies as st
from tables import NO_FALSE_ALARM, QUICK, assert_same_cohort, cohort_of, patients, serious, with_cell

from cutorch import DataWarning, InputError
from cutorch.core import limits
from cutorch.core.wording import setting
from cutorch.data import as_frame
from cutorch.screening import make_cohort

pytestmark = NO_FALSE_ALARM
CLEAN = patients()
OUTCOMES = CLEAN[["time", "event", "treatment"]]


@pytest.mark.parametrize(
    ("options", "names"),
    [
        ({"covariates": ["stage", "AGE"]}, ("stage", "age")),
        ({"covariates": "age"}, ("age",)),
        ({"covariates": []}, ()),
        ({"exclude": "sex"}, ("age", "stage")),
        ({"covariates": ["age", "sex"], "exclude": ["sex", "time"]}, ("age",)),
    ],
)
def test_covariates_are_those_named_less_those_excluded(options, names):
    assert cohort_of(CLEAN, **options).encoding.names == names


def test_an_id_is_no_covariate_and_may_be_the_clusters_or_the_index():
    frame = CLEAN.assign(subject=CLEAN.index + 1000)
    assert_same_cohort(cohort_of(frame, id="subject", clusters="subject"), cohort_of(CLEAN))
    assert_same_cohort(cohort_of(frame.set_index("subject"), id="subject"), cohort_of(CLEAN))


def test_only_the_covariates_count_towards_the_width(monkeypatch):
    monkeypatch.setattr(limits, "COLUMNS", 50)
    frame = CLEAN.join(pd.DataFrame(np.zeros((200, limits.COLUMNS + 1), np.int8)).add_prefix("g"))
    assert cohort_of(frame, covariates=["age"]).encoding.names == ("age",)


def test_every_wrong_name_is_in_one_refusal():
    with pytest.raises(InputError, match=r"(?s)'tme'.*\n.*'evnt'.*\n.*'sx'.*\n.*'ag'"):
        cohort_of(CLEAN, time="tme", event="evnt", exclude=["sx"], missing={"ag": 99})


def test_every_fault_of_the_cells_is_in_one_refusal():
    frame = with_cell(with_cell(CLEAN, 3, "time", -1), 4, "age", np.inf)
    frame = frame.assign(event=CLEAN.event + 1, treatment=CLEAN.treatment + 1, size=np.inf)
    with pytest.raises(InputError) as refusal:
        cohort_of(frame)
    parts = ["row 3 (-1)", "treated=", "censored=", "'age' is infinite", "'size' is infinite"]
    assert all(part in line for part, line in zip(parts, str(refusal.value).splitlines(), strict=True))


def test_series_with_partly_other_labels_are_questioned():
    X, y = CLEAN[["age"]].drop(index=3), OUTCOMES.drop(index=190)
    with serious("misaligned", "187 of 199 rows"):
        make_cohort(X, **y)
    with serious("misaligned", "index of event differs from the index of time"):
        make_cohort(
            X.to_numpy(), time=CLEAN.time.drop(index=3), event=y.event, treatment=y.treatment.to_numpy()
        )


def test_an_array_has_no_index_to_contradict_that_of_its_roles():
    shuffled = CLEAN.sample(frac=1, random_state=0)
    cohort = make_cohort(shuffled[["age"]].to_numpy(), **shuffled[OUTCOMES.columns])
    np.testing.assert_array_equal(cohort.time, shuffled.time)


@pytest.mark.parametrize(
    ("role", "column", "compute"),
    [
        ("event", CLEAN.event, lambda status: status == 1),
        ("event", CLEAN.event.map({0: "alive", 1: "dead", 2: "moved"}), lambda status: status == "dead"),
        ("event", CLEAN.event, lambda status: status.where(CLEAN.time < 2, 0)),
        ("event", CLEAN.time.where(CLEAN.event > 0), lambda died: died.notna()),
        ("time", CLEAN.time * 365, lambda days: (days / 365).clip(upper=5)),
        ("treatment", CLEAN.treatment * CLEAN.age, lambda dose: dose > 0),
    ],
)
def test_a_column_that_a_role_was_computed_from_is_no_covariate(role, column, compute):
    frame = CLEAN.drop(columns=role).assign(source=column)
    with pytest.warns(DataWarning, match=f"The {role} was computed from column 'source'"):
        assert "source" not in cohort_of(frame, **{role: compute(frame.source)}).covariates
    with serious("after_baseline", "computed from column 'source'"):
        cohort_of(frame, **{role: compute(frame.source)}, covariates=["source"])


def test_a_covariate_that_decided_the_arm_is_not_dropped_as_if_it_restated_it():
    frame = CLEAN.drop(columns="treatment")
    with serious("after_baseline", "no arm has patients like another's"):
        assert "age" in cohort_of(frame, treatment=frame.age > 60).covariates
    frame["eligible"] = frame.index % 4 > 0
    assert "eligible" in cohort_of(frame, treatment=frame.eligible & (frame.index % 3 == 0)).covariates


def test_a_role_that_only_depends_on_a_covariate_leaves_it_in():
    random = np.random.default_rng(1)
    time, arm = random.exponential(60, 200) / CLEAN.age, CLEAN.age + random.normal(0, 20, 200) > 60
    assert "age" in cohort_of(CLEAN[["age", "event"]], time=time, treatment=arm).covariates


@pytest.mark.parametrize("columns", [["age"], ["age", "sex", "stage"]])
def test_one_patient_may_be_a_series_or_a_dict(columns):
    cohort = cohort_of(CLEAN, covariates=columns)
    for patient in (CLEAN.iloc[7], CLEAN[columns].iloc[7], CLEAN.iloc[7].to_dict()):
        np.testing.assert_array_equal(cohort.encoding.transform(patient), cohort.x[[7]])
    assert as_frame(CLEAN.age, cohort.encoding.names).shape == (200, 1)


def test_codes_that_are_equal_as_numbers_stay_apart():
    frame = CLEAN.assign(code=pd.Categorical(np.tile(["0420", "420", "7", "7"], 50)))
    with pytest.warns(DataWarning, match="'0420', '420' are kept apart"):
        cohort = cohort_of(frame, covariates="code")
    found = cohort.encoding.clean(pd.DataFrame({"code": ["420", "0420", "07", "420.0"]})).code
    assert found.tolist() == ["420", "0420", "7", "420"]
    with pytest.raises(InputError, match="Give it as text"):
        cohort.encoding.clean(pd.DataFrame({"code": [420]}))
    with serious("numeric_codes", "'0420', '420'"):
        cohort_of(frame.astype({"code": str}))


def test_clusters_keep_their_labels_and_1_10_is_not_1_1():
    wards = [f"1.{1 + row % 20}" for row in CLEAN.index]
    with pytest.warns(DataWarning, match="'1.1', '1.10' are kept apart"):
        cohort = cohort_of(CLEAN.assign(ward=wards), clusters="ward")
    assert len(set(cohort.cluster)) == 20
    assert cohort.groups.ward.tolist() == wards


@QUICK
@given(st.lists(st.text("ab 1,'\"\\$`![]{}=é", min_size=1), min_size=1, max_size=3))
def test_a_setting_survives_a_shell_and_hydra(names):
    [argument] = shlex.split(setting("exclude", names).split("(command line: ")[1][:-1])
    assert list(map(str, OverridesParser.create().parse_override(argument).value())) == names
