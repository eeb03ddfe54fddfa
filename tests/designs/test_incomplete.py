"""Confounders with missing values: the question, the indicator, and multiple imputation."""

import numpy as np
import pandas as pd
import pytest
from quick import ROLES, quick
from scipy import stats
from scipy.special import expit

from cutorch import InputError, SurvivalHTE
from cutorch.analysis import Analysis
from cutorch.designs.incomplete.imputation import completed, donors
from cutorch.inference.average.effects import averages
from cutorch.inference.populations import Population
from cutorch.nuisance import HazardNetwork
from cutorch.screening import checked_cohort, make_cohort

pytestmark = pytest.mark.filterwarnings("ignore::cutorch.DataWarning")


def with_holes(guided=True, on_arm=1.2, on_risk=0.9, share=0.5, rows=4000, seed=0):
    """The treatment does nothing. If the missing eGFR guided it, an indicator gives about -0.13."""
    random = np.random.default_rng(seed)
    (egfr, z), gone = random.normal(size=(2, rows)), random.random(rows) < share
    arm = random.random(rows) < expit(on_arm * egfr * (guided | ~gone))
    death, end = random.exponential(3 / np.exp(on_risk * egfr + 0.3 * z)), random.uniform(1, 8, rows)
    outcome = {"time": np.minimum(death, end), "event": (death <= end) * 1, "treatment": arm * 1}
    return pd.DataFrame({"egfr": np.where(gone, np.nan, egfr), "z": z, **outcome})


def graded(table):
    return table.assign(egfr=pd.cut(table.egfr, [-9, -0.5, 0.5, 9], labels=["low", "usual", "high"]))


def with_twin(table):
    """A second column that says nearly the same, and is missing in the same rows."""
    return table.assign(twin=table.egfr + np.random.default_rng(1).normal(0, 0.1, len(table)))


FORMS = [pd.DataFrame.copy, graded, with_twin]


def fit(table, settings=(), **keywords):
    settings = {"estimands": "survival", "head": "linear"} | dict(settings)
    return quick(2, **settings).fit(table, **ROLES | keywords)


@pytest.fixture(scope="module")
def imputed():
    return fit(with_holes(), {"hazards": HazardNetwork()}, incomplete="impute")


@pytest.fixture(scope="module")
def small():
    table = with_holes(rows=800).assign(stage=np.resize(["I", "II", None], 800))
    return fit(table, incomplete="impute")


@pytest.mark.parametrize("form", FORMS)
def test_an_incomplete_confounder_is_asked_about(form):
    with pytest.raises(InputError, match=r"'egfr' is missing in \d+%.*incomplete='impute'.*'unmeasured'"):
        checked_cohort(form(with_holes()), **ROLES)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("world", [{"on_arm": 0}, {"on_risk": 0}, {"share": 0.01}])
def test_nobody_is_asked_where_the_answer_changes_nothing(world, seed):
    checked_cohort(with_holes(**world, seed=seed), **ROLES)


def test_nobody_is_asked_where_a_complete_column_stands_in_or_the_chances_are_known():
    table, whole = with_holes(), with_holes(share=0).egfr
    checked_cohort(table.assign(creatinine=whole + np.random.default_rng(1).normal(0, 0.05, 4000)), **ROLES)
    checked_cohort(table.assign(chance=expit(1.2 * whole)), **ROLES, propensity="chance")


def test_the_question_comes_with_the_serious_findings():
    table = with_holes().assign(days=lambda table: (365 * table.time).round())
    with pytest.raises(InputError, match=r"(?s)'days'.*incomplete='impute'"):
        fit(table)


def test_imputation_is_right_where_the_missing_values_guided_the_treatment(imputed):
    row, ratio = imputed.average_effects().iloc[0], imputed.hazard_ratios().iloc[1]
    assert abs(row.estimate) < min(3.5 * row.std_error, 0.07)
    assert abs(np.log(ratio.estimate)) < 0.2
    assert imputed.heterogeneity_test().p_value.iloc[0] > 0.001


def test_the_indicator_is_right_where_they_were_never_measured_and_wrong_elsewhere():
    right, wrong = (fit(with_holes(guided), incomplete="unmeasured") for guided in (False, True))
    assert abs(right.average_effects().estimate.iloc[0]) < 0.06 < -wrong.average_effects().estimate.iloc[0]


@pytest.mark.parametrize("learner", ["r", "t", "plugin"])
def test_a_new_patient_with_a_hole_gets_an_unconfounded_answer(imputed, learner):
    model, patients = (
        imputed.refit(learner=learner, head="plugin" if learner == "plugin" else "linear"),
        with_holes(share=1, seed=1)[["egfr", "z"]],
    )
    assert abs(model.predict(patients).to_numpy().mean()) < 0.1  # With the indicator it is -0.26.
    truth = np.exp(-2 / 3 * np.exp(0.9 * with_holes(share=0, seed=1).egfr + 0.3 * patients.z)).mean()
    assert model.predict_curves(patients)[0].iloc[:, -1].mean() == pytest.approx(truth, abs=0.07)


