"""Clusters and strata, within which the arms are compared."""

import numpy as np
import pandas as pd
import pytest
from quick import ROLES, quick
from scipy.special import expit
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.duration.survfunc import survdiff
from statsmodels.regression.linear_model import WLS

from cutorch import InputError, SurvivalHTE
from cutorch.cli import main
from cutorch.data.folds import split
from cutorch.nuisance import HazardNetwork
from cutorch.screening import checked_cohort, make_cohort
from cutorch.stats.pooling import random_effects

pytestmark = pytest.mark.filterwarnings("ignore::cutorch.DataWarning")


def in_sites(sites=20, rows=4000, habit=1.0, seed=0):
    """The treatment does nothing. With 20 sites ignored, its effect on survival is about -0.2."""
    random = np.random.default_rng(seed)
    site = np.arange(rows) % sites
    level, x = np.linspace(-1.7, 1.7, sites)[site], random.normal(size=rows)
    arm = random.random(rows) < expit(habit * level + 0.5 * x)
    death, end = random.exponential(3 / np.exp(0.7 * level + 0.3 * x)), random.uniform(1, 8, rows)
    outcome = {"time": np.minimum(death, end), "event": (death <= end) * 1, "treatment": arm * 1}
    return pd.DataFrame({"site": [f"S{each:04}" for each in site], "x": x, **outcome})


def fit(table, settings=(), **keywords):
    settings = {"estimands": "survival", "head": "linear"} | dict(settings)
    return quick(2, **settings).fit(table, **ROLES | keywords)


def assert_no_effect(model, most=0.08):
    row = model.average_effects().iloc[0]
    assert abs(row.estimate) < min(3.5 * row.std_error, most)


@pytest.fixture(scope="module")
def hospitals():
    return fit(in_sites(), {"hazards": HazardNetwork()}, clusters="site")


@pytest.fixture(scope="module")
def stratified():
    return fit(in_sites(8, 1600), strata="site")


def test_hospitals_that_are_given_as_clusters_are_adjusted_for(hospitals):
    assert hospitals.unadjusted_effects().estimate.iloc[0] < -0.15
    assert_no_effect(hospitals)
    own, ratio = hospitals.subgroup_effects("site"), hospitals.hazard_ratios().iloc[1]
    assert ((own.lower < 0) & (own.upper > 0)).sum() >= 16
    assert abs(np.log(ratio.estimate)) < 0.2


def test_a_sites_mean_propensity_is_its_share_of_treated(hospitals):
    table = in_sites().assign(chance=hospitals.propensities()["treated"])
    means = table.groupby("site")[["treatment", "chance"]].mean()
    np.testing.assert_allclose(means.chance, means.treatment, atol=2e-3)


@pytest.mark.parametrize("learner", ["r", "t", "x", "aiptw", "plugin"])
def test_a_new_patient_needs_no_site_and_gets_an_unconfounded_effect(hospitals, learner):
    assert (
        abs(
            hospitals.refit(learner=learner, head="plugin" if learner == "plugin" else "linear")
            .predict(in_sites()[["x"]])
            .to_numpy()
            .mean()
        )
        < 0.07
    )


def test_new_patients_curves_are_the_mean_over_sites(hospitals):
    table = in_sites()
    level = np.linspace(-1.7, 1.7, 20)[np.arange(len(table)) % 20]
    truth = np.exp(-2 / 3 * np.exp(0.7 * level + 0.3 * table.x)).mean()
    for curves in hospitals.predict_curves(table[["x"]]):
        assert curves.iloc[:, -1].mean() == pytest.approx(truth, abs=0.05)


@pytest.mark.parametrize("sites", [500, 2000])
def test_small_clusters_are_adjusted_for_and_those_of_one_arm_break_no_positivity(sites):
    model = fit(in_sites(sites), clusters="site")
    assert_no_effect(model, 0.11)
    assert not {"overlap", "unsupported"} & model.diagnostics().warnings.keys()
    assert model.scores().iloc[:, 0].mean() == pytest.approx(
        model.average_effects().estimate.iloc[0], abs=1e-5
    )


def test_clusters_are_left_alone_where_there_is_nothing_to_adjust_for():
    pairs, number = in_sites(1000, 2000), np.arange(2000)
    one_eye_each, by_site = number // 1000, number % 2
    for table, chance in [
        (pairs.assign(treatment=one_eye_each), None),
        (pairs.assign(treatment=by_site), None),
        (in_sites(), 0.5),
    ]:
        assert not make_cohort(table, **ROLES, clusters="site", propensity=chance).sites


