from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
import torch
from quick import HEADS, ROLES, UNBALANCED, quick
from scipy.optimize import minimize
from sklearn.linear_model import Ridge
from sklearn.neighbors import KNeighborsRegressor

from cutorch import CrossFit, DataWarning, InputError
from cutorch.core.estimands import choose_estimands, targets_of
from cutorch.heads import Linear, Neural, Plugin
from cutorch.heads.neural import SharedTrunk
from cutorch.heads.regression import FittedHead
from cutorch.learners.adding_up import add_up
from cutorch.learners.meta_learners import LEARNERS, Patients, Sample, arm_means, fit_learner
from cutorch.learners.transformed import TWO_ARMS, Rows
from cutorch.networks.stage import Stage
from cutorch.nuisance import HazardNetwork

pytestmark = UNBALANCED

MEANS, CHANCE = np.array([[1.0, 3.0], [2.0, 1.5], [-1.0, 4.0]]), np.array([0.2, 0.5, 0.9])


def population():
    """Three kinds of patient, with every arm and outcome in its exact proportion in each of two folds."""
    kind, arm, noise, fold = np.array(list(product(range(3), range(2), (-1, 2), range(2)))).T
    weight = np.where(arm, CHANCE[kind], 1 - CHANCE[kind]) * np.where(noise < 0, 2, 1)
    y, mean = MEANS[kind, arm] + noise * (1 + arm), MEANS[kind][..., None]
    chance = np.c_[1 - CHANCE, CHANCE][kind]
    rows = Rows(y[:, None], arm, chance, mean)
    patients = Patients(np.eye(3, dtype=np.float32)[kind], mean, chance)
    return Sample(patients, rows, weight, fold, 2), np.diff(MEANS)[kind]


class Saturated(FittedHead):
    """The weighted mean of the target in each cell of the covariates."""

    def fit(self, problem, run):
        self = Saturated()
        self.problem = problem
        return self

    def forward(self, x, plugin, fold=None):
        weight = (x.numpy()[:, None] == self.problem.x).all(-1) * self.problem.weight
        return torch.from_numpy(weight @ self.problem.target / weight.sum(1, keepdims=True))


@pytest.mark.parametrize("learner", LEARNERS)
def test_with_true_nuisances_and_a_saturated_head_each_learner_is_exact(learner):
    sample, truth = population()
    fitted = fit_learner(learner, Plugin() if learner == "plugin" else Saturated(), sample, Stage(0))
    assert fitted.predict(sample.patients) == pytest.approx(truth, abs=1e-12)


def test_the_papers_printed_ra_row_fails_that_test(monkeypatch):
    monkeypatch.setitem(TWO_ARMS, "ra", lambda d: (d.sign * d.residual, 1.0))
    sample, truth = population()
    assert fit_learner("ra", Saturated(), sample, Stage(0)).predict(sample.patients) == pytest.approx(
        0 * truth
    )


@pytest.mark.parametrize(
    ("learner", "head", "tolerance"),
    [("r", Linear(penalty=0), 1e-6), ("mt", SharedTrunk(Neural(steps=300, penalty=0)), 0.15)],
)
def test_built_in_heads_can_saturate_too(learner, head, tolerance):
    sample, truth = population()
    assert fit_learner(learner, head, sample, Stage(0)).predict(sample.patients) == pytest.approx(
        truth, abs=tolerance
    )


@pytest.mark.parametrize("learner", LEARNERS)
def test_every_combination_runs_or_is_refused_by_name(quick_model, small_draw, learner):
    for cut, (name, head) in product(("aipcw", "bj", "ipcw1", "ipcw2"), [*HEADS.items(), ("Ridge", Ridge())]):
        own = {"mt": "neural", "causal_forest": "forest", "plugin": "plugin"}.get(learner, name)
        if own != name or (learner == "if" and cut != "aipcw") or (learner, name) == ("s", "constant"):
            with pytest.raises(InputError, match=f"Learner '{learner}'"):
                quick(cut=cut, learner=learner, head=head).fit(None, **ROLES)
        else:
            model = quick_model.refit(cut=cut, learner=learner, head=head)
            effects, new = (
                each.to_numpy() for each in (model.out_of_fold_effects(), model.predict(small_draw.X[:5]))
            )
            assert effects.shape == (400, 4) and np.isfinite(effects).all() and np.isfinite(new).all()


def test_ipcw_with_a_separable_effect_is_refused_before_training(small_draw):
    endless = HazardNetwork(steps=10**7)
    with pytest.raises(InputError, match="no form for cif_1_direct"):
        quick(cut="ipcw", estimands="cif_1_direct", hazards=endless).fit(small_draw.frame, **ROLES)


def test_a_regressor_without_weights_serves_only_learners_without_weights(quick_model):
    with pytest.raises(InputError, match="sample_weight"):
        quick_model.refit(head=KNeighborsRegressor())
    assert (
        quick_model.refit(learner="aiptw", head=KNeighborsRegressor()).out_of_fold_effects().std().min() > 0
    )


