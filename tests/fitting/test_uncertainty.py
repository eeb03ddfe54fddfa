"""Individual intervals and bands."""

import numpy as np
import pytest
import torch
from quick import ROLES, UNBALANCED, Marginal, quick
from scipy.stats import norm

from cutorch import CrossFit, InputError, SurvivalHTE
from cutorch.core.estimands import choose_estimands, targets_of
from cutorch.datasets import simulate
from cutorch.fitting import uncertainty
from cutorch.fitting.uncertainty import Posterior, critical_value, over_modifiers
from cutorch.heads import Forest, Linear

pytestmark = UNBALANCED


@pytest.fixture
def uncalibrated(monkeypatch):
    monkeypatch.setattr(uncertainty, "CALIBRATION", 1.0)


def test_the_error_is_the_inflated_variance_plus_the_squared_move(uncalibrated):
    draws, predicted = torch.from_numpy(np.random.default_rng(0).normal(size=(60, 5, 3))), torch.ones(5, 3)
    expected = 2 * draws.var(0, correction=0) + (draws.mean(0) - 1) ** 2
    assert torch.allclose(Posterior(2.0).spread(predicted.double(), draws).square, expected)


@pytest.mark.parametrize("level", [0.2, 0.95, 0.9999])
def test_a_curve_whose_errors_move_together_has_the_pointwise_band(level):
    assert critical_value(torch.zeros(1).double(), level).item() == pytest.approx(norm.ppf((1 + level) / 2))


def test_a_band_holds_a_fresh_draw_of_the_whole_curve_at_its_level(uncalibrated):
    random, times = np.random.default_rng(0), np.linspace(0, 4, 41)
    shapes = np.cos(np.arange(5)[:, None] * times * np.pi / 4) / np.arange(1, 6)[:, None]
    rates = 0.02 * np.exp(0.25 * random.normal(size=(61, 3000, 2, 5)) @ shapes) * (times > 0)
    truth, *draws = torch.from_numpy(np.exp(-rates.cumsum(-1)))
    curve = targets_of(choose_estimands("survival", ["1"]), times)
    lower, upper = Posterior().bands(torch.stack(draws).mean(0), draws, curve, 0.9).unbind(2)
    truth = torch.cat([truth, truth.diff(dim=1)], 1)
    covered = ((lower <= truth + 1e-9) & (truth - 1e-9 <= upper)).all(-1).double().mean(0)
    assert covered.numpy() == pytest.approx(0.9, abs=0.035)


def test_draws_over_modifiers_keep_what_the_modifiers_explain_and_average_out_the_rest():
    random = np.random.default_rng(0)
    x, (kept, lost) = random.normal(size=(3000, 2)), random.normal(size=(2, 1, 30, 1))
    draws = kept * np.abs(x[:, :1, None]) + lost * x[:, 1:, None]
    network = over_modifiers(x[:, :1], draws, np.ones(3000), np.arange(3000), 0)
    at = torch.tensor([-1.5, 1.0]).double()
    assert network(at[None, None, None])[0, :, 0].detach().numpy() == pytest.approx(
        kept[0] * [1.5, 1], abs=0.3
    )


def test_individual_intervals_hold_nine_true_effects_in_ten_and_are_not_wide():
    """Patients share their fit's errors, so one fit's coverage says little, and many are pooled."""
    errors, widths = [], []
    for seed, name in enumerate(["xu3", "cui2", "cui3"] * 4, 40):
        draw, new = simulate(name, seed, 1500), simulate(name, 1000 + seed, 200)
        model = SurvivalHTE(draw.horizon, estimands=draw.headline, crossfit=CrossFit(repeats=1))
        effects = model.fit(draw.frame, **ROLES).predict(new.X).to_numpy()[:, 0]
        lower, upper = (bound.to_numpy()[:, 0] for bound in model.predict_interval(new.X))
        inner = model.predict_interval(new.X, level=0.5)[1].to_numpy()[:, 0]
        assert (lower + upper) / 2 == pytest.approx(effects)
        assert inner - effects == pytest.approx((upper - effects) * 0.6745 / 1.96, rel=1e-3)
        errors.append((effects - new.truth[new.headline]) / np.mean(upper - effects))
        widths.append((upper - effects) / np.mean(upper - effects))
    assert np.mean(np.abs(errors) < widths) > 0.9
    assert 1 / np.sqrt(np.mean(np.square(errors))) < 3.2


