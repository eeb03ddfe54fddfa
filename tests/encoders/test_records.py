"""What the models are shown of coded records, and that a confounder in them is adjusted for."""

import numpy as np
import pandas as pd
import pytest
import torch
from quick import ROLES

from cutorch import CrossFit, InputError, SurvivalHTE
from cutorch.data import with_records
from cutorch.encoders import Records

PATIENTS = 500
RANDOM = np.random.default_rng(0)
SICK = RANDOM.random(PATIENTS) < 0.5
CREATININE = np.where(SICK, RANDOM.uniform(2, 4, PATIENTS), RANDOM.uniform(0.6, 1.2, PATIENTS))
MOLAR = RANDOM.random(PATIENTS) < 0.5
RARE = RANDOM.integers(100, 800, PATIENTS)


def column(patients=PATIENTS, **columns):
    """One record for each patient."""
    given = pd.DataFrame({"id": range(patients), "time": -30} | columns)
    return with_records(pd.DataFrame({"id": range(patients)}), given, id="id")[["records"]]


def viewed(reader, table):
    blocks = reader.read(table).views(np.arange(len(table)), torch.device("cpu"))
    return pd.concat(map(pd.DataFrame, blocks, [None] * 9, reader.labels()), axis=1)


def either(sick, well):
    return np.where(SICK, sick, well)


def chapters(spelling):
    return [spelling.format(*pair) for pair in zip(either("C", "M"), RARE, strict=True)]


HIDDEN_IN = {
    "numeric_value": {"code": "creatinine", "numeric_value": CREATININE},
    "words": {"code": "HBsAg", "value": either("positive", "Negative")},
    "a bound": {"code": "troponin", "value": either("5", "<5")},
    "a pressure": {"code": "BP", "value": [f"140/{int(40 + 20 * value)}" for value in CREATININE]},
    "a genotype": {"code": "rs4149056", "text_value": either("AA", "aa")},
    "a revision": {"code": "E8801", "system": "ICD", "icd_version": either(10, 9)},
    "leading zeros": {"code": either("0389", "389")},
    "the place of a dot": {"code": either("38.9", "389")},
    "the unit alone": {"code": "dose", "value": 5, "unit": either("g", "mg")},
    "a path": {"code": chapters("DRUG//{}//n{}x")},
    **{
        spelling: {"code": chapters(spelling)}
        for spelling in ("DIAGNOSIS//ICD//10//{}{}", "ICD10CM/{}{}.1", "icd10:{}{}", "dx_{}{}", "{}{} cough")
    },
    "OMOP's source": {"condition_concept_id": RARE, "condition_source_value": chapters("{}{}")},
    "OMOP's answer": {"observation_concept_id": 4041306, "value_as_concept_id": either(4188539, 4188540)},
    "OMOP's quantity": {"drug_concept_id": 1308216, "quantity": either(90, 30)},
    "OMOP's route": {"drug_concept_id": 1308216, "route_concept_id": either(4171047, 4132161)},
}


@pytest.mark.parametrize("place", HIDDEN_IN)
def test_some_view_tells_the_sick_from_the_well(place):
    table = column(**HIDDEN_IN[place])
    views = viewed(Records().learn(table), table)
    assert ((views[SICK].min() > views[~SICK].max()) | (views[SICK].max() < views[~SICK].min())).any()


def test_records_are_seen_by_chapter_by_recency_and_by_their_latest_value():
    ids = np.arange(30).repeat(3)
    given = pd.DataFrame(
        {"id": ids, "time": np.tile([-1, -2, -3], 30) - ids, "code": ["crp", "crp", "I50.1"] * 30}
    )
    given.loc[[2, 5], "code"] = "I21", "I50"
    given["value"] = np.tile([1, -1, np.nan], 30) * ids
    table = with_records(pd.DataFrame({"id": range(30)}), given, id="id")[["records"]]
    views = viewed(Records().learn(table), table)
    assert views["I*"].all() and views["I50*"].tolist() == [0] + [1] * 29 and "I21" not in views
    assert (views["I*, recently"][5:25].diff()[1:] < 0).all() and (views["CRP, value"].diff()[1:] > 0).all()


@pytest.mark.parametrize(
    ("dotted", "bare"), [("I50.9", "i509"), ("428.0", "4280"), ("ICD/E88.01", "ICD/E8801")]
)
def test_a_code_is_the_same_without_its_dot(dotted, bare):
    reader = Records().learn(column(code=either(dotted, "H52.4")))
    with_dot, without = (viewed(reader, column(1, code=code)) for code in (dotted, bare))
    assert with_dot.equals(without) and with_dot.any(axis=None)


def test_a_tests_only_unit_may_be_omitted_on_either_side():
    for learnt, new in [
        ({"unit": "µmol/L"}, {}),
        ({}, {"unit": "umol/l"}),
        ({"unit": "µmol/L"}, {"unit": "UMOL/L"}),
    ]:
        reader = Records().learn(column(code="creatinine", value=88 * CREATININE, **learnt))
        assert viewed(reader, column(1, code="creatinine", value=300, **new)).iloc[0, -1] > 0.3


def test_what_is_stored_is_no_one_patients():
    values, ages = [1.01, 2.13, 3.57, 7.91, 19.3], [11.3, 23.7, 145.2, 391.9, 4021.5]
    table = column(
        9, code=[*["crp"] * 5, *["Q87.4"] * 4], value=values + values[:4], time=-np.r_[ages, ages[:4]]
    )
    with pytest.warns(UserWarning, match="too rare"):
        reader = Records().learn(table)
    assert reader.measured == ["CRP"] and "Q" not in str(reader.levels)
    assert not np.isin([*reader.centres, *reader.ages], values + ages).any() and reader.ages.max() < 200


def test_results_that_are_mostly_free_text_stop_the_fit():
    with pytest.raises(InputError) as error:
        Records().learn(column(code="scan", value=[f"a mass of {number} mm" for number in RARE]))
    assert [finding.key for finding in error.value.findings] == ["left_out"]


def fitted(**columns):
    """The treatment does nothing. The sick get it more often and die sooner: unadjusted, it costs 0.35."""
    random = np.random.default_rng(1)
    death = random.exponential(either(1.5, 12))
    table = column(**columns).assign(
        time=death.clip(max=5),
        event=death < 5,
        treatment=random.random(PATIENTS) < either(0.8, 0.2),
        age=RARE,
    )
    model = SurvivalHTE([3], estimands=["survival"], head="constant", crossfit=CrossFit(folds=3, repeats=1))
    return model.fit(table, **ROLES)


@pytest.fixture(scope="module")
def model():
    value, unit = np.where(MOLAR, 88.4, 1) * CREATININE, np.where(MOLAR, "umol/L", "mg/dL")
    return fitted(code="creatinine", value=value, unit=unit, time=-RARE)


def test_one_test_in_two_units_is_adjusted_for(model):
    assert abs(model.average_effects().estimate.iloc[0]) < 0.15


USUAL = {"code": "Creatinine", "value": CREATININE[:40], "unit": "mg/dl", "time": -RARE[:40]}


@pytest.mark.parametrize(
    "other",
    [{"code": "2160-0"}, {"value": 88.4 * CREATININE[:40]}, {"unit": "mmol/L"}, {"time": -RARE[:40] / 365}],
    ids=["system", "scale", "unit", "time"],
)
def test_new_patients_of_another_kind_are_refused(model, other):
    model.predict_curves(column(40, **USUAL).assign(age=400))
    with pytest.raises(InputError):
        model.predict_curves(column(40, **USUAL | other).assign(age=400))
