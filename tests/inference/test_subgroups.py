from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from known_truth import analyse, chance, covers, draw, patients, true_effect, with_cohort
from scipy import stats

from cutorch.core.errors import DataWarning, InputError
from cutorch.inference.heterogeneity.modifiers import effect_over_modifiers
from cutorch.inference.heterogeneity.subgroups import Subgroups, detectable_between_halves
from cutorch.inference.populations import Population
from cutorch.stats.sampling import intervals


@pytest.fixture(scope="module")
def cross_fitted():
    return draw(rows=6000)


def with_outcome(cross_fitted, outcome, **fields):
    """The hazards say 0 in both arms, and each row's outcome is this."""
    own = cross_fitted.cohort.arm[:, None] == [0, 1]
    correction = (own * outcome[:, None])[:, :, None].repeat(2, axis=2)
    return with_cohort(replace(cross_fitted, mean=0 * cross_fitted.mean, correction=correction), **fields)


def test_a_groups_arms_differ_by_its_effect(cross_fitted):
    groups = Subgroups.by(Population.of(cross_fitted, "all"), "stage")
    differences = [each.value[1] - each.value[0] for each in groups.worlds(1)]
    np.testing.assert_allclose(differences, groups.effects(1)["estimate"])


def test_with_two_large_groups_the_interaction_test_is_welchs(cross_fitted):
    scores, old = cross_fitted.influence[:, 0], cross_fitted.cohort.covariates["age"] > 60
    p_value = Subgroups.by(Population.of(cross_fitted, "all"), "age", [60]).interaction(0)
    assert p_value == pytest.approx(
        stats.ttest_ind(scores[old], scores[~old], equal_var=False).pvalue, abs=1e-3
    )
    assert Subgroups.by(Population.of(cross_fitted, "all"), "marker").interaction(0) < 1e-10


@pytest.mark.parametrize("design", ["rows", "groups within clusters", "clusters within groups"])
def test_the_interaction_test_holds_its_level(design):
    base, random = draw(rows=720, confounding=0), np.random.default_rng(0)
    cluster = np.arange(720) // 20
    group = cluster % 3 if design == "clusters within groups" else np.arange(720) % 3
    groups, p_values = {each: np.flatnonzero(group == each) for each in range(3)}, []
    for _ in range(400):
        shared = random.normal(size=(36, 3))[cluster, group] * base.cohort.arm * (design != "rows")
        drawn = with_outcome(
            base, shared + random.normal(size=720), cluster=None if design == "rows" else cluster
        )
        p_values.append(Subgroups(Population.of(drawn, "all"), groups).interaction(0))
    assert 0.1 < np.mean(np.array(p_values) < 0.2) < 0.26


def test_groups_with_hardly_any_events_still_cover():
    """Each has about 70 treated rows, with a risk of 2.5% against the controls' 1.5%."""
    base, random = draw(rows=60_000, propensity=np.full(60_000, 0.18)), np.random.default_rng(1)
    died = random.random(60_000) < np.where(base.cohort.arm, 0.025, 0.015)
    rare = with_outcome(base, 1.0 * died, time=np.where(died, 0.5, 2), cause=1 * died)
    groups = Subgroups(
        Population.of(rare, "all"), {each: np.arange(each, 60_000, 150) for each in range(150)}
    )
    table = intervals(groups.effects(1), 0.95)
    eventless = [not (died & (base.cohort.arm == 1))[rows].any() for rows in groups.groups.values()]
    assert sum(eventless) > 10
    assert covers(table, 0.01)[eventless].all()
    assert covers(table, 0.01).mean() > 0.94
    with pytest.warns(DataWarning, match="fewer than 5 events"):
        groups.warn_if_thin("site")


def test_an_arm_with_no_event_gets_the_rule_of_three_everywhere():
    base = draw(rows=400, confounding=0)
    nothing = with_outcome(base, np.zeros(400), time=np.full(400, 2.0), cause=np.zeros(400, int))
    analysis, bound = analyse(nothing), 3.689 * np.linalg.norm(1 / np.bincount(base.cohort.arm))
    for table in (analysis.average_effects(), analysis.unadjusted_effects()):
        np.testing.assert_allclose(table["upper"], bound, rtol=1e-3)
    for table in (
        analysis.quantile_effects(),
        analysis.policy_value(),
        analysis.treatment_rule("cif_1_t1").groups,
        analysis.best_linear_projection("stage"),
        analysis.adjusted_curves().xs(("effect", 1.0), level=("world", "time")),
    ):
        assert (table["std_error"] > 0.9 * bound / 1.96).all()


