import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from tables import NO_FALSE_ALARM, QUICK, assert_same_cohort, cohort_of, patients, serious, with_cell

from cutorch import DataWarning, InputError
from cutorch.core import limits
from cutorch.data import Encoding
from cutorch.screening import make_cohort

pytestmark = NO_FALSE_ALARM
CLEAN = patients()
ENCODING = cohort_of(CLEAN).encoding


def encoded(values):
    frame = pd.DataFrame({"value": values})
    encoding = Encoding.learn(frame)
    return encoding.encode(encoding.clean(frame))


def draws(name, *arguments, size=4000):
    return getattr(np.random.default_rng(1), name)(*arguments, size=size)


@pytest.mark.parametrize(
    "values",
    [draws("normal", 50, 9), draws("uniform"), draws("binomial", 1, 0.3), draws("integers", 1, 5)],
    ids=["normal", "uniform", "binary", "grade"],
)
def test_an_ordinary_column_is_only_standardised(values):
    np.testing.assert_allclose(encoded(values)[:, 0], (values - values.mean()) / values.std(), atol=1e-6)


def test_a_skewed_column_keeps_its_order_and_loses_its_skew():
    values = np.sort(draws("lognormal", 0, 1.5))
    x = encoded(values)[:, 0]
    assert (np.diff(x) >= 0).all()
    assert np.corrcoef(x, np.log(values))[0, 1] > 0.95


@QUICK
@given(st.sampled_from(["normal", "lognormal", "exponential", "poisson"]), st.integers(-200, 200))
def test_the_unit_of_a_covariate_does_not_matter(name, power):
    values = draws(name, size=300)
    np.testing.assert_allclose(encoded(values * 10.0**power), encoded(values), atol=1e-5)


@pytest.mark.parametrize("wild", [1e6, -1e30, 1e308])
@pytest.mark.parametrize("values", [draws("normal", size=500), draws("lognormal", size=500)])
def test_one_wild_value_is_named_and_leaves_the_others_as_they_were(values, wild):
    with pytest.warns(DataWarning, match="row 500"):
        x = encoded([*values, wild * 1e6 if abs(wild) < 1e9 else wild])
    np.testing.assert_allclose(x[:-1], encoded(values), atol=0.2)
    assert abs(x[-1, 0]) < 7


def test_a_rare_indicator_is_not_blown_up():
    rare = np.arange(4000) < 3
    for values in (rare, np.where(rare, "yes", "no"), np.where(rare, np.nan, draws("uniform"))):
        assert 3 < np.abs(encoded(values)).max() <= 4


def test_a_column_that_is_mostly_zero_keeps_its_other_values_apart():
    assert len(np.unique(encoded([0] * 1000 + list(range(1, 31))))) == 31


@QUICK
@given(st.lists(st.floats(-1e300, 1e300) | st.sampled_from([0.0, 1.0, np.nan]), min_size=1, max_size=40))
def test_any_finite_column_is_encoded_finite_and_bounded(values):
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        assert (np.abs(encoded(values)) <= 14).all()


def test_a_missing_value_is_the_mean_with_an_indicator():
    cohort = cohort_of(with_cell(with_cell(CLEAN, 3, "age", "n/a"), 4, "sex", None))
    assert cohort.encoding.features[:5] == ("age", "age missing", "sex = male", "sex missing", "stage = I")
    assert cohort.encoding.sources == (0, 0, 1, 1, 2, 2, 2)
    assert cohort.x[3, 0] == cohort.x[4, 2] == 0
    assert list(np.flatnonzero(cohort.x[:, 1] > 0)) == [3]
    np.testing.assert_allclose(cohort.x.mean(0), 0, atol=1e-6)


def test_a_constant_has_no_feature_and_another_value_of_it_is_warned_of():
    cohort = cohort_of(patients(dose=5.0, site="a"))
    assert_same_cohort(cohort, cohort_of(CLEAN))
    with pytest.warns(DataWarning, match="'dose' is outside"):
        cohort.encoding.transform(patients(dose=6.0, site="a"))


@pytest.mark.parametrize(
    "change",
    [
        lambda frame: frame.convert_dtypes(),
        lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
        lambda frame: frame.astype(object),
        lambda frame: frame.astype("string"),
        lambda frame: frame.astype({"age": "float32", "sex": "category", "stage": "category"}),
    ],
    ids=["nullable", "arrow", "object", "text", "category"],
)
def test_the_dtype_does_not_matter(change):
    frame = with_cell(with_cell(CLEAN, 3, "age", np.nan), 4, "stage", None)
    cohort = cohort_of(frame)
    assert_same_cohort(cohort_of(change(frame)), cohort)
    np.testing.assert_array_equal(cohort.encoding.transform(change(frame)), cohort.x)


