import numpy as np
import pandas as pd
import pytest
from known_truth import analyse, covers, draw, patients, samples, survival
from quick import ROLES, UNBALANCED, quick
from scipy import stats

from cutorch.core.errors import DataWarning, InputError
from cutorch.inference.average import scales
from cutorch.inference.average.effects import Averages, Means, averages
from cutorch.inference.populations import ARMS, Population


def two_risks(control, treated, error, benefit=-1):
    covariance = np.eye(2) * error**2 / 2
    return Averages(
        (Means("cif_1_t1", ARMS, False, benefit, np.array([control, treated]), covariance, np.inf),), ()
    )


def test_the_unadjusted_risk_ratio_is_the_textbooks():
    cross_fitted = draw()
    arm, died = cross_fitted.cohort.arm, cross_fitted.cohort.time <= 1
    expected = stats.contingency.relative_risk(
        died[arm == 1].sum(), arm.sum(), died[arm == 0].sum(), (1 - arm).sum()
    )
    row = analyse(cross_fitted).unadjusted_effects(scale="ratio").loc["cif_1_t1"]
    np.testing.assert_allclose(
        row[["estimate", "lower", "upper"]], [expected.relative_risk, *expected.confidence_interval()]
    )


def test_intervals_for_ratios_cover():
    alive = survival(patients(400_000, np.random.default_rng(99))).mean(0)
    truth = [alive[1] / alive[0], (1 - alive[1]) / (1 - alive[0])]
    draws = (averages(Population.of(each, "all")) for each in samples(150, 300))
    assert np.mean([covers(scales.ratios(each, 0.8), truth) for each in draws]) == pytest.approx(0.8, abs=0.1)


def test_swapping_the_reference_inverts_the_ratio_and_keeps_its_e_value():
    analysis = analyse(draw())
    ratio, inverse = (analysis.average_effects(scale="ratio", reference=each) for each in (None, "treated"))
    np.testing.assert_allclose(ratio[["estimate", "lower"]], 1 / inverse[["estimate", "upper"]])
    np.testing.assert_allclose(ratio["e_value"], inverse["e_value"])


def test_a_confounder_as_strong_as_the_e_value_just_explains_the_ratio():
    row = scales.ratios(two_risks(0.4, 0.2, 0.04), 0.95).iloc[0]
    for strength, ratio in ((row["e_value"], 2), (row["e_value_interval"], 1 / row["upper"])):
        assert strength**2 / (2 * strength - 1) == pytest.approx(ratio)
    assert scales.ratios(two_risks(0.4, 0.38, 0.04), 0.95)["e_value_interval"].item() == 1


def test_a_mean_that_may_be_0_has_no_ratio_and_the_others_stand():
    labels = ("A", "B", "C")
    means = Means("cif_1_t1", labels, False, -1, np.array([0.2, 0.01, 0.1]), 1e-4 * np.eye(3), np.inf)
    with pytest.warns(DataWarning, match="no ratio for cif_1_t1_B_vs_A:"):
        table = scales.on_scale(Averages((means,), labels), "ratio", 0.95, None)
    assert table.iloc[0].isna().all()
    assert table["estimate"].iloc[1] == pytest.approx(0.5)
    assert table["upper"].iloc[1] == pytest.approx(0.5 * np.exp(1.96 * np.hypot(0.05, 0.1)), rel=1e-4)
    with pytest.raises(InputError, match="difference, ratio"):
        scales.on_scale(Averages((means,), labels), "odds", 0.95, None)


@pytest.mark.parametrize(
    ("treated", "benefit", "expected"),
    [
        (0.3, -1, [10, 1 / 0.15, 20, "benefit", "benefit 6.7 to 20"]),
        (0.3, 1, [10, 1 / 0.15, 20, "harm", "harm 6.7 to 20"]),
        (0.3, 0, [10, 1 / 0.15, 20, "fewer", "fewer 6.7 to 20"]),
        (0.43, -1, [1 / 0.03, 12.5, np.inf, "harm", "benefit 50 to ∞ to harm 12"]),
    ],
)
def test_the_number_needed_to_treat_inverts_the_interval_and_follows_what_is_good(treated, benefit, expected):
    found = two_risks(0.4, treated, 0.0500001 / stats.norm.ppf(0.975), benefit)
    row = scales.number_needed_to_treat(found, 0.95).iloc[0].tolist()
    assert row[:3] == pytest.approx(expected[:3], rel=1e-4)
    assert row[3:] == expected[3:]


@UNBALANCED
def test_an_area_gets_the_number_of_its_probability(small_draw):
    areas, chances = (
        quick(estimands=names, head="constant", propensity=None).fit(small_draw.frame, **ROLES)
        for names in (["rmst", "rmtl_2"], ["survival", "cif_2"])
    )
    pd.testing.assert_frame_equal(
        areas.number_needed_to_treat(target="overlap"),
        chances.number_needed_to_treat(target="overlap"),
        rtol=1e-3,
    )
    assert areas.average_effects(scale="ratio")["e_value"].isna().all()
