from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from known_truth import analyse, chance, draw, patients, survival, with_coding
from quick import ROLES, UNBALANCED, quick

from cutorch.core.errors import DataWarning, InputError
from cutorch.core.estimands import SEPARABLE
from cutorch.inference import surrogates
from cutorch.inference.sensitivity import confounding, dropout

ESTIMATE = ["estimate", "lower", "upper"]


@pytest.fixture(scope="module")
def cross_fitted():
    return draw(rows=6000, frame=patients(6000, np.random.default_rng(3)).eval("marker = marker + 0.7"))


@pytest.fixture(scope="module")
def analysis(cross_fitted):
    return analyse(cross_fitted)


def test_the_bounds_are_doublemls():
    """Recorded from DoubleMLIRM 0.11.4, given these nuisances as external predictions, at level=0.975.

    It divides the variance by n, not n − 1.
    """
    row = analyse(draw(rows=2000)).confounding_bounds(0.05, 0.02).iloc[0]
    np.testing.assert_allclose(row[["lower_bound", "upper_bound"]], [-0.06942627, -0.00807119], atol=1e-8)
    np.testing.assert_allclose(row[["lower", "upper"]], [-0.11158451, 0.03409139], atol=2e-5)
    assert row["robustness"] == pytest.approx(0.03954286, abs=1e-6)


def test_no_confounder_gives_the_averages_in_subgroups_too():
    weights = np.random.default_rng(0).uniform(0.5, 2, 2000)
    analysis = analyse(draw(rows=2000, weights=weights, clusters=np.arange(2000) % 25))
    np.testing.assert_allclose(
        analysis.confounding_bounds(0, 0)[ESTIMATE], analysis.average_effects()[ESTIMATE]
    )
    pd.testing.assert_frame_equal(
        analysis.confounding_bounds(0, 0, subgroups="age", bins=[60])[ESTIMATE],
        analysis.subgroup_effects("age", [60])[ESTIMATE],
    )


def test_the_robustness_values_and_multiples_are_where_the_finding_ends(analysis):
    row = analysis.confounding_bounds(benchmark="age").iloc[0]
    for column, end in (("", "lower_bound"), ("_interval", "lower")):
        share, times = row["robustness" + column], row["times" + column]
        assert share > 0.05
        assert analysis.confounding_bounds(share, share)[end].iloc[0] == pytest.approx(0, abs=1e-9)
        assert analysis.confounding_bounds(benchmark={"age": times})[end].iloc[0] == pytest.approx(
            0, abs=1e-9
        )
    assert analysis.confounding_bounds(benchmark={"age": 1000})["lower"].iloc[0] == -np.inf


@pytest.mark.parametrize("most_features", [150, 2])
def test_a_benchmark_is_what_the_true_law_loses_without_that_covariate(
    cross_fitted, most_features, monkeypatch
):
    monkeypatch.setattr(surrogates, "MOST_FEATURES", most_features)
    frame = cross_fitted.cohort.covariates[:1500]
    worlds = [frame.assign(age=each) for each in np.quantile(frame["age"], np.arange(0.005, 1, 0.01))]
    treated, alive = (
        np.array([chance(each) for each in worlds]),
        np.array([survival(each) for each in worlds]),
    )
    joint = np.stack([1 - treated, treated], -1)
    short = (joint * alive).sum(0) / joint.sum(0)
    outcome = (joint * (alive - short) ** 2).sum() / (joint * alive * (1 - alive)).sum()
    treatment = 1 - (1 / joint.mean(0)).sum(-1).mean() / (1 / joint).sum(-1).mean()
    row = analyse(cross_fitted).confounding_bounds(benchmark="age").iloc[0]
    np.testing.assert_allclose(row[["outcome", "treatment"]], [outcome, treatment], rtol=0.15)


def test_a_covariate_that_does_not_confound_is_the_weakest_benchmark(cross_fitted):
    marker, age, stage = found = confounding.strongest_benchmarks(cross_fitted, 0, 0.95)
    assert [each["covariates"] for each in found] == [["marker"], ["age"], ["stage"]]
    assert marker["times"] < age["times"] < stage["times"] / 100


