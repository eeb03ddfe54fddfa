"""Choosing among arms, questions about which is the control, and known chances."""

import numpy as np
import pytest
from tables import NO_FALSE_ALARM, asked, assert_same_cohort, cohort_of, patients, with_cell

from cutorch import DataWarning, InputError
from cutorch.data import describe

pytestmark = NO_FALSE_ALARM
CLEAN = patients(300)
THREE = CLEAN.assign(treatment=np.tile(["low", "Placebo", "high"], 100))


@pytest.mark.parametrize("name", ["control_group", "isCtrl", "PBO_FL", "usual care"])
def test_a_flag_for_control_is_refused_until_the_analyst_says_which_way_it_goes(name):
    frame = CLEAN.drop(columns="treatment").assign(**{name: 1 - CLEAN.treatment})
    assert asked(frame, treatment=name) == ["treated"]
    for answer in ({"treated": 0}, {"arms": [1, 0]}):
        np.testing.assert_array_equal(cohort_of(frame, treatment=name, **answer).arm, CLEAN.treatment)


@pytest.mark.parametrize("labels", [(1, 2), ("No chemotherapy", "Chemotherapy"), ("control", "placebo")])
def test_labels_that_the_manual_does_not_list_are_asked(labels):
    assert asked(CLEAN.assign(treatment=np.array(labels)[CLEAN.treatment])) == ["treated"]


def test_an_outside_flag_under_another_name_is_not_read_backwards_as_in_training():
    trained = cohort_of(CLEAN, treated=0)
    frame, like = CLEAN.assign(time=CLEAN.time[::-1].to_numpy()), (trained.encoding, trained.coding)
    np.testing.assert_array_equal(cohort_of(frame, like=like).arm, trained.arm)
    assert asked(frame.rename(columns={"treatment": "drug"}), treatment="drug", like=like) == ["treated"]


def test_two_of_several_arms_give_the_cohort_of_their_rows():
    cohort = cohort_of(with_cell(THREE, 0, "time", -1), arms=["placebo", "HIGH"])
    assert_same_cohort(cohort, cohort_of(THREE[THREE.treatment != "low"]))
    assert cohort.flow == {"in other arms": 100}


def test_several_arms_are_numbered_in_the_order_given():
    cohort = cohort_of(THREE, arms=["Placebo", "low", "high"])
    np.testing.assert_array_equal(np.array(cohort.coding.arms)[cohort.arm], THREE.treatment)
    assert "100 in 'Placebo' (the reference), 100 in 'low', 100 in 'high'" in describe(cohort)


def test_a_control_in_second_place_is_mentioned():
    with pytest.warns(DataWarning, match="'Placebo' counts as the treatment"):
        cohort_of(THREE, arms=["high", "Placebo"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, r"'high', 'low', 'Placebo': 3 arms.*data\.arms"),
        ({"arms": ["low"]}, "2 to 10 different arms"),
        ({"arms": ["low", "LOW"]}, "2 to 10 different arms"),
        ({"arms": {"low", "high"}}, "the reference first"),
        ({"arms": ["low", "mid"]}, "arms has 'mid'"),
        ({"arms": ["low", "high"], "treated": "low"}, "treated is 'low'"),
        ({"arms": ["Placebo", "low", "high"], "treated": "low"}, "treated is 'low'"),
        ({"arms": ["Placebo", "low", "high"], "propensity": 0.3}, "each arm's chance"),
        ({"arms": ["low", "high"], "propensity": {"low": 0.5, "mid": 0.5}}, "each arm's chance"),
        ({"arms": ["low", "high"], "propensity": {"low": 1 / 3, "high": 1 / 3}}, "do not add up to 1"),
    ],
)
def test_a_refusal_names_its_cause(options, message):
    with pytest.raises(InputError, match=message):
        cohort_of(THREE, **options)


def test_eleven_arms_and_a_small_one_are_refused():
    with pytest.raises(InputError, match="2 to 10"):
        cohort_of(CLEAN.assign(treatment=CLEAN.index % 11), arms=range(11))
    with pytest.raises(InputError, match=r"Arm '2'.*only 1 row"):
        cohort_of(with_cell(CLEAN, 7, "treatment", 2), arms=[0, 1, 2])


def test_chances_are_matched_to_arms_by_label():
    frame = THREE.assign(p=np.linspace(0.3, 0.36, 300), q=np.linspace(0.36, 0.3, 300))
    chances = {"high": "p", "placebo": "0.34", "low": frame.q}
    cohort = cohort_of(frame, arms=["Placebo", "low", "high"], propensity=chances)
    np.testing.assert_allclose(cohort.propensity, frame.assign(rest=0.34)[["rest", "q", "p"]])
    assert cohort.encoding.names == ("age", "sex", "stage")


def test_chances_of_a_whole_trial_become_those_among_the_arms_kept():
    cohort = cohort_of(
        THREE, arms=["Placebo", "high"], propensity={"low": 0.34, "high": 0.33, "Placebo": "1/3"}
    )
    np.testing.assert_allclose(cohort.propensity[:, 1], 0.33 / (0.33 + 1 / 3))