@pytest.mark.parametrize("role", ["clusters", "strata"])
def test_a_large_site_that_lacks_an_arm_is_a_positivity_violation(role):
    table = in_sites(10, 2000)
    model = fit(table.assign(treatment=table.treatment.mask(table.site == "S0000", 0)), **{role: "site"})
    assert "overlap" in model.diagnostics().warnings
    row = model.average_effects("overlap").iloc[0]
    assert abs(row.estimate) < 3.5 * row.std_error < 0.11


def test_a_sites_own_effect_does_not_grow_with_the_sites_that_lack_an_arm():
    table = in_sites(4, 2000, habit=0)
    table.loc[table.site < "S0002", "treatment"] = 0
    risk = np.where(table.site == "S0003", 0.8 - 0.6 * table.treatment, 0.5)
    table["event"] = (np.random.default_rng(1).random(2000) < risk) * 1
    table["time"] = np.where(table.event, np.linspace(0.1, 1.9, 2000), 3)
    last = table[table.site == "S0003"].groupby("treatment").event.mean()
    effects = fit(table, clusters="site").subgroup_effects("site").estimate
    assert effects.iloc[:2].isna().all() and effects.iloc[3] == pytest.approx(last[0] - last[1], abs=0.06)


def test_several_arms_are_compared_within_sites():
    table = in_sites()
    table["treatment"] = np.where(
        table.treatment, np.random.default_rng(1).choice(["b", "c"], len(table)), "a"
    )
    effects = fit(table, clusters="site", arms=list("abc")).average_effects()
    assert (effects.estimate.abs() < 0.09).all()


