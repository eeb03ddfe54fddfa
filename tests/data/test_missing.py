import numpy as np
import pandas as pd
import pytest
from quick import ROLES, quick
from tables import NO_FALSE_ALARM, assert_same_cohort, cohort_of, patients, serious

from cutorch import InputError, SurvivalHTE
from cutorch.data.missing import likely_codes

pytestmark = NO_FALSE_ALARM
CLEAN = patients(400)
GAPS = CLEAN.index % 10 == 0
RANDOM = np.random.default_rng(0)


def spoiled(age, stage):
    return CLEAN.assign(
        age=CLEAN.age.astype(object).mask(GAPS, age), stage=CLEAN.stage.mask(GAPS, stage)
    ).infer_objects()


@pytest.mark.parametrize(
    ("frame", "missing"),
    [
        (spoiled(999, "999"), [999]),
        (spoiled(999, "X"), ["999.0", "x"]),
        (spoiled("refused", "X"), {"AGE": "Refused", "stage": ["X"]}),
        (spoiled(-99.9, "X").astype({"age": "float32", "stage": "category"}), [-99.9, "X"]),
    ],
)
def test_a_declared_code_is_an_empty_cell_in_training_and_after(frame, missing):
    cohort = cohort_of(frame, missing=missing)
    assert_same_cohort(cohort, cohort_of(spoiled(np.nan, None)))
    np.testing.assert_array_equal(cohort.encoding.transform(frame), cohort.x)


def test_a_list_of_codes_leaves_the_roles_alone():
    assert_same_cohort(cohort_of(CLEAN, missing=[0, 1]), cohort_of(CLEAN))
    with pytest.raises(InputError, match="list of codes"):
        cohort_of(CLEAN, missing=[[9]])


def test_a_declared_code_is_an_empty_cell_in_what_an_encoder_reads():
    vectors = [np.array([-999 if gap else 1, 2.5], np.float32) for gap in GAPS]
    pictures = [np.full((2, 2), -999.0)] * 400
    frame = CLEAN.assign(lab=CLEAN.age.mask(GAPS, -999), note=CLEAN.stage.mask(GAPS, "--"), ecg=vectors)
    frame, names = frame.assign(scan=pictures), ["LAB", "note", "ecg", "scan"]
    cohort = cohort_of(frame, passthrough=names, missing=[-999, "--"])
    for raw in (cohort.raw, cohort.encoding.raw(frame, names)):
        for empty in (raw.LAB.isna(), raw.note.isna(), np.isnan(np.stack(raw.ecg)[:, 0])):
            np.testing.assert_array_equal(empty, GAPS)
        np.testing.assert_array_equal(np.stack(raw.scan), pictures)
    assert vectors[0][0] == -999
    assert cohort.encoding.raw(frame.head(0), names).shape == (0, 4)


@pytest.mark.parametrize("in_cells", [False, True])
def test_even_a_few_undeclared_codes_in_what_an_encoder_reads_are_serious(in_cells):
    values = np.random.default_rng(0).normal(size=(400, 3))
    values[:2, 0] = -999
    with serious("missing_codes", "'lab' is -999"):
        cohort_of(CLEAN.assign(lab=list(values) if in_cells else values[:, 0]), passthrough=["lab"])


def test_a_checkpoint_remembers_the_codes(tmp_path):
    quick(2, head="linear").fit(spoiled(999, "X"), **ROLES, missing=[999, "X"]).save(tmp_path / "m.ckpt")
    model = SurvivalHTE.load(tmp_path / "m.ckpt")
    pd.testing.assert_frame_equal(model.predict(spoiled(999, "X")), model.predict(spoiled(np.nan, None)))


def test_undeclared_codes_are_named_with_a_setting_that_keeps_the_declared_ones():
    with serious("missing_codes", r"data\.missing=\{stage:\[x\],age:\[-9\]\}"):
        cohort_of(spoiled(-9, "X"), missing={"stage": "X"})


def test_a_code_for_the_time_of_an_event_is_named_and_a_word_among_numbers_is_offered_as_one():
    with serious("missing_codes", "column 'time' is 999"):
        cohort_of(CLEAN.assign(time=CLEAN.time.mask(GAPS, 999)))
    with pytest.raises(InputError, match=r"missing=\{'age': \['Not done'\]\}"):
        cohort_of(spoiled("Not done", "I"))


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        (RANDOM.integers(18, 91, 500), [99]),
        (RANDOM.integers(18, 91, 500), [-9, 997, 998, 999]),
        (RANDOM.integers(0, 2, 500), [9]),
        (RANDOM.integers(1, 6, 500), [8, 9]),
        (RANDOM.integers(1, 6, 500), [-8, 99]),
        (RANDOM.lognormal(size=500), [-1, 999.9]),
        (RANDOM.normal(size=500), [-99]),
    ],
)
def test_codes_beyond_a_gap_are_found(values, codes):
    assert likely_codes(np.r_[values, np.repeat(codes, 12), np.nan]) == codes


@pytest.mark.parametrize(
    "draw",
    [
        lambda random: random.integers(0, 10, 300),
        lambda random: random.integers(-1, 2, 300),
        lambda random: random.choice([-1, 1], 300),
        lambda random: random.choice([1, 3, 9], 300),
        lambda random: random.poisson(3, 300),
        lambda random: random.geometric(0.06, 300),
        lambda random: random.normal(80, 12, 300).round().clip(None, 99),
        lambda random: random.normal(size=300).clip(-2, 2),
    ],
)
def test_scales_counts_and_capped_values_are_no_codes(draw):
    assert not any(likely_codes(draw(np.random.default_rng(seed)).astype(float)) for seed in range(100))