PROXIES = {
    "a near copy": lambda marker, noise: {"copy": marker + 0.2 * noise[0]},
    "its own bands": lambda marker, noise: {
        "band": np.array(list("abcde"))[pd.qcut(marker, 5, labels=False)]
    },
    "two parts of it": lambda marker, noise: {"left": marker / 2 + noise[0], "right": marker / 2 - noise[0]},
    "many weak measures": lambda marker, noise: {f"m{k}": marker + 2 * each for k, each in enumerate(noise)},
}


@pytest.mark.parametrize("kind", PROXIES)
def test_proxies_do_not_hide_the_strongest_confounder(cross_fitted, kind):
    frame, noise = cross_fitted.cohort.covariates, np.random.default_rng(0).normal(size=(12, 6000))
    hidden = draw(frame=frame.assign(**PROXIES[kind](frame["marker"], noise)))
    plain, found = (confounding.strongest_benchmarks(each, 0, 0.95)[0] for each in (cross_fitted, hidden))
    assert "marker" in found["covariates"] and "age" not in found["covariates"]
    assert found["times"] < 1.5 * plain["times"]
    with pytest.warns(DataWarning, match="'marker' is correlated with"):
        alone = analyse(hidden).confounding_bounds(benchmark="marker")
    assert alone["times"].iloc[0] > found["times"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"outcome": 5}, "outcome is 5"),
        ({"treatment": 1}, "treatment is 1"),
        ({"benchmark": "age", "outcome": 0.1}, "cannot be given too"),
        ({"benchmark": {"age": 1, "marker": 2}}, "one multiple"),
        ({"benchmark": "height"}, "height"),
        ({"bins": [60]}, "Give subgroups too"),
        ({"target": "overlap"}, "only for 'all'"),
    ],
)
def test_a_confounder_that_cannot_be_is_refused(analysis, arguments, message):
    with pytest.raises(InputError, match=message):
        analysis.confounding_bounds(**arguments)


def test_designs_that_the_mathematics_does_not_cover_are_refused_by_name(cross_fitted):
    stopped = analyse(with_coding(cross_fitted, deviation="stop"))
    parts = [
        replace(each, estimand=replace(each.estimand, worlds=SEPARABLE["direct"]))
        for each in cross_fitted.targets
    ]
    separable = analyse(replace(cross_fitted, targets=tuple(parts)))
    for analysis, name in ((stopped, "per-protocol"), (separable, "separable")):
        for question in (
            analysis.confounding_bounds,
            analysis.tipping_point,
            partial(analysis.under_dropout, 2),
        ):
            with pytest.raises(InputError, match=name):
                question()
    with pytest.warns(DataWarning, match="cif_1_t1 are left out"):
        table = analyse(
            replace(cross_fitted, targets=(cross_fitted.targets[0], parts[1]))
        ).confounding_bounds()
    assert list(table.index) == ["survival_t1"]


@pytest.fixture(scope="module")
def censored():
    """Constant hazards: 0.3 or, if treated, 0.2 of cause 1; 0.1 of cause 2; and 0.3 of censoring."""
    random = np.random.default_rng(0)
    arm = random.integers(2, size=8000)
    times = random.exponential(1 / np.c_[0.3 + 0 * arm, 0.3 - 0.1 * arm, 0.1 + 0 * arm])
    frame = pd.DataFrame({"time": times.min(1), "event": times.argmin(1), "x": random.normal(size=8000)})
    frame["treatment"] = np.array(["placebo", "drug"])[arm]
    return quick(3, estimands=["survival", "cif_1"], head="constant").fit(frame, **ROLES, treated="drug")


def true_survival(first, delta):
    """At 3, if cause 1 is `delta` times as fast after a censoring."""
    followed, lost = first + 0.1 + 0.3, first * delta + 0.1
    return np.exp(-3 * followed) + 0.3 * (np.exp(-3 * lost) - np.exp(-3 * followed)) / (followed - lost)


