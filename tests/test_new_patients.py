"""New patients are like the training patients, unusual, or of another kind."""

import numpy as np
import pandas as pd
import pytest
from quick import ROLES, quick

from cutorch import InputError, SurvivalHTE
from cutorch.data import with_records

pytestmark = pytest.mark.filterwarnings("ignore::cutorch.DataWarning", "error::RuntimeWarning")


def kidneys(seed, rows=1500):
    """Nobody with an eGFR under 30 is treated. The others gain."""
    random = np.random.default_rng(seed)
    egfr = random.uniform(10, 100, rows).round()
    treated = (random.random(rows) < 0.5) & (egfr >= 30)
    death, end = random.exponential(3 * np.exp(0.8 * treated)), random.uniform(1, 8, rows)
    outcome = {"time": np.minimum(death, end), "event": (death <= end) * 1, "treatment": treated * 1}
    return pd.DataFrame(outcome).assign(
        egfr=egfr,
        creatinine=random.uniform(0.5, 2.5, rows).round(2),
        marker=random.lognormal(0, 1.5, rows),
        heat=random.normal(37, 0.6, rows),
        height=random.normal(170, 9, rows),
        weight=random.normal(75, 12, rows),
        stained=random.uniform(0, 100, rows).round(),
        smoker=random.integers(0, 2, rows),
        sex=random.choice(["female", "male"], rows),
        site=random.choice(list("ABCDEFGH"), rows),
    )


OLD, NEW = kidneys(0), kidneys(1, 200)


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "model.ckpt"
    quick(2, estimands="survival", head="constant", propensity=None).fit(OLD, **ROLES).save(path)
    return SurvivalHTE.load(path)


def test_advice_comes_in_the_users_own_values_and_not_for_patients_whom_one_arm_lacked(model):
    advice = model.recommend(OLD, "survival_t2")
    assert (advice[OLD.egfr > 35] == 1).mean() > 0.9
    assert advice[OLD.egfr < 25].isna().all()


def test_a_patient_of_whom_nothing_is_known_gets_no_advice(model):
    patients = NEW[NEW.egfr > 40].head(2).reset_index(drop=True).reindex(range(3))
    assert model.recommend(patients, "survival_t2").isna().tolist() == [False, False, True]


@pytest.mark.parametrize(
    ("column", "convert", "fewest"),
    [
        ("creatinine", lambda value: value * 88.4, 1),
        ("heat", lambda celsius: celsius * 1.8 + 32, 1),
        ("height", lambda centimetres: centimetres / 100, 1),
        ("height", lambda centimetres: centimetres / 2.54, 20),
        ("weight", lambda kilograms: kilograms * 2.2, 200),
        ("weight", lambda kilograms: (kilograms - 75) / 12, 20),
        ("marker", lambda value: value * 1000, 20),
        ("stained", lambda percent: percent / 100, 20),
        ("smoker", lambda flag: flag + 1, 20),
        ("sex", lambda sex: sex.str[0], 20),
        ("creatinine", lambda value: value.where(value.index % 2 == 0, value * 88.4), 20),
    ],
)
def test_another_unit_or_coding_is_refused(model, column, convert, fewest):
    for rows in {fewest, len(NEW)}:
        other = NEW.assign(**{column: convert(NEW[column])}).head(rows)
        with pytest.raises(InputError) as refusal:
            model.predict(other)
        assert [finding.columns for finding in refusal.value.findings] == [(column,)]
        assert not model.supported(other).any()


@pytest.mark.parametrize("change", [{"creatinine": 9}, {"height": 110}, {"heat": 42.5}, {"site": "Z"}])
@pytest.mark.parametrize("rows", [1, 50])
def test_a_patient_who_is_merely_unusual_is_scored_and_not_supported(model, change, rows):
    patients = NEW.head(rows).assign(egfr=60, **change)
    assert np.isfinite(model.predict(patients)).all(axis=None)
    assert not model.supported(patients).any()


def test_a_group_of_unusual_patients_is_scored(model):
    small = NEW.head(40).assign(egfr=60, height=np.linspace(55, 90, 40))
    assert len(model.predict(small)) == 40 and not model.supported(small).any()


def test_records_are_refused_if_only_a_common_code_is_known():
    def coded(table, diagnoses):
        table = table[[*ROLES, "heat"]].assign(id=range(len(table)))
        records = [pd.DataFrame({"id": table.id, "time": -5, "code": code}) for code in ("J45.9", diagnoses)]
        return with_records(table, pd.concat(records), id="id").drop(columns="id")

    old = OLD.head(300)
    model = quick(2, head="constant").fit(coded(old, np.where(old.smoker, "I50.9", "H52.4")), **ROLES)
    with pytest.raises(InputError, match="code system"):
        model.predict(coded(NEW, np.where(NEW.smoker, "428.0", "367.4")))
    one = coded(NEW.head(1), "428.0")
    assert len(model.predict(one)) == 1 and not model.supported(one).any()


def test_one_mistyped_cell_costs_only_its_own_patient(model):
    patients = NEW.assign(egfr=60, creatinine=NEW.creatinine.mask(NEW.index == 3, 120))
    assert len(model.predict(patients)) == len(NEW)
    assert not model.supported(patients)[3] and model.supported(patients).mean() > 0.95


@pytest.mark.parametrize("column", ["egfr", "creatinine", "marker", "stained", "weight", "smoker"])
def test_any_group_of_the_training_patients_is_scored(model, column):
    ordered = OLD.sort_values(column)
    for size in (1, 5, 100, 400):
        assert len(model.predict(ordered.head(size))) == len(model.predict(ordered.tail(size))) == size


def test_saving_replaces_a_checkpoint_and_no_other_file(model, tmp_path):
    (tmp_path / "cohort.csv").write_text("the only copy")
    with pytest.raises(InputError, match="not a checkpoint"):
        model.save(tmp_path / "cohort.csv")
    assert (tmp_path / "cohort.csv").read_text() == "the only copy"
    for _ in range(2):
        model.save(tmp_path / "model.ckpt")
