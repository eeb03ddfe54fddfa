from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from known_truth import (
    ESTIMANDS,
    KnownFit,
    analyse,
    chance,
    covers,
    draw,
    patients,
    samples,
    survival,
    true_effect,
    with_cohort,
)
from scipy import stats

from cutorch.analysis import Analysis
from cutorch.core.errors import DataWarning, InputError
from cutorch.inference.average import curves
from cutorch.inference.average.effects import averages
from cutorch.inference.populations import Population
from cutorch.stats.sampling import Sampling, intervals

TILTS = {
    "all": np.ones_like,
    "treated": lambda p: p,
    "control": lambda p: 1 - p,
    "overlap": lambda p: p * (1 - p),
}
EVERYONE = patients(400_000, np.random.default_rng(99))


@pytest.fixture(scope="module")
def large():
    return draw(rows=60_000)


def test_the_average_effect_is_the_mean_score_with_its_usual_error():
    cross_fitted = draw()
    table, scores = analyse(cross_fitted).average_effects(), cross_fitted.influence
    assert table.index.name == "estimand"
    assert list(table.index) == ["survival_t1", "cif_1_t1"]
    assert list(table.columns) == ["estimate", "std_error", "lower", "upper"]
    np.testing.assert_allclose(table["estimate"], scores.mean(0))
    np.testing.assert_allclose(table["std_error"], pd.DataFrame(scores).sem())
    np.testing.assert_allclose(table["upper"] - table["estimate"], 1.959964 * table["std_error"], rtol=1e-6)


@pytest.mark.parametrize("wrong", ["nothing", "hazards"])
def test_each_population_gets_its_own_means_even_with_wrong_hazards(large, wrong):
    if wrong == "hazards":
        own = (large.cohort.arm[:, None] == [0, 1])[:, :, None]
        large = replace(large, mean=0.5 * large.mean, correction=large.correction + own * 0.5 * large.mean)
    analysis = analyse(large)
    for target, tilt in TILTS.items():
        truth = np.average(survival(EVERYONE), axis=0, weights=tilt(chance(EVERYONE)))
        means = analysis.adjusted_means(target).loc["survival_t1"]
        assert list(means.index) == ["control", "treated"]
        assert (np.abs(means["estimate"] - truth) < 3.5 * means["std_error"]).all()
        assert analysis.average_effects(target)["estimate"].iloc[0] == pytest.approx(
            np.diff(means["estimate"])[0]
        )


def test_a_small_error_in_the_propensity_moves_no_population_at_first_order(large):
    bent = large.propensity + 0.1 * large.propensity.prod(1, keepdims=True) * [-1, 1]
    before, after = analyse(large), analyse(replace(large, propensity=bent, raw_propensity=bent))
    for target in ("treated", "control", "overlap"):
        plain = [
            np.average(large.effects[:, 0], weights=TILTS[target](p[:, 1])) for p in (large.propensity, bent)
        ]
        moved = (after.average_effects(target) - before.average_effects(target))["estimate"].iloc[0]
        assert abs(moved) < abs(plain[1] - plain[0]) / 3


def test_intervals_and_bands_cover():
    effect, propensity = true_effect(EVERYONE), chance(EVERYONE)
    truths = {target: np.average(effect, weights=tilt(propensity)) for target, tilt in TILTS.items()}
    levels = pd.DataFrame({time: survival(EVERYONE, time).mean(0) for time in draw(rows=100).times}).T
    paths = {"control": levels[0], "treated": levels[1], "effect": levels[1] - levels[0]}
    hits, bands = [], []
    for cross_fitted in samples(120, 600):
        tables = {target: averages(Population.of(cross_fitted, target)).effects(0.8) for target in TILTS}
        hits += [covers(table, truths[target])[0] for target, table in tables.items()]
        table = curves.adjusted_curves(KnownFit(cross_fitted), ESTIMANDS[:1], 0.8).loc["survival"]
        for world, path in paths.items():
            band = table.loc[world].dropna()
            bands.append(covers(band, path[band.index]).all())
    assert np.mean(hits) == pytest.approx(0.8, abs=0.08)
    assert np.mean(bands) == pytest.approx(0.8, abs=0.07)