def test_where_a_head_moves_the_prediction_intervals_and_bands_reach_back_to_the_hazards(
    quick_model, small_draw
):
    patients, plugin = small_draw.X[:40], quick_model.refit(head="plugin")
    moved = quick_model.refit(learner="iptw", head=Linear(penalty=0))
    (lower, upper), (low, high) = moved.predict_interval(patients), plugin.predict_interval(patients)
    assert ((lower <= plugin.predict(patients)) & (plugin.predict(patients) <= upper)).all(axis=None)
    assert (upper - lower > high - low).mean(axis=None) > 0.95
    control, treated = plugin.predict_curves(patients)
    for curve, (lower, upper) in zip(
        [control, treated, treated - control], moved.curve_bands(patients), strict=True
    ):
        assert ((lower - 1e-9 <= curve) & (curve <= upper + 1e-9)).mean(axis=None) > 0.99


@pytest.mark.parametrize("estimand", ["survival", "rmst", "cif_2", "rmtl_1", "cif_1_direct"])
def test_bands_hold_their_curves_keep_in_bounds_and_are_the_same_at_chosen_times(
    quick_model, small_draw, estimand
):
    model, patients = quick_model.refit(head="linear"), small_draw.X[:10]
    (control, treated), bands = (
        model.predict_curves(patients, estimand),
        model.curve_bands(patients, estimand),
    )
    bound = control.columns.to_numpy() if estimand.startswith("rm") else 1
    for curve, (lower, upper) in zip([control, treated, treated - control], bands, strict=True):
        assert ((lower - 1e-9 <= curve) & (curve <= upper + 1e-9) & (upper <= bound)).all(axis=None)
        assert (upper - lower)[4.0].min() > 0
    for end in (*bands[0], *bands[1]):
        assert end.min(axis=None) >= 0 and (np.diff(end) * (-1 if estimand == "survival" else 1)).min() >= 0
    lower, upper = model.curve_bands(patients[3:4], estimand, times=[4, 2])[2]
    assert lower.to_numpy() == pytest.approx(bands[2][0][[4.0, 2.0]][3:4].to_numpy(), abs=1e-4)
    assert (model.curve_bands(patients[3:4], estimand, [4, 2], level=0.5)[2][1] < upper).all(axis=None)
    assert len(model.curve_bands(patients[:0], estimand)[0][0]) == 0


def test_hazards_with_no_posterior_get_intervals_on_request(small_draw):
    model = quick(estimands="rmtl_1", hazards=Marginal()).fit(small_draw.frame, **ROLES)
    for question in (model.predict_interval, model.curve_bands):
        with pytest.raises(InputError, match=r"no posterior.*intervals=True"):
            question(small_draw.X)
    asked, truth = model.refit(intervals=True), small_draw.truth["rmtl_1"]
    lower, upper = (bound.iloc[:, 0] for bound in asked.predict_interval(small_draw.X))
    assert asked.predict(small_draw.X).equals(model.predict(small_draw.X))
    assert np.mean((lower < truth) & (truth < upper)) > 0.7 and len(asked.curve_bands(small_draw.X[:2])) == 3


@pytest.mark.parametrize(
    "choices",
    [{"modifiers": ["x1"]}, {"modifiers": []}, {"learner": "causal_forest", "head": Forest(16)}],
    ids=str,
)
def test_a_checkpoint_keeps_the_intervals_of_modifiers_and_of_a_forest(small_draw, choices, tmp_path):
    model = quick(estimands="rmtl_1", **choices).fit(small_draw.frame, **ROLES)
    model.save(tmp_path / "model.ckpt")
    patients = small_draw.X[choices.get("modifiers") or small_draw.X.columns][:20]
    lower, upper = SurvivalHTE.load(tmp_path / "model.ckpt").predict_interval(patients)
    assert lower.equals(model.predict_interval(patients)[0])
    assert ((lower < model.predict(patients)) & (model.predict(patients) < upper)).all(axis=None)
