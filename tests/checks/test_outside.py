"""An outside cohort, held against the training one."""

import numpy as np
import pandas as pd
import pytest
from tables import asked, cohort_of, serious

from cutorch import InputError, datasets
from cutorch.core.findings import noting
from cutorch.data.fingerprint import row_hashes

pytestmark = pytest.mark.filterwarnings("ignore::cutorch.DataWarning", "error::RuntimeWarning")


def trial(seed, rows=500, rate=0.2, end=8, age=60):
    random = np.random.default_rng(seed)
    death, last = random.exponential(1 / rate, rows), random.uniform(end / 3, end, rows)
    frame = {
        "time": np.minimum(death, last),
        "event": (death < last) * 1,
        "treatment": random.integers(0, 2, rows),
    }
    return pd.DataFrame(frame).assign(
        age=random.normal(age, 10, rows).round(),
        marker=random.lognormal(0, 1, rows),
        heat=random.normal(37, 0.6, rows),
        smoker=random.integers(0, 2, rows),
        sex=random.choice(["female", "male"], rows),
    )


def like(frame, **options):
    cohort = cohort_of(frame, **options)
    return cohort.encoding, cohort.coding


def flipped(frame, role, name):
    return frame.drop(columns=role).assign(**{name: 1 - frame[role]})


OLD, NEW = trial(0), trial(1)


@pytest.mark.parametrize("other", [{}, {"rate": 0.8}, {"rate": 0.04}, {"end": 1.5}, {"age": 80}, {"age": 42}])
def test_other_patients_and_other_studies_raise_no_question(other):
    with noting() as trouble:
        for seed in range(1, 6):
            cohort_of(trial(seed, **other), like=like(OLD))
    assert trouble.serious == []


def test_two_real_cohorts_raise_no_question():
    rotterdam, gbsg = datasets.rotterdam(), datasets.gbsg()
    shared = ["age", "meno", "nodes", "pgr", "er"]
    with noting() as trouble:
        cohort_of(gbsg, like=like(rotterdam.assign(event=rotterdam.event > 0), covariates=shared))
    assert trouble.serious == []


@pytest.mark.parametrize(("role", "name"), [("event", "CNSR"), ("treatment", "placebo")])
def test_a_flag_that_is_the_other_way_round_in_only_one_cohort_is_questioned(role, name):
    answer = {"censored": 1} if role == "event" else {"treated": 0}
    trained = like(flipped(OLD, role, name), **{role: name}, **answer)
    assert asked(flipped(NEW, role, name), **{role: name}, like=like(OLD)) == list(answer)
    assert asked(NEW, like=trained) == list(answer)
    with noting() as trouble:
        same = cohort_of(flipped(NEW, role, name), **{role: name}, like=trained)
    assert trouble.serious == []
    np.testing.assert_array_equal(np.c_[same.cause, same.arm], NEW[["event", "treatment"]])


def test_codes_1_and_2_are_not_taken_for_two_causes_in_silence():
    trained = like(OLD.assign(event=OLD.event * (1 + OLD.smoker)))
    assert asked(NEW.assign(event=NEW.event + 1), like=trained) == ["censored"]


def test_arms_that_change_places_are_questioned_and_several_are_matched_by_label():
    old, new = (each.assign(treatment=np.resize(["a", "b", "c"], 500)) for each in (OLD, NEW))
    with serious("arm_coding", "opposite effect"):
        cohort_of(new, arms=["b", "a"], like=like(old, arms=["a", "b"]))
    assert cohort_of(new, like=like(old, arms=["c", "a"])).coding.arms == ("c", "a")
    assert cohort_of(new, arms=list("abc"), like=like(old, arms=list("cab"))).coding.arms == tuple("cab")
    with pytest.raises(InputError, match="Give the same arms"):
        cohort_of(new, arms=["a", "b"], like=like(old, arms=list("abc")))


@pytest.mark.parametrize(
    ("column", "convert"),
    [
        ("time", lambda years: years * 12),
        ("time", lambda weeks: weeks / 4.35),
        ("age", lambda years: years / 10),
        ("age", lambda kilograms: kilograms * 2.2),
        ("age", lambda years: (years - 60) / 10),
        ("marker", lambda value: value * 88.4),
        ("marker", lambda millimetres: millimetres / 10),
        ("heat", lambda celsius: celsius * 1.8 + 32),
        ("smoker", lambda flag: flag + 1),
        ("sex", lambda sex: sex.str[0]),
    ],
)
def test_another_unit_or_coding_is_questioned(column, convert):
    with serious("other_units", repr(column)):
        cohort_of(NEW.assign(**{column: convert(NEW[column])}), like=like(OLD))


@pytest.mark.parametrize(
    "rows",
    [OLD, OLD.sample(100, random_state=0), OLD.round(6), pd.concat([OLD.head(150), NEW], ignore_index=True)],
)
def test_training_rows_are_known_again_in_part_in_any_order_and_rounded(rows):
    with serious("training_rows", "among the training rows"):
        cohort_of(rows, like=like(OLD))


@pytest.mark.parametrize("covariates", [[], ["smoker"], ["age"], ["age", "smoker", "sex"]])
def test_rows_so_coarse_that_they_match_by_chance_are_not_taken_for_the_same(covariates):
    old, *others = (trial(seed).eval("time = time // 1") for seed in range(9))
    trained = like(old, covariates=covariates)
    with noting() as trouble:
        for frame in others:
            cohort_of(frame, like=trained)
        assert "training_rows" not in trouble.serious
        cohort_of(old[::-1], like=trained)
    assert "training_rows" in trouble.serious


def test_a_mark_does_not_single_out_a_patient():
    encoding, coding = like(OLD)
    strangers = trial(1, rows=400_000)
    hashes = row_hashes(strangers.time.to_numpy(), encoding.encode(encoding.clean(strangers)))
    assert coding.fingerprint.share_marked(hashes) > 0.98


def test_what_was_said_in_training_holds_outside_and_cannot_be_contradicted():
    trained = like(OLD, desirable=True, landmark=0.5, missing=[-9], exclude="heat")
    with pytest.warns(match="never missing in training"):
        cohort = cohort_of(NEW.assign(age=NEW.age.mask(NEW.index < 50, -9)), like=trained, exclude="heat")
    assert (cohort.coding.desirable, cohort.coding.landmark) == (("1",), 0.5)
    assert cohort.covariates.age.isna().sum() == (NEW.time[:50] > 0.5).sum()
    for options in ({"desirable": False}, {"landmark": 1}, {"exclude": "age"}, {"covariates": ["age"]}):
        with pytest.raises(InputError, match="model"):
            cohort_of(NEW, like=trained, **options)
    with pytest.raises(InputError, match="per-protocol"):
        cohort_of(NEW, like=like(OLD, deviation=np.full(500, np.nan)))