@pytest.mark.parametrize("form", FORMS)
def test_imputed_values_are_real_ones_and_go_with_the_arm_and_the_outcome_as_the_hidden_ones_did(form):
    table, whole = form(with_holes(rows=20_000)), make_cohort(form(with_holes(share=0, rows=20_000)), **ROLES)
    cohort, gone = make_cohort(table, **ROLES), table.egfr.isna().to_numpy()
    filled = completed(cohort, donors(cohort, np.random.default_rng(0)))
    assert filled.covariates.egfr.isin(table.egfr.dropna()).all() and filled.x.shape == whole.x.shape
    pd.testing.assert_series_equal(filled.covariates.egfr[~gone], cohort.covariates.egfr[~gone])
    cells = [cohort.arm[gone], cohort.time[gone] > 2]
    found, true = (pd.DataFrame(each.x[gone]).groupby(cells).mean() for each in (filled, whole))
    np.testing.assert_allclose(found, true, atol=0.13)


def test_imputations_differ_as_much_as_their_model_is_uncertain():
    """With 100 values known of 2,000, the mean of the rest is known to about 0.1, not to 0.02."""
    cohort = make_cohort(with_holes(on_arm=0, on_risk=0, share=0.95, rows=2000), **ROLES)
    draws = (donors(cohort, np.random.default_rng(seed)) for seed in range(40))
    assert 0.05 < np.std([completed(cohort, each).covariates.egfr.mean() for each in draws]) < 0.18


@pytest.mark.parametrize("target", ["all", "treated", "overlap"])
def test_averages_follow_rubins_rules(small, target):
    found = small.average_effects(target).iloc[0]
    each = pd.concat(
        averages(Population.of(own.scores, target)).effects(0.95) for own in small._scored.completed
    )
    between = 1.2 * each.estimate.var()
    total = (each.std_error**2).mean() + between
    margin = stats.t.ppf(0.975, 4 * (total / between) ** 2) * np.sqrt(total)
    assert (found.estimate, found.std_error, found.upper - found.estimate) == pytest.approx(
        (each.estimate.mean(), np.sqrt(total), margin)
    )


def test_curves_subgroups_and_dropout_agree_with_the_pooled_average(small):
    average = small.average_effects().iloc[0]
    curve = small.adjusted_curves().sort_index().loc["survival", "effect"].iloc[-1]
    everyone = small.subgroup_effects(pd.Series(["all"] * 800)).iloc[0]
    for row in (curve, everyone, small.under_dropout(1.0001).iloc[0]):
        assert row.estimate == pytest.approx(average.estimate, abs=1e-4)
        assert row.std_error == pytest.approx(average.std_error, rel=0.01)
    assert small.scores().iloc[:, 0].mean() == pytest.approx(average.estimate, abs=1e-5)
    assert small.confounding_bounds().estimate.iloc[0] == pytest.approx(average.estimate, abs=1e-5)


def test_hazard_ratios_follow_rubins_rules(small):
    each = pd.DataFrame(
        [
            Analysis(small.summary_, own).hazard_ratios(target="overlap").iloc[1]
            for own in small._scored.completed
        ]
    )
    logs, found = np.log(each[["estimate", "upper"]]), np.log(small.hazard_ratios(target="overlap").iloc[1])
    between = 1.2 * logs.estimate.var()
    total = ((logs.upper - logs.estimate) ** 2).mean() / stats.norm.ppf(0.975) ** 2 + between
    assert found.estimate == pytest.approx(logs.estimate.mean(), abs=1e-3)
    margin = stats.t.ppf(0.975, 4 * (total / between) ** 2) * np.sqrt(total)
    assert found.upper - found.estimate == pytest.approx(margin, rel=0.01)


def test_the_answer_is_kept_and_holds_for_outside_cohorts(small, tmp_path):
    small.save(tmp_path / "model.ckpt")
    table = with_holes(rows=3000, seed=2).assign(stage="I")
    outside = SurvivalHTE.load(tmp_path / "model.ckpt").validate(table, **ROLES)
    assert abs(outside.average_effects().estimate.iloc[0]) < 0.08


def test_the_report_gives_what_is_missing_the_assumption_and_the_other_estimate(small):
    tables = small.tables()
    assert tables["missing_values"].loc["stage"].sum() == 266
    effects = tables["missing_effects"].iloc[0]
    assert effects["Imputed"] == pytest.approx(100 * small.average_effects().estimate.iloc[0])
    assert effects["Taken as never measured"] < effects["Imputed"] - 4


def test_imputation_works_with_sites_weights_competing_risks_and_late_entry():
    table, number = with_holes(rows=3000), np.arange(3000)
    table = table.assign(
        site=number % 15, event=table.event * (1 + number // 15 % 2), entry=0.3 * (number // 30 % 2)
    )
    table = table[table.time > table.entry]
    model = fit(table, incomplete="impute", clusters="site", entry="entry", weights=1 + table.index % 7 / 7)
    for target in ("all", "source"):
        assert abs(model.average_effects(target).estimate.iloc[0]) < 0.09


def test_what_cannot_be_imputed_is_refused_with_the_way_out():
    table = with_holes(rows=600)
    later = {
        "time": "time",
        "event": "event",
        "treatment_time": np.where(table.treatment, table.time / 2, np.nan),
        "grace": 1,
    }
    for pattern, frame, keywords in [
        ("Give 'impute'", table, ROLES | {"incomplete": "mice"}),
        ("no form of imputation.*yourself", table.drop(columns="treatment"), later),
        ("beside 'z'.*yourself", table, ROLES | {"passthrough": ["z"]}),
        ("too few to impute", table.assign(egfr=table.egfr.where(table.treatment == 1)), ROLES),
    ]:
        with pytest.raises(InputError, match=pattern):
            make_cohort(frame, **{"incomplete": "impute"} | keywords)
