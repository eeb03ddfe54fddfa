"""A patient's effects, outcomes and curves are one answer."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from quick import HEADS, ROLES, UNBALANCED, quick
from scipy.optimize import linprog
from stand_in_device import META, OneDevice

from cutorch import InputError, SurvivalHTE
from cutorch.core.estimands import choose_estimands, contrasts, targets_of
from cutorch.core.grid import Grid
from cutorch.core.serious import SERIOUS
from cutorch.core.settings import Numerics
from cutorch.datasets import simulate
from cutorch.fitting.coherence import MOST, Coherence
from cutorch.fitting.plans import OWN_REGRESSION
from cutorch.heads import Linear
from cutorch.learners.meta_learners import LEARNERS
from cutorch.transforms.process import masses
from cutorch.transforms.readout import Readout

pytestmark = UNBALANCED

POINTS = np.linspace(0, 4, 25)
GRID = Grid(POINTS, np.r_[0, POINTS[1:] - 0.05])
TOTAL = ["survival", "rmst", "cif_1", "rmtl_1", "cif_2", "rmtl_2"]
SEPARABLE = ["cif_1_direct", "cif_1_indirect", "rmtl_2_direct_at_0"]
DRAW = simulate("xu3", seed=3, n=400)


def hazards(seed, arms=2, rows=20, level=0.02, spread=0.5):
    random = np.random.default_rng(seed)
    rates = level * np.exp(spread * random.normal(size=(rows, arms, 2, 1)) + random.normal(0, 0.2, 25))
    return torch.from_numpy(rates / (1 + rates.sum(2, keepdims=True)))


def parts(names, horizons=(4,), arms=2):
    targets = targets_of(choose_estimands(names, ["1", "2"]), horizons, arms=list("abcd")[:arms])
    return targets, Coherence(targets, GRID, 2, arms)


def readout(names, times):
    return Readout(targets_of(choose_estimands(names, ["1", "2"]), times), GRID, 2, Numerics())


@settings(deadline=None, max_examples=40, derandomize=True)
@given(
    names=st.lists(st.sampled_from(TOTAL + SEPARABLE), min_size=1, unique=True),
    horizons=st.sampled_from([(4,), (1, 4), (POINTS[1], 2, 3, 4)]),
    arms=st.integers(2, 3),
    level=st.sampled_from([0, 1e-7, 0.02, 50]),
    noise=st.sampled_from([0, 0.02, 5]),
    seed=st.integers(0, 99),
)
def test_whatever_is_asked_the_curves_are_valid_and_their_gaps_are_no_further_from_it(
    names, horizons, arms, level, noise, seed
):
    arms = 2 if set(names) & set(SEPARABLE) else arms
    (targets, coherence), hazard = parts(names, horizons, arms), hazards(seed, arms, level=level)
    plugin = contrasts(readout(names, horizons).means(hazard))
    wanted = plugin + noise * torch.from_numpy(np.random.default_rng(seed).normal(size=plugin.shape))
    effects = coherence(hazard, wanted)
    gaps = contrasts(coherence.means(hazard, wanted, readout(names, horizons)))
    assert gaps.numpy() == pytest.approx(effects.numpy(), abs=1e-9)

    bound = torch.tensor([target.bound for target in targets])
    after, before = (((answer - wanted) / bound).norm(dim=1) for answer in (effects, plugin))
    assert (after <= before + 1e-6).all()
    curves = {name: coherence.means(hazard, wanted, readout([name], POINTS)) for name in TOTAL[::2]}
    assert sum(curves.values()).numpy() == pytest.approx(1)
    assert curves.pop("survival").min() > -1e-9
    for name in SEPARABLE[:2] * (arms == 2):
        curves[name] = coherence.means(hazard, wanted, readout([name], POINTS))
    for curve in curves.values():
        assert curve.min() >= 0 and curve.max() < 1 + 1e-9 and curve.diff().min() > -1e-12


@pytest.mark.parametrize(("names", "arms"), [(TOTAL, 2), (TOTAL, 3), (["cif_1", *SEPARABLE], 2)])
def test_the_effects_of_other_hazards_nearby_are_given_exactly(names, arms):
    hazard, coherence = hazards(0, arms), parts(names, (2, 4), arms)[1]
    other = hazard * hazards(1, arms, level=1, spread=0.15)[..., :1] * 3
    wanted = contrasts(readout(names, (2, 4)).means(other))
    assert coherence(hazard, wanted).numpy() == pytest.approx(wanted.numpy(), abs=1e-6)


def test_an_effect_that_the_risk_cannot_hold_is_cut_to_the_most_that_it_can():
    hazard, coherence = hazards(0, level=0.0003), parts(["survival"])[1]
    control = masses(hazard).sum((2, 3))[:, 0].numpy()
    effects = coherence(hazard, torch.full((20, 1), 0.5).double())[:, 0].numpy()
    assert effects == pytest.approx(MOST * control, rel=0.05)


def test_a_rare_cause_that_is_cut_does_not_hold_back_a_common_one():
    hazard, coherence = hazards(0) * torch.tensor([1, 1e-3])[:, None], parts(["cif_1", "cif_2"])[1]
    wanted = contrasts(readout(["cif_1", "cif_2"], [4]).means(hazard)) + 0.1
    effects = coherence(hazard, wanted)
    assert effects[:, 0].numpy() == pytest.approx(wanted[:, 0].numpy(), abs=2e-3)
    assert effects[:, 1].max() < 0.01


def test_a_mean_time_is_cut_near_where_a_linear_programme_stops():
    hazard, coherence = hazards(2, rows=5, level=0.003), parts(["rmtl_1"])[1]
    effects = coherence(hazard, torch.full((5, 1), 3.0).double())[:, 0]
    for mass, effect in zip(masses(hazard).numpy(), effects, strict=True):
        gain = (mass[:, 0] * GRID.time_lost(4) * [[-1], [1]]).ravel()
        assert effect == pytest.approx(-linprog(-gain, bounds=(0, MOST)).fun, rel=0.1)


def test_it_is_differentiable_exports_and_never_waits_for_the_host():
    hazard, coherence = hazards(0, rows=2), parts(["survival", "rmst", "cif_1_direct"])[1]
    wanted = torch.tensor([[0.1, 0.2, 0.0], [0.9, -1, 0.5]]).double()
    assert torch.autograd.gradcheck(
        coherence, (hazard.requires_grad_(), wanted.requires_grad_()), fast_mode=True
    )
    exported = torch.export.export(coherence, (hazard, wanted)).module()
    assert torch.allclose(exported(hazard, wanted), coherence(hazard, wanted))
    assert torch.allclose(
        coherence(hazard.float(), wanted.float()).double(), coherence(hazard, wanted), atol=1e-4
    )
    arguments, coherence = (hazard.to(META), wanted.to(META)), coherence.to(META)
    with OneDevice():
        coherence(*arguments)


@cache
def fitted(design):
    frame, rows = DRAW.frame, np.arange(400)
    table, roles = {
        "plain": (frame, {}),
        "landmark": (frame, {"landmark": 0.5}),
        "arms": (frame.assign(treatment=np.where(rows % 3, frame.treatment, 2)), {"arms": [0, 1, 2]}),
        "later": (
            frame.assign(treatment=(frame.time / 2).clip(upper=0.9).where(frame.treatment == 1)),
            {"treatment": None, "treatment_time": "treatment", "grace": 1},
        ),
    }[design]
    names = TOTAL + SEPARABLE * (design == "plain")
    model = quick([2, 4], estimands=names, propensity=None)
    return model.fit(table, **ROLES | roles, accept=list(SERIOUS))


def assert_one_answer(model, patients):
    effects, outcomes = model.predict(patients), model.predict_outcomes(patients)
    for target in model.targets_:
        curves = model.predict_curves(patients, target.estimand.name, times=[target.horizon])
        gap = (curves[target.arm] - curves[0]).iloc[:, 0]
        assert gap.to_numpy() == pytest.approx(effects[target.name].to_numpy(), abs=1e-9)
        own = outcomes.loc[:, outcomes.columns.str.startswith(f"{target.outcome.name}_")]
        assert own.to_numpy() == pytest.approx(np.hstack(curves), abs=1e-9)
    free, first, second = (np.stack(model.predict_curves(patients, name)) for name in TOTAL[::2])
    assert free + first + second == pytest.approx(1) and free.min() > -1e-9
    assert min(first.min(), second.min(), np.diff(first).min(), np.diff(second).min()) > -1e-12


@pytest.mark.parametrize("learner", LEARNERS)
@settings(deadline=None, max_examples=2, derandomize=True)
@given(head=st.sampled_from([name for name in HEADS if name != "constant"]))
def test_every_learner_and_head_gives_one_answer(learner, head):
    own = {"mt": HEADS["neural"], "causal_forest": HEADS["forest"], "plugin": "plugin"}
    model = fitted("plain").refit(
        learner=learner, head=own[learner] if learner in OWN_REGRESSION else HEADS[head]
    )
    assert_one_answer(model, DRAW.X[:30])


@pytest.mark.parametrize("design", ["landmark", "arms", "later"])
def test_every_design_gives_one_answer_that_a_checkpoint_keeps(design, tmp_path):
    model = fitted(design).refit(head=Linear(penalty=0))
    assert (model.predict(DRAW.X) - model.refit(head="plugin").predict(DRAW.X)).abs().max().max() > 0.1
    model.save(tmp_path / "model.ckpt")
    assert_one_answer(loaded := SurvivalHTE.load(tmp_path / "model.ckpt"), DRAW.X[:30])
    alone, together = loaded.predict_outcomes(DRAW.X[7:8]), model.predict_outcomes(DRAW.X)[7:8]
    pd.testing.assert_frame_equal(alone, together, atol=1e-10)


def test_a_constant_effect_stays_constant_where_the_risks_hold_it():
    model = quick(estimands="survival", head="constant").fit(DRAW.frame, **ROLES)
    for effects in (model.predict(DRAW.X), model.out_of_fold_effects()):
        assert effects["survival_t4"].round(6).value_counts()[:2].sum() > 0.7 * len(effects)


def test_out_of_fold_effects_are_cut_as_new_patients_are():
    model = fitted("plain").refit(learner="iptw", head=Linear(penalty=0))
    stage, effects = model._second_stage, model.out_of_fold_effects()["cif_2_t2"].to_numpy()
    control, treated = stage.scores.mean[..., [t.name for t in model.targets_].index("cif_2_t2")].T
    assert (effects < MOST * treated).all() and (effects > -MOST * control).all()
    assert np.std(effects - (treated - control)) > 0.01


def test_outcomes_are_named_by_estimand_horizon_and_world():
    assert list(fitted("plain").predict_outcomes(DRAW.X[:0]).columns[[0, 1, 24, 25]]) == [
        *("survival_t2_control", "survival_t2_treated"),
        *("cif_1_direct_t2_control_treated", "cif_1_direct_t2_treated_treated"),
    ]
    assert list(fitted("arms").predict_outcomes(DRAW.X[:1]).columns[:3]) == [
        f"survival_t2_{a}" for a in "012"
    ]


def test_curves_come_at_any_times_in_the_order_given_and_an_area_is_that_under_them():
    model, times = fitted("plain"), np.linspace(0, 4, 2001)
    alive, area = (model.predict_curves(DRAW.X[:3], name, times)[1] for name in ("survival", "rmst"))
    assert area.to_numpy() == pytest.approx(0.002 * (alive.cumsum(axis=1) - alive).to_numpy(), abs=2e-3)
    pd.testing.assert_frame_equal(model.predict_curves(DRAW.X[:3], times=[3, 1])[1], alive[[3.0, 1.0]])


@pytest.mark.parametrize("times", [4.1, [0.2], [], [np.nan], "2", [[1, 2]], [True]])
def test_times_that_the_model_knows_nothing_of_are_refused(times):
    with pytest.raises(InputError, match=r"from 0\.5 to the last horizon, 4"):
        fitted("landmark").predict_curves(DRAW.X[:1], times=times)
