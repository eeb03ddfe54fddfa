"""Is it more than baseline risk, are the predicted benefits the right size, and is it worth treating?"""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from known_truth import analyse, covers, draw, samples
from quick import ROLES, UNBALANCED, quick
from sklearn.metrics import roc_auc_score
from statsmodels.api import Logit, add_constant
from statsmodels.duration.hazard_regression import PHReg

from cutorch import InputError
from cutorch.inference.heterogeneity.calibration import _of_pairs, effect_calibration, mean_excess
from cutorch.inference.heterogeneity.ranking import Ranking, with_score
from cutorch.inference.policy.value import net_benefits
from cutorch.inference.populations import Population
from cutorch.stats.sampling import intervals


@pytest.fixture(scope="module")
def large():
    return draw(rows=20_000)


def trial(rows, slope=0.0):
    """The log hazard ratio is -0.7 + slope × x0, and x0 is a strong prognostic factor."""
    random = np.random.default_rng(0)
    x, arm = random.normal(size=(rows, 2)), random.integers(2, size=rows)
    time = random.exponential(4 / np.exp(x[:, 0] + arm * (slope * x[:, 0] - 0.7)))
    frame = pd.DataFrame({"x0": x[:, 0], "x1": x[:, 1], "treatment": arm})
    return frame.assign(time=time.clip(max=3), event=1 * (time < 3))


def fitted(frame):
    return quick(2, estimands="survival", propensity=0.5, hazards="mt", head="plugin").fit(frame, **ROLES)


@pytest.fixture(scope="module")
def constant():
    frame = trial(6000)
    return frame, fitted(frame)


def test_one_hazard_ratio_for_all_varies_on_the_absolute_scale_alone(constant):
    table = constant[1].risk_groups(level=0.999)
    assert table["risk"].is_monotonic_increasing and table["rows"].sum() == 6000
    assert table["p_value"].iloc[0] < 0.001 < table["hazard_ratio_p_value"].iloc[0]
    assert (table["hazard_ratio_lower"] < np.exp(-0.7)).all()
    assert (table["hazard_ratio_upper"] > np.exp(-0.7)).all()


def test_a_hazard_ratio_that_varies_with_the_risk_is_found():
    table = fitted(trial(3000, slope=0.6)).risk_groups(3)
    assert table["hazard_ratio"].is_monotonic_increasing and table["hazard_ratio_p_value"].iloc[0] < 0.001


def test_a_trials_conditional_ratio_is_that_of_a_cox_model_with_the_covariates(constant):
    frame, model = constant
    terms, event = frame[["treatment", "x0", "x1"]], frame["event"] * (frame["time"] <= 2)
    expected = PHReg(frame["time"].clip(upper=2), terms, event, ties="efron").fit()
    table = model.hazard_ratios().droplevel([0, 1])
    assert np.log(table.loc["conditional", "estimate"]) == pytest.approx(expected.params[0], abs=1e-4)
    assert np.log(table.loc["conditional", "upper"]) == pytest.approx(expected.conf_int()[0, 1], abs=0.005)
    assert table.loc["conditional", "estimate"] < table.loc["unadjusted", "estimate"]


def test_subgroups_have_ratios_of_both_kinds(constant):
    frame, model = constant
    high = frame["x0"] > 0
    ratios = model.subgroup_effects(high, scale="hazard_ratio", level=0.999)
    assert covers(ratios, np.exp(-0.7)).all()
    alive = np.exp(-0.5 * np.exp(frame["x0"].to_numpy()[:, None] + [0, -0.7]))
    truth = [alive[own, 1].mean() / alive[own, 0].mean() for own in (~high, high)]
    assert covers(model.subgroup_effects(high, scale="ratio", level=0.999), truth).all()
    with pytest.raises(InputError, match="hazard_ratio"):
        model.subgroup_effects(high, scale="odds")


@pytest.mark.parametrize(("factor", "shift"), [(1, 0), (2, 0), (1, 0.1)])
def test_calibration_undoes_what_was_done_to_the_true_effects(large, factor, shift):
    table = analyse(large).effect_calibration(factor * large.effects[:, 0] + shift, level=0.999)
    own = table.loc["survival_t1"].iloc[:2]
    assert covers(own, [1 / factor, -shift / factor]).all() and (own["std_error"] < 0.04).all()


def test_effects_that_are_all_too_high_are_seen_with_the_error_of_a_plain_mean(large):
    population = with_score(Population.of(large, "all"), large.effects + 0.5)
    excess = intervals(mean_excess(ranking := Ranking(population, 0)), 0.999)
    assert covers(excess, -0.5).all()
    plain = pd.Series(ranking.scores - ranking.predicted).sem()
    assert excess["std_error"].iloc[0] == pytest.approx(plain, rel=0.01)


def test_the_intervals_of_calibration_cover(large):
    concordance = effect_calibration(Population.of(large, "all"), 0.95)["estimate"].iloc[2]
    tables = (effect_calibration(Population.of(each, "all"), 0.95) for each in samples(100, 800))
    hits = np.mean([covers(table.iloc[:3], [1, 0, concordance]) for table in tables], axis=0)
    assert (hits > 0.85).all()


