from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from known_truth import KnownFit, analyse, covers, draw, patients, true_effect, with_cohort

from cutorch.core.errors import DataWarning, InputError
from cutorch.inference.heterogeneity.importance import variable_importance
from cutorch.inference.policy.rules import RuleSearch
from cutorch.inference.populations import Population


@pytest.fixture(scope="module")
def cross_fitted():
    return draw(rows=6000)


def changed(cross_fitted, **columns):
    return analyse(with_cohort(cross_fitted, covariates=cross_fitted.cohort.covariates.assign(**columns)))


def test_the_projection_is_least_squares_in_the_users_names_and_units(cross_fitted):
    table = analyse(cross_fitted).best_linear_projection(["stage", " AGE", "marker"]).loc["survival_t1"]
    frame = cross_fitted.cohort.covariates.assign(score=cross_fitted.influence[:, 0])
    fit = smf.ols("score ~ C(stage, Treatment('I')) + age + marker", frame).fit(cov_type="HC3")
    assert list(table.index) == ["intercept", "stage: II vs I", "stage: III vs I", "age", "marker"]
    np.testing.assert_allclose(table["estimate"], fit.params)
    np.testing.assert_allclose(table["std_error"], fit.bse)


def test_a_table_of_values_is_projected_on_row_by_row(cross_fitted):
    analysis, frame = analyse(cross_fitted), cross_fitted.cohort.covariates
    plain = analysis.best_linear_projection(["age", "stage"])["estimate"].to_numpy()
    decades = frame[["age", "stage"]].assign(age=frame["age"] / 10)[::-1]
    np.testing.assert_allclose(
        analysis.best_linear_projection(decades)["estimate"], plain * ([1, 10, 1, 1] * 2)
    )
    yearly = analysis.best_linear_projection("age")
    for values in (frame["age"], frame["age"].to_numpy(), frame[["age"]].to_numpy()):
        np.testing.assert_allclose(analysis.best_linear_projection(values), yearly)
    for values in (decades[1:], decades.set_axis(frame.index + 1), np.ones((7000, 1))):
        with pytest.raises(InputError, match="not the 6,000 that were analysed"):
            analysis.best_linear_projection(values)


def test_with_clusters_the_projection_has_the_sandwich_of_statsmodels(cross_fitted):
    cluster, weight = np.arange(6000) % 40, np.random.default_rng(0).uniform(0.5, 1.5, 6000)
    table = analyse(with_cohort(cross_fitted, cluster=cluster, weight=weight)).best_linear_projection("age")
    frame = cross_fitted.cohort.covariates.assign(score=cross_fitted.influence[:, 0])
    fit = smf.wls("score ~ age", frame, weights=weight).fit(cov_type="cluster", cov_kwds={"groups": cluster})
    np.testing.assert_allclose(
        table.loc["survival_t1"][["estimate", "std_error"]], np.c_[fit.params, fit.bse]
    )


def test_a_huge_unit_only_rescales_its_slope(cross_fitted):
    plain = analyse(cross_fitted).best_linear_projection("marker")
    huge = changed(cross_fitted, marker=lambda frame: 1e12 * frame["marker"] + 1e15).best_linear_projection(
        "marker"
    )
    np.testing.assert_allclose(1e12 * huge.xs("marker", level="term"), plain.xs("marker", level="term"))


def test_a_projection_on_nothing_is_the_average_with_weights_and_clusters():
    weights = np.random.default_rng(0).uniform(0.5, 2, 2000)
    analysis = analyse(draw(rows=2000, weights=weights, clusters=np.arange(2000) % 25))
    for target in ("all", "overlap"):
        projection = analysis.best_linear_projection([], target=target)
        np.testing.assert_allclose(projection, analysis.average_effects(target), rtol=0.02)


def test_missing_values_get_a_term_and_a_group_of_their_own(cross_fitted):
    analysis = changed(cross_fitted, age=lambda frame: frame["age"].mask(frame["marker"] > 1))
    assert analysis.best_linear_projection("age").loc["survival_t1"]["lower"]["age: (missing) vs known"] > 0
    groups = analysis.subgroup_effects("age").loc["survival_t1"]
    assert groups["rows"].sum() == 6000
    assert groups["estimate"].idxmax() == "(missing)"


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (["age", "months"], "'months' is constant, or follows from the columns before it"),
        (["same"], "'same' is constant"),
        (["lonely"], "One row alone sets the slope of 'lonely'"),
        (["height"], "height"),
    ],
)
def test_a_projection_that_has_no_answer_names_the_column(cross_fitted, columns, message):
    analysis = changed(
        cross_fitted, months=lambda frame: 12 * frame["age"], same=0.1, lonely=np.eye(1, 6000)[0]
    )
    with pytest.raises(InputError, match=message):
        analysis.best_linear_projection(columns)


def test_a_category_that_is_one_cluster_gets_no_false_precision(cross_fitted):
    cluster = np.where(cross_fitted.cohort.covariates["stage"] == "III", 0, 1 + np.arange(6000) % 30)
    analysis = analyse(with_cohort(cross_fitted, cluster=cluster))
    assert analysis.subgroup_effects("stage")["upper"]["survival_t1", "III"] == np.inf
    with pytest.raises(InputError, match="One cluster alone sets the slope of 'stage: III vs I'"):
        analysis.best_linear_projection(["age", "stage"])