def test_within_one_cluster_the_rows_are_the_units():
    frame = patients(2000, np.random.default_rng(0)).assign(site=np.arange(2000) % 10 + 101)
    cross_fitted = draw(frame=frame, clusters="site")
    table = analyse(cross_fitted).subgroup_effects("Site").loc["survival_t1"]
    expected = pd.Series(cross_fitted.influence[:, 0]).groupby(frame["site"]).agg(["mean", "sem"])
    assert list(table.index) == [str(each) for each in expected.index]
    np.testing.assert_allclose(table[["estimate", "std_error"]], expected)


def test_cut_points_for_a_category_are_not_ignored_in_silence(cross_fitted):
    with pytest.warns(DataWarning, match=r"bins=\[2\] is not used"):
        analyse(cross_fitted).subgroup_effects("stage", [2])


def test_the_band_over_a_modifier_holds_the_whole_curve():
    frame, hits = patients(1500, np.random.default_rng(0)), []
    base, random = draw(frame=frame, confounding=0), np.random.default_rng(1)
    for _ in range(100):
        outcome = base.cohort.arm * 0.3 * np.sin(frame["marker"].to_numpy()) + random.normal(size=1500)
        band = effect_over_modifiers(Population.of(with_outcome(base, outcome), "all"), 0, ["marker"], 0.8)
        hits.append(covers(band, 0.3 * np.sin(band.index.get_level_values("marker"))).all())
    assert np.mean(hits) == pytest.approx(0.8, abs=0.12)


def test_a_second_modifier_splits_the_curve_into_groups(cross_fitted):
    population = Population.of(cross_fitted, "all")
    table = effect_over_modifiers(population, 0, ["stage", "marker"], 0.9999)
    assert list(table.index.unique("group")) == ["I", "II", "III"]
    ages = pd.DataFrame({"age": stats.norm.ppf(np.arange(0.005, 1, 0.01), 60, 10)})
    truth = [true_effect(ages.assign(marker=each)).mean() for each in table.index.get_level_values("marker")]
    assert covers(table, truth).all()
    assert ((table["predicted"] - truth).abs() < table["std_error"] / 2).all()
    by_stage = effect_over_modifiers(population, 0, ["stage"], 0.95)
    np.testing.assert_allclose(
        by_stage["upper"], analyse(cross_fitted).subgroup_effects("stage")["upper"][:3]
    )


def test_groups_may_be_given_as_values_which_are_matched_by_index():
    frame = patients(600, np.random.default_rng(0)).rename(index="p{}".format)
    model = analyse(draw(frame=frame))
    shuffled = pd.concat([frame, frame.head(3).rename(index="dropped {}".format)]).sample(
        frac=1, random_state=0
    )
    for name in ("age", "stage"):
        pd.testing.assert_frame_equal(model.subgroup_effects(shuffled[name]), model.subgroup_effects(name))
    for mask in (shuffled["age"] > 60, (frame["age"] > 60).to_numpy(), list(frame["age"] > 60)):
        table = model.subgroup_effects(mask)
        assert list(table.loc["survival_t1"].index) == ["False", "True"]
        np.testing.assert_array_equal(table, model.subgroup_effects("age", [60]))
    for wrong in (frame["age"][1:], frame["age"].reset_index(drop=True), shuffled["age"].to_numpy()):
        with pytest.raises(InputError, match="not the 600 that were analysed"):
            model.subgroup_effects(wrong)
    with pytest.raises(InputError, match="2 columns"):
        model.subgroup_effects(frame[["age", "stage"]])


def test_groups_that_are_made_from_the_outcome_are_refused(cross_fitted):
    model, cohort = analyse(cross_fitted), cross_fitted.cohort
    named = cohort.covariates["age"].rename(cohort.coding.time) > 60
    for values in (named, cohort.time > 0.5, cohort.cause == 1, cohort.time, cohort.arm):
        for question in (model.subgroup_effects, model.best_linear_projection):
            with pytest.raises(InputError, match="part of the outcome"):
                question(values)