def test_the_risks_calibration_is_that_of_a_logistic_regression():
    scores = draw(rows=3000)
    risk, seen = scores.risk.ravel().clip(0.01, 0.99) ** 1.5, scores.observed_risk.ravel()
    found = analyse(replace(scores, risk=risk[:, None, None])).diagnostics().concordance.iloc[0]
    fit = Logit(seen, add_constant(np.log(risk / (1 - risk)))).fit(disp=0, cov_type="HC0")
    ends = found[["slope", "slope_lower", "slope_upper"]].tolist()
    assert ends == pytest.approx([fit.params[1], *fit.conf_int()[1]], abs=1e-3)
    assert found["observed_to_expected"] == pytest.approx(seen.sum() / risk.sum())
    assert found["concordance"] == pytest.approx(roc_auc_score(seen, risk))
    random = np.random.default_rng(0)
    spread = np.std(
        [roc_auc_score(seen[rows], risk[rows]) for rows in random.integers(3000, size=(300, 3000))]
    )
    assert found["concordance_upper"] - found["concordance"] == pytest.approx(1.96 * spread, rel=0.2)


def test_the_concordance_for_benefit_is_the_sum_over_all_pairs_of_pairs():
    chances, agree, differ = np.array([[0.2, 0.9], [0.4, 0.5], [0.7, 0.3]]), 0.0, 0.0
    for first, second, *good in product(range(3), range(3), *[(0, 1)] * 4):
        chance = np.abs(1 - np.array(good) - chances[[first, second]].ravel()).prod()
        if good[1] - good[0] > good[3] - good[2]:
            agree, differ = agree + chance * (np.sign(second - first) + 1) / 2, differ + chance
    assert _of_pairs(chances) == pytest.approx(agree / differ)


@pytest.mark.parametrize(("ties", "area"), [(False, 0.21641769), (True, 0.25164504)])
def test_the_ranking_area_is_that_of_grf(ties, area):
    """See reference/ranking.R."""
    row, scores = np.arange(1, 301), draw(rows=300)
    gain, priority = np.sin(row) + 0.5 * np.cos(row / 7), np.cos(row / 7) + np.sin(3 * row)
    mean = gain[:, None, None] * np.array([[0, 0], [1, -1]])
    model = analyse(replace(scores, mean=mean, correction=0 * mean))
    table = model.ranking_area(score=priority.round() if ties else priority)["estimate"]["survival_t1"]
    assert table["score"] == pytest.approx(area, abs=1e-6)
    assert table["gap"] == pytest.approx(table["model"] - table["score"])


def test_a_ranking_is_no_better_than_itself_and_better_than_noise(large):
    model, noise = analyse(large), np.random.default_rng(0).random(len(large.effects))
    same, other = (
        model.ranking_area(score=each).loc["survival_t1", "gap"] for each in (large.effects[:, 0], noise)
    )
    assert same["estimate"] == pytest.approx(0, abs=1e-4) and other["lower"] > 0.1
    with pytest.raises(InputError, match="a number for every row"):
        model.ranking_area(score="stage")


def test_predicted_effects_are_ranked_by_benefit_and_a_mask_is_a_score(large):
    model = analyse(large)
    effects = pd.DataFrame(large.effects, columns=[each.name for each in large.targets])
    for score in (effects, effects.iloc[:, -1], effects.iloc[:, [-1]]):
        gaps = model.ranking_area(score=score).xs("gap", level="ranking")
        np.testing.assert_allclose(gaps["estimate"], 0, atol=1e-4)
    mask = effects.iloc[:, 0].rename("high") > 0.1
    pd.testing.assert_frame_equal(model.ranking_area(score=mask), model.ranking_area(score=1.0 * mask))


@UNBALANCED
def test_a_threshold_in_time_is_not_taken_from_a_probability():
    model = quick(3, propensity=0.5).fit(trial(300), **ROLES)
    assert set(model.policy_value(threshold=1.5).index.get_level_values(0)) == {"rmst_t3"}


def test_a_threshold_treats_fewer_and_is_taken_from_the_gain(large):
    effect, model = large.effects[:, 0], analyse(large)
    table = model.policy_value(threshold=0.1, level=0.999).loc["survival_t1"]
    assert table["treated"].iloc[0] == pytest.approx(np.mean(effect > 0.1), abs=0.001)
    assert covers(table, [(effect - 0.1).clip(0).mean(), (0.1 - effect).clip(0).mean()]).all()
    assert not model.treatment_rule("survival_t1", threshold=0.9).groups["treat"].any()
    curves = net_benefits(Population.of(large, "all"), 0)
    truth = [(effect - each).clip(0).mean() for each in curves.index]
    np.testing.assert_allclose(curves["model"], truth, atol=0.015)
    np.testing.assert_allclose(curves["everyone"], effect.mean() - curves.index, atol=0.025)


@pytest.mark.parametrize("threshold", [-0.1, 5, "2%", True, float("nan"), {"rmst": 0.1}])
def test_a_threshold_that_no_benefit_could_be_is_refused(large, threshold):
    with pytest.raises(InputError, match="threshold"):
        analyse(large).policy_value(threshold=threshold)


@UNBALANCED
def test_only_those_above_the_threshold_are_recommended_the_treatment(constant):
    frame, model = constant
    arm = model.recommend(frame[:300], "survival_t2", threshold=0.15).dropna()
    assert set(arm) == {0, 1} and (arm == (model.predict(frame[:300])["survival_t2"][arm.index] > 0.15)).all()
