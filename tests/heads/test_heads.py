from dataclasses import replace

import numpy as np
import pytest
import torch
from quick import HEADS
from scipy.optimize import nnls
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from cutorch import InputError
from cutorch.heads import Boosted, Forest, Linear, Neural, Stack, regression
from cutorch.heads.forest import ForestFit, little_bags, trees_of
from cutorch.heads.neural import SharedTrunk
from cutorch.heads.regression import Regression
from cutorch.heads.stack import as_head
from cutorch.networks.stage import Stage


def problem_of(signal, rows=1500, noise=0.5, seed=0):
    random = np.random.default_rng(seed)
    x = random.normal(size=(rows, 5)).astype(np.float32)
    truth = signal(x.T.astype(float))[:, None]
    target = truth + noise * random.normal(size=(rows, 1))
    return Regression(x, target, random.uniform(0.5, 2, rows), 0 * truth, np.arange(rows) % 3, 3), truth


def test_the_unpenalised_linear_head_is_weighted_least_squares():
    problem, _ = problem_of(lambda x: x[0] - x[1])
    held = problem.fold == 0
    expected = LinearRegression().fit(
        problem.x[~held].astype(float), problem.target[~held], problem.weight[~held]
    )
    for head in (Linear(penalty=0), make_pipeline(StandardScaler(), LinearRegression())):
        actual = problem.out_of_fold(as_head(head).fit(problem, Stage(0)))
        assert actual[held] == pytest.approx(expected.predict(problem.x[held]), abs=1e-4)


def test_the_linear_head_is_unmoved_by_a_covariate_that_repeats_another():
    problem, _ = problem_of(lambda x: x[0] - 0.1 * x[1])
    wider = [np.hstack([problem.x, extra]) for extra in (0 * problem.x[:, :2], -problem.x[:, :2])]
    plain, repeated = (
        each.out_of_fold(Linear().fit(each, Stage(0))) for each in (replace(problem, x=x) for x in wider)
    )
    assert repeated == pytest.approx(plain, abs=0.02)


@pytest.mark.parametrize(
    ("head", "signal"),
    [
        ("linear", lambda x: x[0] - x[1]),
        ("neural", lambda x: x[0] * x[1]),
        ("boosted", lambda x: 2.0 * (x[0] > 0.3)),
        (Forest(trees=60), lambda x: 2.0 * (x[0] > 0.3)),
    ],
)
def test_each_head_learns_the_shape_that_it_is_for(head, signal):
    problem, truth = problem_of(signal)
    assert (
        np.mean((problem.out_of_fold(as_head(head).fit(problem, Stage(0))) - truth) ** 2) < 0.15 * truth.var()
    )


@pytest.mark.parametrize("name", [name for name in HEADS if name != "stack"])
def test_no_head_predicts_a_row_from_its_own_target(name):
    problem, _ = problem_of(lambda x: x[0], rows=300)
    held = problem.fold == 0
    changed = replace(problem, target=problem.target + 50 * held[:, None])
    before, after = (
        each.out_of_fold(as_head(HEADS[name]).fit(each, Stage(0))) for each in (problem, changed)
    )
    assert np.array_equal(before[held], after[held]) and not np.allclose(before[~held], after[~held])


@pytest.mark.parametrize("name", HEADS)
def test_heads_follow_the_weights_and_the_unit(name):
    problem, _ = problem_of(lambda x: 1.0 + 0 * x[0], rows=600, noise=0.1)
    junk = np.arange(600) % 5 == 0
    problem = replace(problem, target=problem.target + 9 * junk[:, None], weight=np.where(junk, 1e-4, 1))
    small, large = (
        as_head(HEADS[name]).fit(each, Stage(0)).predict(each.x, each.plugin, None)
        for each in (problem, replace(problem, target=1024 * problem.target, weight=8 * problem.weight))
    )
    assert small.mean() == pytest.approx(1, abs=0.03) and large == pytest.approx(1024 * small, rel=1e-4)