def test_no_group_of_under_five_patients_is_shown():
    frame = patients(600, np.random.default_rng(0)).assign(doses=np.arange(600.0) % 2)
    frame.loc[:2, "stage"], frame.loc[0, "doses"] = "Keeper", 31337.0
    model = analyse(draw(frame=frame))
    for column, groups in (("stage", ["I", "II", "III"]), (frame["doses"].copy(), ["0", "1"])):
        with pytest.warns(DataWarning, match="not shown") as said:
            table = model.subgroup_effects(column)
        assert list(table.index.unique("group")) == groups
        assert not any(word in str(each.message) for each in said for word in ("Keeper", "31337"))
    assert "Keeper" not in model.diagnostics().balance.to_string()


@pytest.mark.parametrize("clusters", [None, np.arange(900) % 30])
@pytest.mark.parametrize("target", ["all", "overlap"])
def test_a_subgroups_curves_are_those_of_a_cohort_of_its_own(clusters, target):
    whole = draw(rows=900, clusters=clusters, weights=1 + np.arange(900) % 4)
    mask = whole.cohort.covariates["marker"] > 0

    def cut(holder):
        arrays = {name: each for name, each in vars(holder).items() if isinstance(each, np.ndarray)}
        return replace(holder, **{name: each[mask] for name, each in arrays.items() if name != "times"})

    alone = with_cohort(
        replace(cut(whole), cohort=cut(whole.cohort)), covariates=whole.cohort.covariates[mask]
    )
    model = analyse(whole)
    curves = model.adjusted_curves(subgroup=mask[::-1], target=target)
    expected = analyse(alone).adjusted_curves(target=target)
    np.testing.assert_allclose(curves.iloc[:, :2], expected.iloc[:, :2])
    np.testing.assert_allclose(curves, expected, atol=0.003)  # A subgroup's band is Student's.
    at_horizon = model.subgroup_effects(mask, target=target).loc["survival_t1", "True"]
    np.testing.assert_allclose(curves.loc["survival", "effect", 1.0].iloc[:2], at_horizon.iloc[:2])


def test_a_subgroup_has_no_curve_where_nobody_of_it_is_followed(cross_fitted):
    cohort, old = cross_fitted.cohort, cross_fitted.cohort.covariates["age"] > 70
    lost = old & (cohort.arm == 1) & (cohort.time > 0.4)
    short = with_cohort(
        cross_fitted, time=np.where(lost, 0.4, cohort.time), cause=cohort.cause * ~lost.to_numpy()
    )
    with pytest.warns(DataWarning, match="part of its curves is NaN"):
        curves = analyse(short).adjusted_curves(subgroup=old).xs("survival")["estimate"].unstack(0)
    assert curves["control"].notna().all() and curves.loc[:0.5].notna().all(axis=None)
    assert curves.loc[0.6:, ["treated", "effect"]].isna().all(axis=None)


def test_a_subgroup_must_be_a_mask_with_rows_of_every_arm(cross_fitted):
    model, age = analyse(cross_fitted), cross_fitted.cohort.covariates["age"]
    for wrong in ("age", age, (age > 60).astype("boolean").mask(age > 80), True):
        with pytest.raises(InputError, match="True or False for every row"):
            model.adjusted_curves(subgroup=wrong)
    with pytest.raises(InputError, match="arms have 0, 0 rows"):
        model.adjusted_curves(subgroup=age > 200)


@pytest.mark.parametrize("sizes", [(300, 300), (100, 500), (100, 200, 150, 150)])
def test_the_detectable_difference_is_found_four_times_in_five(sizes):
    base, random = draw(rows=600, confounding=0), np.random.default_rng(0)
    groups = dict(enumerate(np.split(np.arange(600), np.cumsum(sizes)[:-1])))
    first = np.arange(600) < sum(sizes[: len(sizes) // 2])

    def population(difference):
        drawn = with_outcome(base, random.normal(size=600))
        return Population.of(replace(drawn, mean=difference * first[:, None, None] * [[0, 0], [1, 1]]), "all")

    least = np.mean([Subgroups(population(0), groups).detectable(0) for _ in range(20)])
    power = np.mean([Subgroups(population(least), groups).interaction(0) < 0.05 for _ in range(300)])
    assert 0.71 < power < 0.89
    if sizes == (300, 300):
        halves = np.mean([detectable_between_halves(population(0), 0) for _ in range(20)])
        assert halves == pytest.approx(least, rel=0.04)


def test_propensities_are_each_rows_own(cross_fitted):
    table = analyse(cross_fitted).propensities()
    np.testing.assert_allclose(table["treated"], chance(cross_fitted.cohort.covariates))
    np.testing.assert_allclose(table["control"], 1 - table["treated"])