def test_small_clusters_need_not_hold_all_of_many_arms():
    table = in_sites(500).assign(treatment=(np.arange(4000) // 500 + np.arange(4000)) % 10)
    assert not make_cohort(table, **ROLES, clusters="site", arms=list(range(10))).sites


def test_strata_that_each_have_one_arm_are_refused():
    table = in_sites(20, 400).assign(treatment=np.arange(400) % 2)
    with pytest.raises(InputError, match=r"cannot be compared within 'site'.*as clusters"):
        make_cohort(table, **ROLES, strata="site")


def test_clusters_that_confound_a_later_start_must_be_given_as_strata():
    table = in_sites()
    table["start"] = np.where(table.pop("treatment") & (table.time > 0.1), 0.1, np.nan)
    roles = {"time": "time", "event": "event", "treatment_time": "start", "grace": 0.5, "clusters": "site"}
    with pytest.raises(InputError, match="strata='site'"):
        checked_cohort(table, **roles)
    assert "site" in checked_cohort(table, **roles, strata="site").encoding.names


@pytest.mark.parametrize("clusters", [None, "site"])
def test_folds_are_balanced_within_strata(clusters):
    cohort = make_cohort(in_sites(8, 800), **ROLES, strata="site", clusters=clusters)
    counts = pd.crosstab([cohort.strata, cohort.arm], split(cohort, 5, 1, 0)[0])
    assert np.ptp(counts.to_numpy(), axis=1).max() <= 1


@pytest.mark.parametrize("late", [False, True])
def test_cox_models_and_log_rank_tests_are_stratified(late):
    table = in_sites(8, 800).round({"time": 1}).query("time > 0")
    entry = np.where(np.arange(len(table)) % 3 == 0, (table.time / 3).round(1) - 0.05, 0).clip(0) * late
    found = fit(table, strata="site", entry=entry if late else None).hazard_ratios().iloc[0]
    time, event = table.time.clip(upper=2), table.event * (table.time <= 2)
    kept = entry < 2
    given = time[kept].to_numpy(), event[kept].to_numpy(), table.treatment[kept].to_numpy()
    strata = table.site[kept].to_numpy(str)
    cox = PHReg(given[0], given[2][:, None], given[1], entry[kept], strata, ties="efron").fit()
    assert found.estimate == pytest.approx(np.exp(cox.params[0]), rel=1e-5)
    if not late:
        assert found.log_rank_p_value == pytest.approx(survdiff(*given, strata=strata)[1], rel=1e-5)


def test_pooling_maximises_the_restricted_likelihood_and_has_knapp_and_hartungs_error():
    random = np.random.default_rng(0)
    variance = random.uniform(0.05, 0.5, 12)
    effect = random.normal(1, np.sqrt(0.5 + variance))

    def restricted(spread):
        weight = 1 / (variance + spread)
        square = weight @ (effect - np.average(effect, weights=weight)) ** 2
        return np.log(weight).sum() - np.log(weight.sum()) - square

    found = random_effects(effect, variance)
    assert found.between_sd**2 == pytest.approx(max(np.linspace(0, 3, 30001), key=restricted), abs=1e-4)
    weighted = WLS(effect, np.ones(12), 1 / (variance + found.between_sd**2)).fit()
    assert (found.estimate, found.std_error) == pytest.approx((weighted.params[0], weighted.bse[0]))


def test_strata_that_agree_by_chance_are_no_more_precise_than_their_patients():
    found = random_effects(np.array([0.1, 0.1001, 0.0999]), np.full(3, 0.03))
    assert (found.std_error, found.between_sd) == pytest.approx((0.1, 0))


def test_a_stratified_trial_needs_no_covariates():
    frame = in_sites(4, 400, habit=0)[["time", "event", "treatment", "site"]]
    model = quick(2, propensity=0.5).fit(frame, **ROLES, strata="site")
    expected = PHReg(
        frame["time"].clip(upper=2),
        frame[["treatment"]],
        frame["event"] * (frame["time"] <= 2),
        strata=frame["site"],
    ).fit()
    assert np.log(model.hazard_ratios()["estimate"].iloc[0]) == pytest.approx(expected.params[0], abs=1e-4)


def test_stratum_effects_are_the_subgroups_with_their_pooled_effect_and_a_prediction(stratified):
    assert_no_effect(stratified, 0.1)
    table = stratified.stratum_effects().loc["survival_t2"]
    own, (pooled, new) = (
        stratified.subgroup_effects("site").loc["survival_t2"],
        (table.loc[key] for key in ("pooled", "new")),
    )
    pd.testing.assert_frame_equal(table.iloc[:-2][own.columns], own)
    assert (
        pooled.estimate
        == new.estimate
        == pytest.approx(random_effects(own.estimate.to_numpy(), own.std_error.to_numpy() ** 2).estimate)
    )
    assert new.upper - new.estimate == pytest.approx(
        2.3646 * np.hypot(pooled.std_error, pooled.between_sd), rel=1e-4
    )
    assert table.iloc[:-2][["between_sd", "i_squared"]].isna().all(axis=None)


def test_stratum_effects_need_strata(hospitals):
    with pytest.raises(InputError, match="no strata"):
        hospitals.stratum_effects()


def test_a_patient_of_no_known_stratum_gets_the_average_one_after_loading_too(stratified, tmp_path):
    stratified.save(tmp_path / "model.ckpt")
    model, patients = SurvivalHTE.load(tmp_path / "model.ckpt"), pd.DataFrame({"x": np.zeros(12)})
    unknown = model.predict_curves(patients.assign(site=[f"new{each}" for each in range(12)]))[0]
    pd.testing.assert_frame_equal(unknown, model.predict_curves(patients)[0])
    best, worst = model.predict_curves(patients[:2].assign(site=["S0000", "S0007"]))[0].iloc[:, -1]
    assert worst < unknown.iloc[0, -1] < best
    assert model.supported(patients).all()


def test_an_outside_cohort_is_compared_within_its_own_strata(stratified):
    table = in_sites(seed=1)
    outside = stratified.validate(table.assign(site="new " + table.site), **ROLES, strata="site")
    assert_no_effect(outside)
    assert len(outside.stratum_effects()) == 22
    with pytest.raises(InputError, match="compared within 'site', and here they are not"):
        stratified.validate(table.assign(site="new " + table.site), **ROLES)


def test_the_report_has_the_strata_and_says_how_they_were_used(stratified, tmp_path):
    page = stratified.report(
        tmp_path / "page.html", labels={"site": ("Hospital", {"S0000": "Leeds"})}
    ).read_text()
    assert all(words in page for words in ("A new stratum", "Leeds", "compared within Hospital", "Knapp"))


def test_strata_that_are_numbers_reach_the_command_and_new_patients_need_none(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    in_sites(4, 400).assign(site=np.arange(400) % 4).to_csv("cohort.csv", index=False)
    pd.DataFrame({"x": [0.1, 0.2]}).to_csv("new.csv", index=False)
    settings = [
        "crossfit.folds=2",
        "crossfit.repeats=1",
        "head=linear",
        "hazards={name:mt,steps:20}",
        "logger=null",
    ]
    assert (
        main(["train", "data.path=cohort.csv", "data.strata=site", "horizons=2", "output_dir=out", *settings])
        == 0
    )
    assert SurvivalHTE.load("out/model.ckpt").encoding_.covariates[-1].levels == tuple("0123")
    assert main(["predict", "out/model.ckpt", "new.csv", "-o", "effects.csv"]) == 0