def test_a_delta_on_all_causes_is_warned_of_since_it_cancels(censored):
    for question in (censored.tipping_point, partial(censored.under_dropout, 3)):
        with pytest.warns(DataWarning, match=r"cancel in 'cif_1_t3'.*causes=\['1'\]"):
            question()


@UNBALANCED
@pytest.mark.parametrize(("arm", "deltas"), [("drug", (1, 4)), ("control", (4, 1)), (None, (4, 4))])
def test_dropout_moves_the_effect_as_the_closed_form_does(censored, arm, deltas):
    truth = true_survival(0.2, deltas[1]) - true_survival(0.3, deltas[0])
    shift = censored.under_dropout(4, arm, causes=[1]) - censored.average_effects()
    plain = true_survival(0.2, 1) - true_survival(0.3, 1)
    assert shift["estimate"]["survival_t3"] == pytest.approx(truth - plain, abs=0.015)


def test_a_delta_of_1_is_the_usual_answer_and_is_approached_smoothly(censored):
    plain = censored.average_effects("overlap", 0.9)
    pd.testing.assert_frame_equal(censored.under_dropout(1, target="overlap", level=0.9), plain)
    pd.testing.assert_frame_equal(
        censored.under_dropout(1.0001, causes=[1, 2], target="overlap", level=0.9), plain, atol=5e-5
    )


def test_at_the_tipping_point_the_finding_ends(censored):
    table = censored.tipping_point(causes="1").loc["survival_t3"]
    assert table["delta_estimate"]["control"] < table["delta"]["control"] < 1 < table["delta"]["treated"]
    for arm, row in table.iterrows():
        for column, end in (("delta", "lower"), ("delta_estimate", "estimate")):
            assert censored.under_dropout(row[column], arm, "1")[end].iloc[0] == pytest.approx(0, abs=1e-4)


def test_a_finding_that_is_none_tips_at_1_and_one_that_no_delta_undoes_at_nan():
    index = pd.MultiIndex.from_product(
        [["weak", "strong"], ["treated"], [0.1, 1, 10]], names=["estimand", "arm", "delta"]
    )
    estimate = pd.Series([-3.0, -1, 1, 9, 8, 7], index)
    table = dropout.tipping_points(
        pd.DataFrame({"estimate": estimate, "lower": estimate - 2, "upper": estimate + 2})
    )
    np.testing.assert_allclose(table, [[1, 10**0.5], [np.nan, np.nan]])


def test_a_sample_of_the_rows_gives_nearly_the_same_curve(censored):
    whole, sampled = (
        dropout.effects_by_delta(censored._scored, "all", 0.95, deltas=[0.2, 5], most_rows=rows)
        for rows in (8000, 3000)
    )
    np.testing.assert_allclose(sampled["estimate"], whole["estimate"], atol=0.012)
    np.testing.assert_allclose(sampled["std_error"], whole["std_error"], rtol=0.1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"delta": 0}, "delta is 0"),
        ({"delta": np.nan}, "delta is nan"),
        ({"delta": 2, "arm": "B"}, "'placebo', 'drug', 'control', 'treated'"),
        ({"delta": 2, "causes": [3]}, "cause is 3"),
        ({"delta": 2, "causes": []}, "Choose from '1', '2'"),
    ],
)
def test_a_dropout_that_cannot_be_is_refused(censored, arguments, message):
    with pytest.raises(InputError, match=message):
        censored.under_dropout(**arguments)


@pytest.mark.parametrize(("outcome", "treatment"), [(0.3, 0.01), (0.02, 0.05), (1, 1)])
def test_a_multiple_has_the_strength_asked_for_even_once_it_explains_all_of_the_outcome(outcome, treatment):
    times = confounding.multiple(0.3, outcome, treatment)
    assert confounding.strength(times * outcome, times * treatment) == pytest.approx(0.3)