def test_stored_trees_give_econmls_predictions_and_variances():
    problem, _ = problem_of(lambda x: x[0], rows=400)
    forest = Forest(trees=120).grow(problem, 0, seed=0)
    point, variance = forest.predict_and_var(problem.x)
    trees = trees_of(forest)
    assert ForestFit([[trees]]).predict(problem.x, problem.plugin, 0) == pytest.approx(point, rel=1e-9)
    assert little_bags(trees.leaves(torch.tensor(problem.x).double()).numpy()) == pytest.approx(
        variance[:, 0, 0], rel=1e-6
    )


def test_the_papers_rule_minimises_the_cross_validated_loss_of_the_mix():
    problem, _ = problem_of(lambda x: x[0] + x[1] + 2.0 * (x[2] > 0))
    fit = Stack(["constant", "linear", Boosted(trees=60)], rule="least_squares").fit(problem, Stage(0))
    residuals = np.hstack([problem.target - problem.out_of_fold(each) for each in fit.fits])
    system = np.vstack([residuals * np.sqrt(problem.weight)[:, None], np.ones(3)])
    expected = nnls(system, np.r_[np.zeros(len(residuals)), 1])[0]
    assert fit.weights[-1, 0] == pytest.approx(expected / expected.sum(), abs=1e-4)
    assert fit.weights[-1, 0, 1:].min() > 0.1


def stacked_error(problem, truth, heads=("plugin", "constant", "linear", "boosted")):
    return np.mean(
        (Stack(heads).fit(problem, Stage(0)).predict(problem.x, problem.plugin, None) - truth) ** 2
    )


def test_the_stack_takes_a_perfect_plugin():
    problem, truth = problem_of(lambda x: np.sin(3 * x[0]))
    assert stacked_error(replace(problem, plugin=truth), truth, Stack().heads) < 1e-4 * truth.var()


@pytest.mark.parametrize("heads", [("plugin", "constant", "linear", "boosted"), ("constant", "boosted")])
def test_on_noise_the_stack_is_nearly_as_good_as_a_constant_however_bad_the_plugin(heads):
    flat = [problem_of(lambda x: 1 + 0 * x[0], seed=seed) for seed in range(30)]
    errors = [stacked_error(replace(each, plugin=each.x[:, :1]), truth, heads) for each, truth in flat]
    constant = np.mean([stacked_error(*each, ["constant"]) for each in flat])
    assert np.mean(errors) < constant + 0.5 * 0.5**2 / 1500  # Half of what one needless slope costs.


def test_the_stack_keeps_a_good_guess_whose_signal_is_too_weak_to_prove():
    """The signal is 1.5 standard errors, and a constant loses all of it."""
    size = 1.5 * 0.5 / 1500**0.5
    weak = [problem_of(lambda x: size * x[0], seed=seed) for seed in range(30)]
    assert (
        np.mean([stacked_error(replace(each, plugin=truth), truth) for each, truth in weak]) < 0.3 * size**2
    )


@pytest.mark.parametrize(
    "make",
    [
        lambda: Boosted(trees=0),
        lambda: Stack([]),
        lambda: Stack(["lasso"]),
        lambda: as_head(LinearRegression),
    ],
)
def test_a_head_that_cannot_work_is_refused_when_it_is_made(make):
    with pytest.raises(InputError):
        make()


def clustered(seed, signal=lambda x: 0 * x[0], sites=24, size=50):
    """Each site has its own level. The last two covariates describe the site, and bear on nothing."""
    problem, truth = problem_of(signal, rows=sites * size, noise=1, seed=seed)
    random, site = np.random.default_rng([seed, 1]), np.repeat(np.arange(sites), size)
    x = np.c_[problem.x[:, :3], random.normal(size=(sites, 2))[site]].astype(np.float32)
    target = problem.target + 0.5 * random.normal(size=(sites, 1))[site]
    return replace(problem, x=x, target=target, fold=site % 3, cluster=site), truth


@pytest.mark.parametrize("head", ["linear", "boosted", "neural"])
def test_counting_clusters_keeps_a_head_off_their_noise_and_on_the_signal(head):
    def error(problem, truth):
        return np.var(as_head(head).fit(problem, Stage(0)).predict(problem.x, problem.plugin, None) - truth)

    draws = [clustered(seed, lambda x: 0.4 * x[0]) for seed in range(6)]
    counted = np.mean([error(*draw) for draw in draws])
    ignored = np.mean([error(replace(problem, cluster=None), truth) for problem, truth in draws])
    assert counted < 0.7 * ignored and counted < 0.25 * 0.4**2