@pytest.mark.parametrize("grades", [[1, 2, 3], [1.0, 2.0, 3.0], ["1", "2.0", " 03"]])
def test_a_numbered_category_matches_however_it_is_carried(grades):
    trained = pd.DataFrame({"grade": pd.Categorical([1.0, 2.0, 3.0] * 5)})
    encoding = Encoding.learn(trained)
    assert encoding.features == ("grade = 1", "grade = 2", "grade = 3")
    np.testing.assert_array_equal(encoding.transform({"grade": grades * 5}), encoding.transform(trained))


def test_an_ordered_category_keeps_its_order():
    size = pd.Categorical(["large", "small", None, "medium"] * 5, ["tiny", "small", "medium", "large"], True)
    frame = pd.DataFrame({"size": size})
    assert list(Encoding.learn(frame).clean(frame)["size"].cat.categories) == ["small", "medium", "large"]


def test_spellings_of_a_category_are_merged_but_not_in_silence():
    with pytest.warns(DataWarning, match="'male', 'MALE' are read as one"):
        cohort = cohort_of(with_cell(CLEAN, CLEAN.sex.tolist().index("male"), "sex", "MALE"))
    assert_same_cohort(cohort, cohort_of(CLEAN))


@pytest.mark.parametrize(
    "frame",
    [
        with_cell(CLEAN, 0, "age", "<5"),
        CLEAN.assign(age=CLEAN.age.astype(str).str.replace(".", ",")),
        CLEAN.assign(age=CLEAN.age.astype(str) + " years"),
        CLEAN.assign(age=CLEAN.age.astype(object).where(CLEAN.index > 150, "below limit")),
    ],
)
def test_measurements_with_stray_text_are_refused(frame):
    for read in (cohort_of, ENCODING.transform):
        with pytest.raises(InputError, match=r"'age'.*row 0 \('"):
            read(frame)


def test_a_few_numbers_with_text_become_categories_with_a_warning():
    with pytest.warns(DataWarning, match=r"'parity'.*categories.*row 3 \('3\+'\)"):
        cohort = cohort_of(patients(parity=["0", "1", "2", "3+"] * 50))
    assert "parity = 3+" in cohort.encoding.features


def test_an_infinite_covariate_is_refused():
    with pytest.raises(InputError, match="'age' is infinite in row 5"):
        cohort_of(with_cell(CLEAN, 5, "age", -np.inf))


SERIAL = [f"P-{each}" for each in range(200)]
NOTES = [f"Seen {each} times, and short of breath" for each in range(200)]


@pytest.mark.parametrize(
    ("name", "values"),
    [("extra", SERIAL), ("USUBJID", [f"{each % 7}-AB-{each:x}z" for each in range(200)]), ("extra", np.nan)],
)
def test_an_evident_id_or_an_empty_column_is_left_out_with_a_plain_warning(name, values):
    with pytest.warns(DataWarning, match=f"'{name}' is left out"):
        assert cohort_of(patients(**{name: values})).encoding == ENCODING


@pytest.mark.parametrize(
    "values",
    [
        pd.date_range("2020-01-01", periods=200),
        pd.date_range("2020-01-01", periods=20).repeat(10).strftime("%d.%m.%Y"),
        NOTES,
        ["Well"] * 140 + NOTES[:60],
        [f"scan_{each}.dcm" for each in range(200)],
        [f"I{each % 90};E{each % 7}" for each in range(200)],
        SERIAL[:100] * 2,
        [["aspirin", "statin"][: each % 3] for each in range(200)],
    ],
    ids=["dates", "written dates", "notes", "some notes", "paths", "codes", "pairs", "lists"],
)
def test_a_column_that_may_hold_a_confounder_is_not_left_out_unasked(values):
    frame = patients(extra=values)
    for options in ({}, {"covariates": ["age", "extra"]}):
        with serious("left_out", "'extra'.*exclude"):
            make_cohort(frame, time="time", event="event", treatment="treatment", **options)
    assert cohort_of(frame, exclude="extra").encoding == ENCODING
    assert cohort_of(frame, covariates=["age", "sex", "stage"]).encoding == ENCODING


def test_strong_predictors_and_distinct_whole_numbers_are_not_mistaken_for_leaks():
    noise = draws("normal", size=200)
    frame = patients(score=2 * CLEAN.treatment + noise, lipid=draws("integers", 10**7, size=200))
    assert len(cohort_of(frame.assign(risk=np.log1p(CLEAN.time) + 0.3 * noise)).encoding.names) == 6


def test_too_many_categories_or_cells_are_refused(monkeypatch):
    with serious("left_out", "1,000"):
        encoded([f"site {each}" for each in range(limits.LEVELS + 1)] * 5)
    monkeypatch.setattr(limits, "CELLS", 999)
    with pytest.raises(InputError, match="1,000 cells"):
        ENCODING.transform(CLEAN)


def test_new_patients_are_matched_by_name():
    frame = CLEAN.iloc[:, ::-1].assign(extra="?", sex=CLEAN.sex.str.upper()).rename(columns={"age": "AGE "})
    np.testing.assert_array_equal(ENCODING.transform(frame), cohort_of(CLEAN).x)
    with pytest.raises(InputError, match="no column 'age', 'stage'"):
        ENCODING.transform(CLEAN[["sex"]])