def test_if_and_aiptw_coincide_until_the_arm_means_come_from_a_second_split(quick_model, small_draw):
    def both(model):
        return [model.refit(learner=each, head="linear").predict(small_draw.X) for each in ("if", "aiptw")]

    first, same = both(quick_model)
    crossfit = CrossFit(folds=2, repeats=1, arm_means="regression")
    second = quick([2, 4], estimands=["rmst", "cif_1"], propensity=None, crossfit=crossfit)
    kept, moved = both(second.fit(small_draw.frame, **ROLES))
    assert first.equals(same) and first.equals(kept) and not first.equals(moved)
    assert second.average_effects().equals(quick_model.average_effects())


def test_the_second_split_estimates_each_arms_mean_without_the_rows_own_fold():
    sample, _ = population()
    sample = replace(sample, patients=sample.patients._replace(mean=0 * sample.patients.mean))
    own = MEANS[sample.patients.x.argmax(1)]
    assert arm_means(Linear(penalty=0), sample, Stage(0))[..., 0] == pytest.approx(own, abs=1e-5)
    spoiled = replace(sample, rows=sample.rows._replace(y=sample.rows.y + 9.0 * sample.fold[:, None]))
    shift = arm_means(Linear(penalty=0), spoiled, Stage(0))[..., 0] - own
    assert shift == pytest.approx(np.tile(9.0 * (1 - sample.fold[:, None]), 2), abs=1e-5)


def test_refit_equals_a_fresh_fit_and_leaves_the_model_alone(quick_model, small_draw):
    before, choices = quick_model.predict(small_draw.X), {"cut": "bj", "learner": "x", "head": "linear"}
    fresh = quick([2, 4], estimands=["rmst", "cif_1"], propensity=None, **choices).fit(
        small_draw.frame, **ROLES
    )
    refitted = quick_model.refit(**choices)
    pd.testing.assert_frame_equal(
        refitted.predict(small_draw.X), fresh.predict(small_draw.X), check_exact=True
    )
    assert refitted.average_effects().equals(quick_model.average_effects())
    assert quick_model.predict(small_draw.X).equals(before)


def test_compare_ranks_by_the_r_loss_and_names_what_it_leaves_out(default_model):
    with pytest.warns(DataWarning, match="Left out.*ipcw"):
        table = default_model.compare(["r", "plugin"], ["aipcw", "ipcw"], ["constant"])
    table, cross_fitted = table[table.estimand == "rmtl_1_t4"], default_model._scored.scores
    assert (
        table["head"].tolist() == ["plugin", "constant"]
        and table.excess.iloc[1] > 3 * table.std_error.iloc[1]
    )
    pi, (mu0, mu1) = cross_fitted.propensity[:, 1], cross_fitted.mean[:, :, 4].T
    effect = default_model.refit(learner="plugin").out_of_fold_effects()["rmtl_1_t4"]
    residual = default_model.pseudo_outcomes()["rmtl_1_t4"] - pi * mu1 - (1 - pi) * mu0
    assert table.r_loss.iloc[0] == pytest.approx(
        np.mean((residual - (cross_fitted.cohort.arm - pi) * effect) ** 2)
    )


def test_compare_tells_heads_of_one_kind_apart(quick_model):
    heads = [Neural(steps=1), Neural(steps=2), ["linear", "constant"]]
    labels = quick_model.compare(["r", "mt"], heads=heads).query("estimand == 'rmst_t4'")
    assert labels.groupby("learner")["head"].nunique().tolist() == [3, 3]
    assert "stack[linear, constant; q]" in set(labels["head"])


def test_with_repeats_a_folds_predictions_owe_nothing_to_its_own_rows(small_draw):
    """With no covariates, they can then only be one number for each fold."""
    model = quick(learner="plugin", head="stack", crossfit=CrossFit(folds=3, repeats=3))
    effects = model.fit(small_draw.frame[list(ROLES)], **ROLES).out_of_fold_effects()
    assert effects.groupby(model._scored.scores.fold).std().max().max() < 1e-6


def test_adding_up_is_the_nearest_point_that_obeys_the_identities():
    names = ["survival", "cif_1", "cif_2", "cif_1_direct", "cif_1_indirect"]
    targets = targets_of(choose_estimands(names, ["1", "2"]), [4])
    effects = np.random.default_rng(0).normal(size=(20, 5))
    identities = {"type": "eq", "fun": lambda e: [e[0] + e[1] + e[2], e[3] + e[4] - e[1]]}
    for row, projected in zip(effects, add_up(torch.tensor(effects), targets, 2).numpy(), strict=True):
        distance = lambda e, row=row: np.square(e - row).sum()  # noqa: E731
        nearest = minimize(distance, 0 * row, bounds=[(-1, 1)] * 5, constraints=identities, tol=1e-12).x
        assert projected == pytest.approx(nearest, abs=1e-5)


def test_adding_up_asks_nothing_of_effects_that_share_no_identity():
    targets = targets_of(choose_estimands(["survival", "cif_1", "rmtl_2"], ["1", "2"]), [2, 4])
    effects = np.array([[0.1, 0.2, 0.3, 0.4, 3.0, 3.0]])
    assert add_up(torch.tensor(effects), targets, 2).numpy()[0] == pytest.approx(
        [0.1, 0.2, 0.3, 0.4, 2.0, 3.0]
    )
