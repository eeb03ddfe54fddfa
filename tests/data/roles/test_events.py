"""Questions about the event column. What is evident, or refused, is in test_cohort.py."""

import numpy as np
import pytest
from tables import NO_FALSE_ALARM, asked, cohort_of, patients, serious

from cutorch import InputError

pytestmark = NO_FALSE_ALARM
CLEAN = patients()
DIED = (CLEAN.event > 0).astype(int)


def labelled(*labels):
    return CLEAN.assign(event=CLEAN.event.map(dict(enumerate(labels))))


@pytest.mark.parametrize("name", ["censorship", "censor_flag", "cnsr_os", "isCensored", "AliveAtEnd"])
def test_a_flag_for_censoring_is_refused_until_the_analyst_says_which_way_it_goes(name):
    frame = CLEAN.drop(columns="event").assign(**{name: 1 - DIED})
    assert asked(frame, event=name) == ["censored"]
    np.testing.assert_array_equal(cohort_of(frame, event=name, censored=1).cause, DIED)
    np.testing.assert_array_equal(cohort_of(frame, event=name, censored=0).cause, 1 - DIED)


def test_cnsr_with_several_reasons_is_questioned_until_all_are_named():
    frame = CLEAN.rename(columns={"event": "CNSR"})
    assert asked(frame, event="CNSR") == ["censored"]
    with serious("event_coding", r"data\.censored=\[1,2\]"):
        cohort_of(frame, event="CNSR", censored=1)
    np.testing.assert_array_equal(cohort_of(frame, event="CNSR", censored=["1", "2"]).cause, 1 - DIED)


@pytest.mark.parametrize("status", ["Not Reported", "[Unknown]", "Lost_to_followup", "Living", "Emigrated"])
def test_a_status_that_may_be_no_cause_is_questioned(status):
    frame = labelled("Alive", "Dead", status)
    assert asked(frame) == ["censored"]
    with serious("event_coding", "is read as a cause"):
        assert status in cohort_of(frame, censored="Alive").coding.causes
    assert cohort_of(frame, censored=["Alive", status]).coding.causes == ("Dead",)


def test_naming_one_censoring_does_not_hide_another():
    with serious("event_coding", "'Moved away'"):
        cohort_of(labelled("Living", "Deceased", "Moved away"), censored="Living")


def test_a_status_of_9_may_be_missing_but_the_last_of_nine_causes_is_not():
    frame = labelled(0, 1, 9)
    with serious("event_coding", "'9'.*missing"):
        cohort_of(frame)
    with pytest.raises(InputError, match=r"\(event\) is missing"):
        cohort_of(frame, missing={"event": 9})
    assert len(cohort_of(CLEAN.assign(event=CLEAN.index % 10)).coding.causes) == 9


def test_a_good_sounding_cause_is_questioned_until_something_is_said():
    frame = labelled("censored", "Discharged home", "died")
    with serious("desirable", r"data\.desirable=\['Discharged home'\]"):
        assert cohort_of(frame).coding.desirable == ()
    assert cohort_of(frame, desirable="discharged HOME").coding.desirable == ("Discharged home",)
    assert cohort_of(frame, desirable=False).coding.desirable == ()
    with pytest.raises(InputError, match="desirable has 'censored'"):
        cohort_of(frame, desirable=["censored"])


def test_the_column_names_a_cause_that_has_only_a_number():
    frame = CLEAN.drop(columns="event").assign(recovered=DIED)
    with serious("desirable", "desirable=True"):
        cohort_of(frame, event="recovered")
    assert cohort_of(frame, event="recovered", desirable=["recovered"]).coding.desirable == ("1",)


@pytest.mark.parametrize(
    ("desirable", "expected"),
    [(True, "12"), ("true", "12"), (1, "1"), (["2"], "2"), ([2.0, 1], "12"), ([], "")],
)
def test_true_means_every_cause_and_1_the_first(desirable, expected):
    assert cohort_of(CLEAN, desirable=desirable).coding.desirable == tuple(expected)


def test_beside_alive_only_deaths_and_recurrences_are_evident_causes():
    assert asked(labelled("alive", "dead", "perdu de vue")) == ["censored"]
    assert cohort_of(labelled("alive", "died of cancer", "relapse")).cause.max() == 2
    assert cohort_of(labelled("censored", "stroke", "bleeding")).cause.max() == 2


def test_deaths_that_are_named_as_censored_beside_the_living_are_serious():
    with serious("event_coding", "censored=\\['Living'\\]"):
        cohort_of(labelled("Living", "Deceased", "Deceased"), censored="Deceased")


def test_an_outside_flag_under_another_name_is_not_read_backwards_as_in_training():
    trained = cohort_of(CLEAN.assign(event=1 - DIED), censored=1)
    frame = CLEAN.assign(event=1 - DIED, time=CLEAN.time[::-1].to_numpy())
    like = trained.encoding, trained.coding
    np.testing.assert_array_equal(cohort_of(frame, like=like).cause, DIED)
    assert asked(frame.rename(columns={"event": "died"}), event="died", like=like) == ["censored"]