def test_copies_of_a_row_in_one_cluster_tell_the_lasso_no_more_than_the_row():
    problem, _ = problem_of(lambda x: 0.1 * x[0] - 0.05 * x[1], rows=400)
    rows = np.repeat(np.arange(400), 5)
    once, copied = (
        Linear().fit(each, Stage(0)) for each in (problem, replace(problem.take(rows), cluster=rows))
    )
    assert once.slopes.abs().max() > 0.03 and copied.slopes.detach().numpy() == pytest.approx(
        once.slopes.detach().numpy(), abs=1e-6
    )


def test_the_shared_trunk_gives_each_of_three_arms_its_own_slope():
    problem, _ = problem_of(lambda x: 0 * x[0], noise=0.2)
    arm, slopes = np.arange(1500) // 3 % 3, np.array([-1.0, 0.0, 2.0])
    truth = slopes[arm, None] * problem.x[:, :1]
    x = np.c_[problem.x, 2 * np.eye(3)[arm] - 1].astype(np.float32)
    problem = replace(problem, x=x, target=problem.target + truth)
    fit = SharedTrunk(Neural(), arm_columns=3).fit(problem, Stage(0))
    assert np.mean((problem.out_of_fold(fit) - truth) ** 2) < 0.02 * truth.var()


@pytest.mark.parametrize("rule", ["q", "least_squares"])
def test_copies_of_a_row_in_one_cluster_tell_the_stack_no_more_than_the_row(rule):
    problem, truth = problem_of(lambda x: 0.1 * x[0] - 0.05 * x[1], rows=400)
    problem, rows = replace(problem, plugin=0.3 * truth), np.repeat(np.arange(400), 5)
    stack, copies = Stack(["plugin", "constant", "linear"], rule), problem.take(rows)
    once, counted = (stack.fit(each, Stage(0)).weights for each in (problem, replace(copies, cluster=rows)))
    assert counted == pytest.approx(once, abs=1e-3)


def test_the_default_stack_mends_a_guess_that_none_of_its_heads_could_replace():
    problem, truth = problem_of(lambda x: np.sin(9 * x[0] * x[1]) + (x[2] > 0))
    problem = replace(problem, plugin=truth - (problem.x[:, [2]] > 0))
    assert stacked_error(problem, truth, Stack().heads) < 0.03
    assert stacked_error(problem, truth, ["plugin", "constant", "linear", "neural", "boosted"]) > 0.2


def test_chunks_change_neither_the_heads_nor_their_weights(monkeypatch):
    problem, truth = problem_of(lambda x: 0.1 * x[0] - 0.05 * x[1])
    problem, stack = replace(problem, plugin=0.5 * truth), Stack(["plugin", "constant", "linear"])
    whole = problem.out_of_fold(stack.fit(problem, Stage(0)))
    monkeypatch.setattr(regression, "CHUNK", 400)
    assert problem.out_of_fold(stack.fit(problem, Stage(0))) == pytest.approx(whole, abs=1e-4)


def test_chunks_hold_every_row_once_and_clusters_whole(monkeypatch):
    monkeypatch.setattr(regression, "CHUNK", 20)
    problem, _ = clustered(0)
    chunks = problem.chunks()
    assert len(chunks) > 4 and sorted(np.concatenate(chunks)) == list(range(1200))
    assert sum(len(set(problem.cluster[rows])) for rows in chunks) == 24


@pytest.mark.parametrize("penalty", [0, 1])
def test_a_linear_head_on_more_columns_than_rows_is_least_squares_or_finds_the_few_slopes(penalty):
    random = np.random.default_rng(0)
    x = random.normal(size=(300, 3000)).astype(np.float32)
    truth = 1 + x[:, [7]] - x[:, [2900]]
    problem = Regression(
        x, truth + random.normal(0, 0.5, (300, 1)), np.ones(300), 0 * truth, np.arange(300) % 3, 3
    )
    fitted, seen = Linear(penalty).fit(problem, Stage(0)).predict(x, truth, 0), problem.fold != 0
    if penalty:
        assert np.mean((fitted - truth)[~seen] ** 2) < 0.1
    else:
        assert fitted[seen] == pytest.approx(problem.target[seen], abs=1e-3)