def test_equal_clusters_give_the_sandwich_and_t_interval_of_statsmodels():
    cluster, arm = np.arange(1000) % 10, np.arange(1000) // 500
    cross_fitted = with_cohort(draw(), cluster=cluster, arm=arm)
    fit = sm.OLS(cross_fitted.influence[:, 0], np.ones(1000)).fit(
        cov_type="cluster", cov_kwds={"groups": cluster}, use_t=True
    )
    expected = [fit.params[0], fit.bse[0], *fit.conf_int()[0]]
    np.testing.assert_allclose(analyse(cross_fitted).average_effects().iloc[0], expected)


def test_a_few_unequal_clusters_still_cover():
    random = np.random.default_rng(0)
    cluster = np.repeat(np.arange(8), [5, 5, 10, 10, 20, 30, 50, 70])
    values = random.normal(size=(200, 4000)) + 0.5 * random.normal(size=(8, 4000))[cluster]

    def coverage(cluster):
        means = Sampling(np.ones(200), cluster, np.arange(200) % 2).ratio(values, np.ones(200))
        return covers(intervals(means.table(), 0.95), 0).mean()

    assert 0.93 < coverage(cluster) < 0.98
    assert coverage(None) < 0.6


def test_an_arm_in_few_clusters_sets_the_degrees_of_freedom():
    cluster = np.arange(1000) % 50
    row = analyse(with_cohort(draw(), cluster=cluster, arm=1 * (cluster < 4))).average_effects().iloc[0]
    assert row["upper"] - row["estimate"] == pytest.approx(stats.t.ppf(0.975, 3) * row["std_error"])


def test_one_cluster_gives_no_finite_interval():
    alone = Sampling(np.ones(5), np.zeros(5, int), np.arange(5) % 2).ratio(np.arange(5.0), np.ones(5))
    assert intervals(alone.table(), 0.95).iloc[0].tolist() == [2, np.inf, -np.inf, np.inf]


def test_sample_weights_recover_the_population_from_a_biased_sample(large):
    weight = np.where(large.cohort.covariates["marker"] > 0, 1.8, 0.2)
    truth = np.average(true_effect(EVERYONE), weights=np.where(EVERYONE["marker"] > 0, 1.8, 0.2))
    row = analyse(with_cohort(large, weight=weight / weight.mean())).average_effects().iloc[0]
    assert abs(row["estimate"] - truth) < 3 * row["std_error"] < abs(true_effect(EVERYONE).mean() - truth) / 5


@pytest.mark.parametrize(
    "clusters", [None, np.arange(1000) % 37, np.where(np.arange(1000) % 4, 0, np.arange(1000) % 37)]
)
def test_curves_pass_through_the_averages_however_the_rows_are_chunked(clusters):
    """The rows come in three chunks, of which the largest cluster fills two."""
    analysis = analyse(draw(weights=np.random.default_rng(1).uniform(0.2, 3, 1000), clusters=clusters))
    table, columns = analysis.adjusted_curves(), ["estimate", "std_error"]
    at_horizon = table.xs(1.0, level="time").loc["cif_1"]
    np.testing.assert_allclose(at_horizon[columns][:2], analysis.adjusted_means().loc["cif_1_t1"][columns])
    np.testing.assert_allclose(
        at_horizon[columns].iloc[2], analysis.average_effects().loc["cif_1_t1", columns]
    )
    assert at_horizon["upper"]["effect"] > analysis.average_effects()["upper"]["cif_1_t1"]


def test_without_rows_the_averages_remain_and_the_rest_says_why():
    fitted = analyse(draw())
    loaded = Analysis(fitted.summary_, None)
    pd.testing.assert_frame_equal(
        loaded.average_effects("overlap", 0.9), fitted.average_effects("overlap", 0.9)
    )
    pd.testing.assert_frame_equal(loaded.diagnostics().balance, fitted.diagnostics().balance)
    for question in (loaded.adjusted_curves, loaded.heterogeneity_test, loaded.policy_value):
        with pytest.raises(InputError, match=f"{question.__name__} needs the training rows"):
            question()


@pytest.mark.parametrize(
    ("arguments", "message"), [({"level": 95}, "level is 95"), ({"target": "att"}, "'treated'")]
)
def test_a_wrong_level_or_population_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        analyse(draw(rows=200)).average_effects(**arguments)


def test_alpha_given_as_the_level_is_questioned():
    with pytest.warns(DataWarning, match="give level=0.95"):
        analyse(draw(rows=200)).average_effects(level=0.05)