def test_one_column_never_stands_in_for_two_that_differ_by_case():
    encoding = Encoding.learn(pd.DataFrame({"pT": [1, 2], "PT": [3, 4]}))
    with pytest.raises(InputError, match="no column 'pT'"):
        encoding.transform({"PT": [3]})


@QUICK
@given(st.lists(st.integers(0, 199), max_size=5))
def test_a_row_is_encoded_alike_in_any_company(rows):
    np.testing.assert_array_equal(ENCODING.transform(CLEAN.iloc[rows]), ENCODING.transform(CLEAN)[rows])


@pytest.mark.parametrize(
    ("column", "value", "message", "features"),
    [("stage", "IV", "category that training did not have", [2, 3, 4]), ("age", None, "never missing", [0])],
)
def test_what_training_never_saw_is_the_average_with_a_warning(column, value, message, features):
    with pytest.warns(DataWarning, match=f"'{column}'.*{message}.*row 0"):
        x = ENCODING.transform(with_cell(CLEAN.head(1), 0, column, value))
    assert list(np.flatnonzero(x[0] == 0)) == features


def test_extrapolation_is_bounded_and_warned_of():
    with pytest.warns(DataWarning, match=r"'age' is outside.*row 0 \(22000\)"):
        assert 3 < ENCODING.transform(with_cell(CLEAN, 0, "age", 22_000))[0, 0] < 7


def test_an_array_must_have_the_width_that_it_had_in_training():
    array = draws("normal", size=(200, 3))
    cohort = make_cohort(array, **CLEAN[["time", "event", "treatment"]])
    np.testing.assert_array_equal(cohort.encoding.transform(array), cohort.x)
    with pytest.raises(InputError, match="4 columns with no names"):
        cohort.encoding.transform(np.c_[np.ones(200), array])
    with pytest.warns(DataWarning, match="taken to be 'age', 'sex', 'stage'"):
        x = ENCODING.transform(CLEAN[["age", "sex", "stage"]].to_numpy())
    np.testing.assert_array_equal(x, ENCODING.transform(CLEAN))


def test_rare_levels_share_an_indicator_which_a_new_level_joins():
    mutation = ["0"] * 900 + ["H1047R"] * 40 + [f"V{each // 2}E" for each in range(60)]
    encoding = Encoding.learn(pd.DataFrame({"gene": mutation}))
    assert encoding.features == ("gene = 0", "gene = H1047R", "gene = (rare)")
    x = encoded(mutation)
    np.testing.assert_array_equal(x[:, 2] > 0, np.arange(1000) >= 940)
    np.testing.assert_allclose(x.mean(0, float), 0, atol=1e-6)
    with pytest.warns(DataWarning, match="one of the rare ones"):
        np.testing.assert_array_equal(encoding.transform({"gene": ["G12D"]}), x[-1:])


def test_sixty_hospitals_keep_their_own_indicators():
    hospital = np.repeat([f"H{each}" for each in range(60)], draws("integers", 30, 71, size=60))
    age = np.r_[np.nan, draws("normal", size=len(hospital) - 1)]
    encoding = Encoding.learn(pd.DataFrame({"hospital": hospital, "age": age}))
    assert encoding.kinds == ("level",) * 60 + ("number", "missing")


def test_a_range_ends_sharply_where_many_rows_crowd_at_its_end():
    random = np.random.default_rng(0)
    frame = pd.DataFrame({"nodes": random.geometric(0.2, 20_500), "age": random.normal(60, 10, 20_500)})
    nodes, age = Encoding.learn(frame[:500]).covariates
    assert 0.99 < nodes.reach[0] < 1
    for each in (nodes, age):
        assert frame[each.name].between(*each.reach).mean() > 0.995


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("days", (CLEAN.time * 365.25).round(1)),
        ("log_time", np.log1p(CLEAN.time)),
        ("status", CLEAN.event),
        ("relapsed", CLEAN.event.eq(1).map({True: "y", False: "n"})),
        ("age_at_death", CLEAN.age.where(CLEAN.event == 2)),
        ("dose", CLEAN.treatment * CLEAN.age),
        ("regimen", CLEAN.stage + CLEAN.treatment.astype(str)),
    ],
)
def test_a_copy_of_the_outcome_or_treatment_is_named(name, values):
    with serious("after_baseline", f"'{name}'"):
        cohort_of(patients(**{name: values}))


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("n", np.arange(200)),
        ("key", np.random.default_rng(0).permutation(900)[:200] + 10**6),
        ("patient_id", draws("integers", 10**8, size=200)),
    ],
)
def test_a_number_that_is_an_id_is_named(name, values):
    with pytest.warns(DataWarning, match=f"'{name}'.*patient id"):
        cohort_of(patients(**{name: values}))