def test_subgroup_effects_are_each_groups_mean_score(cross_fitted):
    analysis, frame = analyse(cross_fitted), cross_fitted.cohort.covariates
    scores = pd.Series(cross_fitted.influence[:, 0])
    for table, groups in (
        (analysis.subgroup_effects("stage"), frame["stage"]),
        (analysis.subgroup_effects("age", [65, 50]), pd.cut(frame["age"], [0, 50, 65, 200])),
    ):
        expected = scores.groupby(groups, observed=True).agg(["mean", "sem", "size"])
        np.testing.assert_allclose(table.loc["survival_t1"][["estimate", "std_error", "rows"]], expected)
    assert list(table.loc["survival_t1"].index) == ["≤ 50", "> 50, ≤ 65", "> 65"]


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_automatic_groups_are_about_equal_and_their_labels_are_true(cross_fitted, scale):
    values = scale * (2000 + cross_fitted.cohort.covariates["marker"])
    table = changed(cross_fitted, marker=values).subgroup_effects("marker").loc["survival_t1"]
    np.testing.assert_allclose(table["rows"], 1500, rtol=0.1)
    assert table["rows"].iloc[0] == (values <= float(table.index[0].removeprefix("≤ "))).sum()


def test_a_group_that_lacks_an_arm_gets_no_number(cross_fitted):
    ward = pd.Categorical(np.where((cross_fitted.cohort.arm == 1) & (np.arange(6000) < 300), "east", "west"))
    with pytest.warns(DataWarning, match="'east'.*fewer than 5 rows"):
        table = changed(cross_fitted, ward=ward).subgroup_effects("ward").loc["survival_t1"]
    assert table["estimate"].isna().to_dict() == {"east": True, "west": False}


def test_importance_is_the_spread_of_each_covariates_own_term(cross_fitted):
    encoding, x = cross_fitted.cohort.encoding, cross_fitted.cohort.x
    sources = np.array([encoding.names[each] for each in encoding.sources])
    slopes = 0.2 * (sources == "marker") + 0.1 * (sources == "stage") * np.arange(len(sources))
    table = (
        analyse(cross_fitted, lambda x: np.outer(x @ slopes, [1, -1])).variable_importance().loc["cif_1_t1"]
    )
    expected = {name: (x @ (slopes * (sources == name))).std() for name in encoding.names}
    assert table["spread"].to_dict() == pytest.approx(expected, rel=0.08)
    assert table["share"].sum() == pytest.approx(1)


def test_the_policy_seeks_more_survival_and_less_incidence(cross_fitted):
    effect = true_effect(patients(400_000, np.random.default_rng(5)))
    table = analyse(cross_fitted).policy_value(level=0.999)
    assert covers(table, np.tile([effect.clip(0).mean(), (-effect).clip(0).mean()], 2)).all()
    assert (table["lower"] > 0).all()
    np.testing.assert_allclose(table.loc["cif_1_t1"], table.loc["survival_t1"])
    assert (analyse(replace(cross_fitted, effects=-cross_fitted.effects)).policy_value()["upper"] < 0).all()


@pytest.mark.parametrize("estimand", ["survival_t1", "cif_1_t1"])
def test_the_rule_finds_the_true_threshold_and_says_it_plainly(cross_fitted, estimand):
    rule = analyse(cross_fitted).treatment_rule(estimand, depth=1)
    spare, treat = str(rule).splitlines()
    threshold = treat.removeprefix("Treat: marker > ")
    assert spare == f"Do not treat: marker ≤ {threshold}"
    assert abs(float(threshold)) < 0.6
    assert (rule.value["lower"] > 0).all()


def test_a_rule_speaks_of_categories_and_missing_values(cross_fitted):
    helped = cross_fitted.cohort.covariates["marker"] > 0
    by_category = changed(cross_fitted, marker=pd.Categorical(np.where(helped, "high", "low")))
    assert "Treat: marker is high" in str(by_category.treatment_rule("survival_t1", 1)).replace(
        "not low", "high"
    )
    by_flag = changed(cross_fitted, marker=1.0 * helped)
    assert str(by_flag.treatment_rule("survival_t1", 1)).endswith("Treat: marker is 1")
    by_absence = changed(cross_fitted, marker=np.where(helped, np.nan, 1.0))
    assert (
        str(by_absence.treatment_rule("survival_t1", 1))
        == "Treat: marker is missing\nDo not treat: marker is known"
    )


def test_a_rule_is_judged_only_on_clusters_that_did_not_choose_it():
    cross_fitted = draw(rows=3000, clusters=np.arange(3000) % 60)
    search, cluster = RuleSearch(Population.of(cross_fitted, "all")), cross_fitted.cohort.cluster
    assert not set(cluster[search.choosing]) & set(cluster[search.judging])
    flip = np.where(np.isin(np.arange(3000), search.judging), -1, 1)[:, None, None]
    flipped = replace(cross_fitted, mean=flip * cross_fitted.mean, correction=flip * cross_fitted.correction)
    before, after = (analyse(each).treatment_rule("survival_t1") for each in (cross_fitted, flipped))
    assert str(before) == str(after)
    assert before.groups["rows"].sum() == len(search.judging)
    np.testing.assert_allclose(after.value["estimate"], -before.value["estimate"])


def test_importance_finds_the_few_that_matter_in_a_wide_table_without_trying_each_column():
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 1500))).add_prefix("gene")
    slopes, predicted = np.zeros(1500), []
    slopes[[7, 8, 900, 1499]] = 0.3, 0.1, 0.03, 0.01

    def predict(x):
        predicted.append(len(x))
        return np.outer(x[:, :1500] @ slopes, [1, -1])

    wide = draw(frame=frame.join(patients(200, np.random.default_rng(1))))
    table = variable_importance(KnownFit(wide, predict)).loc["survival_t1"]
    assert list(table.index[table["share"] > 0]) == ["gene7", "gene8", "gene900", "gene1499"]
    np.testing.assert_allclose(table["spread"][:4], slopes[slopes > 0], rtol=0.4)
    assert sum(predicted) < 25_000
