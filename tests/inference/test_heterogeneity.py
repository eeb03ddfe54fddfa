from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from known_truth import analyse, covers, draw, samples

from cutorch.inference.heterogeneity import ranking as heterogeneity
from cutorch.inference.heterogeneity.ranking import Ranking
from cutorch.inference.policy.value import policy_value
from cutorch.inference.populations import Population


@pytest.fixture(scope="module")
def large():
    return draw(rows=40_000)


def out_of_fold_fit(cross_fitted, x, fold):
    """Out-of-fold least squares of the scores on x, with an intercept."""
    x, effects = np.column_stack([np.ones(len(x)), x]), np.empty_like(cross_fitted.effects)
    for each in np.unique(fold):
        held = fold == each
        effects[held] = x[held] @ np.linalg.lstsq(x[~held], cross_fitted.influence[~held], rcond=None)[0]
    return replace(cross_fitted, effects=effects, fold=fold)


def test_the_slope_says_by_how_much_predictions_exaggerate(large):
    for factor in (1, 2, -1):
        table = analyse(replace(large, effects=factor * large.effects)).heterogeneity_test(level=0.999)
        assert covers(table, 1 / factor).all()
        assert (table["std_error"] < 0.03).all()
        assert ((table["adjusted_p_value"] < 0.001) == (factor > 0)).all()


def test_on_outside_data_the_slope_is_that_of_a_weighted_regression():
    cross_fitted = draw(rows=4000)
    weight = (cross_fitted.cohort.arm - cross_fitted.propensity[:, 1]) ** 2
    fit = sm.WLS(r_target(cross_fitted), sm.add_constant(cross_fitted.effects[:, 0]), weight)
    fit = fit.fit(cov_type="HC2")
    row = analyse(cross_fitted).heterogeneity_test().iloc[0]
    assert row["estimate"] == pytest.approx(fit.params[1], rel=1e-4)
    assert row["std_error"] == pytest.approx(fit.bse[1], rel=0.03)


def r_target(cross_fitted):
    """Robinson's (Y − μ) / (A − π)."""
    outcome, chance, mean = (
        1 - cross_fitted.observed_risk.ravel(),
        cross_fitted.propensity[:, 1],
        cross_fitted.mean[:, :, 0],
    )
    return (outcome - chance * mean[:, 1] - (1 - chance) * mean[:, 0]) / (cross_fitted.cohort.arm - chance)


@pytest.mark.parametrize("covariates", [1, 20])
def test_cross_fitted_noise_is_not_taken_for_heterogeneity(covariates):
    base, random = draw(rows=400, modifier=0, confounding=0), np.random.default_rng(0)
    own, fold = (base.cohort.arm[:, None] == [0, 1])[:, :, None], np.arange(400) % 5
    scores = {"slope": [], "area": [], "policy": [], "naive": []}
    for _ in range(300):
        noise = replace(base, correction=own * random.normal(0, 0.4, (400, 1, 1)) * [1, -1])
        cross_fitted = out_of_fold_fit(noise, random.normal(size=(400, covariates)), fold)
        population = Population.of(cross_fitted, "all")
        ranking, naive = Ranking(population, 0), Ranking(population, 0)
        naive.out_of_fold = False
        tables = ranking.slope_table(), ranking.area(), policy_value(population, 0), naive.slope_table()
        for kept, table in zip(scores.values(), tables, strict=True):
            kept.append(
                table["estimate"].iloc[0] / table["std_error"].iloc[0] if table["std_error"].iloc[0] else 0
            )
    rejected = (pd.DataFrame(scores) > 1.645).mean()
    assert (rejected[["slope", "area", "policy"]] < 0.08).all()
    if covariates > 1:
        assert rejected["naive"] > 0.08
        assert np.std(scores["slope"]) == pytest.approx(1, abs=0.15)


def test_predictions_that_differ_only_by_fold_or_by_rounding_show_nothing():
    cross_fitted = out_of_fold_fit(draw(), np.empty((1000, 0)), np.arange(1000) % 5)
    rounding = 1e-7 * np.sign(cross_fitted.influence)
    analysis = analyse(replace(cross_fitted, effects=cross_fitted.effects + rounding))
    assert analysis.heterogeneity_test()["estimate"].isna().all()
    assert (analysis.heterogeneity_test()["p_value"] == 1).all()
    assert (analysis.ranking_area()["p_value"] == 1).all()
    np.testing.assert_allclose(analysis.ranking_curve()["estimate"], 0, atol=1e-12)
    np.testing.assert_allclose(
        analysis.quantile_effects().loc["survival_t1"]["estimate"], cross_fitted.influence[:, 0].mean()
    )


def test_the_ranking_curve_and_its_area_are_running_means_of_sorted_scores():
    cross_fitted = draw()
    cross_fitted = replace(cross_fitted, effects=pd.DataFrame(cross_fitted.effects).rank(pct=True).to_numpy())
    analysis, scores = (
        analyse(cross_fitted),
        cross_fitted.influence[np.argsort(-cross_fitted.effects[:, 0]), 0],
    )
    toc = scores.cumsum() / np.arange(1, 1001) - scores.mean()
    for name in ("survival_t1", "cif_1_t1"):
        np.testing.assert_allclose(analysis.ranking_curve().loc[name]["estimate"], toc[49::50], atol=1e-12)
        assert analysis.ranking_area()["estimate"][name] == pytest.approx(toc.mean(), rel=0.01)
    quarters = analysis.quantile_effects()["estimate"]
    np.testing.assert_allclose(quarters["survival_t1"], scores.reshape(4, -1).mean(1))
    np.testing.assert_allclose(quarters["cif_1_t1"], -quarters["survival_t1"])


def test_the_error_of_the_area_is_its_spread_over_cohorts():
    areas = pd.concat(
        heterogeneity.ranking_area(Population.of(each, "all"), 0.95)[:1] for each in samples(150, 500)
    )
    assert areas["std_error"].mean() == pytest.approx(areas["estimate"].std(), rel=0.2)


def test_the_order_of_tied_rows_counts_for_nothing():
    cross_fitted = draw()
    coarse, scores = np.sign(cross_fitted.effects), cross_fitted.influence[:, 0]
    helped = coarse[:, 0] > 0
    quarters = analyse(replace(cross_fitted, effects=coarse)).quantile_effects().loc["survival_t1"]
    np.testing.assert_allclose(quarters["estimate"][[1, 4]], [scores[helped].mean(), scores[~helped].mean()])


@pytest.mark.parametrize("target", ["all", "treated", "control", "overlap"])
def test_calibrated_predictions_match_their_quantiles_in_each_population(large, target):
    table = analyse(large).quantile_effects(5, target=target, level=0.9995)
    assert covers(table, table["predicted"]).all()
    assert table.loc["survival_t1"]["estimate"].is_monotonic_decreasing


def test_adjusted_p_values_are_holms():
    p_value = np.array([0.04, 0.001, 0.6, 0.011, 0.012, 1.0, 0.011])
    np.testing.assert_allclose(heterogeneity.holm(p_value), sm.stats.multipletests(p_value, method="holm")[1])
