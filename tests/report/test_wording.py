import pytest

from cutorch.core.estimands import Target, choose_estimands
from cutorch.data import Coding
from cutorch.report.labels import arm_nouns, capital
from cutorch.report.wording import Wording


@pytest.mark.parametrize(
    ("causes", "outcome", "estimand", "words"),
    [
        (["1"], None, "cif_1", "the risk of the event by 5 years"),
        (["1"], "death", "survival", "survival at 5 years"),
        (["1"], "stroke", "rmst", "time free of stroke up to 5 years"),
        (["1"], "disease-free survival", "survival", "disease-free survival at 5 years"),
        (["1", "2"], None, "cif_2", "the risk of cause 2 by 5 years"),
        (
            ["1", "2"],
            {1: "relapse", "2": "death"},
            "survival",
            "survival free of relapse or death at 5 years",
        ),
        (["1", "2"], {1: "relapse"}, "rmtl_1", "the time lost to relapse up to 5 years"),
        (["died", "relapse"], None, "cif_died", "the risk of death by 5 years"),
        (["Died of cancer", "other"], None, "cif_Died of cancer", "the risk of death from cancer by 5 years"),
        (["defaulted", "repaid"], None, "cif_defaulted", "the risk of the event “defaulted” by 5 years"),
    ],
)
def test_an_outcome_reads_well_whatever_its_label(causes, outcome, estimand, words):
    wording = Wording.of(Coding(tuple(causes), ("0", "1"), "time", "event", "arm"), "years", outcome)
    assert wording.the_outcome(Target(choose_estimands(estimand, causes)[0], 5.0)) == words


@pytest.mark.parametrize(
    ("time", "unit", "words"),
    [
        (1826, "days", "5 years"),
        (1825, "Days", "5 years"),
        (365, "days", "1 year"),
        (1800, "days", "1800 days"),
        (0, "days", "0 days"),
        (365, "weeks", "365 weeks"),
        (1826, None, "time 1826"),
    ],
)
def test_only_days_that_make_whole_years_are_told_as_years(time, unit, words):
    assert Wording(("1",), unit).moment(time) == words


def test_arms_keep_the_users_labels_unless_those_are_codes():
    assert (
        arm_nouns(["0", "1"]) == arm_nouns(["No", "Yes"]) == arm_nouns(["1", "0"]) == ("control", "treatment")
    )
    assert arm_nouns(["0", "1", "3"]) == ("arm 0", "arm 1", "arm 3")
    assert [capital(each) for each in arm_nouns(["placebo", "mFOLFOX"])] == ["Placebo", "mFOLFOX"]
