from dataclasses import replace

import numpy as np
import pytest
from known_truth import analyse, chances, covers, draw, patients, survival
from scipy import stats

from cutorch.core.errors import InputError
from cutorch.inference.average.effects import Averages, Means, averages
from cutorch.inference.populations import Population

EVERYONE = patients(200_000, np.random.default_rng(99))
TRUTH = survival(EVERYONE, arms=3)


@pytest.fixture(scope="module")
def large():
    return draw(rows=30_000, arms=3)


@pytest.fixture(scope="module")
def analysis(large):
    return analyse(large)


@pytest.mark.parametrize("target", ["all", "overlap", "A", "C"])
def test_each_population_gets_its_own_means_even_with_wrong_hazards(large, target):
    own = (large.cohort.arm[:, None] == np.arange(3))[:, :, None]
    wrong = replace(large, mean=0.5 * large.mean, correction=large.correction + own * 0.5 * large.mean)
    chance = chances(EVERYONE)
    tilt = {"all": None, "overlap": 1 / (1 / chance).sum(1), "A": chance[:, 0], "C": chance[:, 2]}[target]
    means = averages(Population.of(wrong, target)).means(0.9999).loc["survival_t1"]
    assert list(means.index) == ["A", "B", "C"]
    assert covers(means, np.average(TRUTH, 0, tilt)).all()


def test_any_arm_may_be_the_reference(large, analysis):
    table = analysis.average_effects(reference="c")
    assert list(table.index[:2]) == ["survival_t1_A_vs_C", "survival_t1_B_vs_C"]
    scores = large.levels[:, :2, 0] - large.levels[:, 2:, 0]
    np.testing.assert_allclose(table["estimate"][:2], scores.mean(0))
    np.testing.assert_allclose(table["std_error"][:2], stats.sem(scores))
    assert list(analysis.average_effects().index) == [each.name for each in large.targets]
    with pytest.raises(InputError, match=r"reference is 'treated'\. Choose from 'A', 'B', 'C'"):
        analysis.average_effects(reference="treated")


@pytest.mark.parametrize(("arms", "critical"), [(2, 1.96), (3, 2.21), (4, 2.35), (10, 2.69)])
def test_equal_arms_get_dunnetts_critical_values(arms, critical):
    labels = tuple(map(str, range(arms)))
    means = Means("rmst_t1", labels, True, 1, np.zeros(arms), np.eye(arms), np.inf)
    table = Averages((means,), labels).effects(0.95)
    np.testing.assert_allclose(table["upper"] / table["std_error"], critical, atol=0.04)


def test_curves_pass_through_the_averages(analysis):
    curves = analysis.adjusted_curves(target="overlap").xs(1.0, level="time").loc["cif_1"]
    assert list(curves.index) == ["A", "B", "C", "B_vs_A", "C_vs_A"]
    effects = analysis.average_effects("overlap").iloc[2:]
    np.testing.assert_allclose(curves[["estimate", "std_error"]][3:], effects[["estimate", "std_error"]])
    assert (curves["upper"].to_numpy()[3:] > effects["upper"]).all()


def test_each_contrast_has_its_own_heterogeneity(analysis):
    assert covers(analysis.heterogeneity_test(level=0.9999), 1).all()
    slopes = analysis.best_linear_projection("marker").xs("marker", level="term")
    assert list(np.sign(slopes["lower"] + slopes["upper"])) == [1, -1, -1, 1]
    groups = analysis.subgroup_effects("marker", [0], level=0.9999).loc["survival_t1_C_vs_A"]
    effect, high = TRUTH[:, 2] - TRUTH[:, 0], EVERYONE["marker"] > 0
    assert covers(groups, [effect[~high].mean(), effect[high].mean()]).all()


@pytest.mark.parametrize("estimand", ["survival_t1", "cif_1_t1"])
def test_the_value_of_giving_each_patient_the_best_arm(analysis, estimand):
    table = analysis.policy_value(level=0.9999).loc[estimand]
    assert list(table.index) == ["A", "B", "C"]
    assert covers(table, TRUTH.max(1).mean() - TRUTH.mean(0)).all()
    np.testing.assert_allclose(table["share"], np.bincount(TRUTH.argmax(1)) / len(TRUTH), atol=0.015)
    best = TRUTH.max(1).mean()
    np.testing.assert_allclose(table["value"], best if estimand == "survival_t1" else 1 - best, atol=0.02)


def test_a_rule_chooses_among_the_arms(analysis):
    rule = analysis.treatment_rule("cif_1_t1")
    lines = str(rule).splitlines()
    assert lines[0].startswith("Give C: marker ≤ ")
    assert lines[-1].startswith("Give B: marker > ")
    assert (rule.groups["arm"] != rule.groups["versus"]).all()
    assert (rule.groups["upper"].iloc[[0, -1]] < 0).all()
    assert (rule.value["estimate"] > 0.6 * (TRUTH.max(1).mean() - TRUTH.mean(0))).all()
    with pytest.raises(InputError, match="Choose from survival_t1, cif_1_t1"):
        analysis.treatment_rule("cif_1_t1_B_vs_A")


def test_bounds_under_confounding_are_refused(analysis):
    with pytest.raises(InputError, match="defined for one contrast"):
        analysis.confounding_bounds()
