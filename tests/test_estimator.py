"""The public contract of SurvivalHTE."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from quick import HEADS, ROLES, UNBALANCED, quick
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from cutorch import DataWarning, InputError, Numerics, SurvivalHTE
from cutorch.datasets import simulate
from cutorch.datasets.truth import exponential_truth

pytestmark = UNBALANCED


def test_the_default_is_nearly_as_accurate_as_the_true_model_fitted_to_the_same_rows(
    default_model, large_draw
):
    """The hazards of xu3 are constant and log-linear, so Poisson regression is their maximum likelihood."""
    new, frame = simulate("xu3", seed=22, n=1000), large_draw.frame

    def rate(cause, arm):
        own = frame[frame.treatment == arm]
        x, exposure = sm.add_constant(own[new.X.columns]), own.time.clip(upper=4)
        fit = sm.Poisson((own.event == cause + 1) & (own.time <= 4), x, exposure=exposure).fit(disp=0)
        return np.exp(sm.add_constant(new.X) @ fit.params).to_numpy()

    ideal, effects = exponential_truth(cache(rate), 4), default_model.predict(new.X)
    for name in ("rmst", "cif_1", "rmtl_1", "rmtl_1_direct"):
        ours, best = (np.mean((each - new.truth[name]) ** 2) for each in (effects[f"{name}_t4"], ideal[name]))
        assert ours < 2 * best


def test_average_effects_are_near_the_truth_and_are_the_mean_scores(default_model, large_draw):
    averages, scores = default_model.average_effects(), default_model.scores()
    truth = [large_draw.truth[name.removesuffix("_t4")].mean() for name in averages.index]
    assert (abs(averages.estimate - truth) < 3.5 * averages.std_error).all()
    assert averages.estimate.to_numpy() == pytest.approx(scores.mean().to_numpy())
    assert averages.std_error.to_numpy() == pytest.approx(scores.sem().to_numpy(), rel=1e-3)


def test_predicted_effects_add_up(default_model, large_draw):
    for effects in (default_model.predict(large_draw.X), default_model.out_of_fold_effects()):
        for identity in (
            "survival_t4 + cif_1_t4 + cif_2_t4",
            "rmst_t4 + rmtl_1_t4 + rmtl_2_t4",
            "rmtl_1_direct_t4 + rmtl_1_indirect_t4 - rmtl_1_t4",
        ):
            assert effects.eval(identity).abs().max() < 1e-12


def test_effects_are_left_as_the_heads_gave_them_on_request(small_draw):
    model = quick(head=HEADS["boosted"], numerics=Numerics(steps=16, add_up=False)).fit(
        small_draw.frame, **ROLES
    )
    assert model.predict(small_draw.X).eval("survival_t4 + cif_1_t4 + cif_2_t4").abs().max() > 1e-3


def test_stack_weights_are_convex_and_named(default_model):
    weights = default_model.stack_weights()
    assert {"plugin", "constant", "linear", "neural", "boosted"} <= set(weights.columns)
    assert weights.min().min() >= 0 and weights.sum(axis=1).to_numpy() == pytest.approx(1)


def test_a_cause_with_no_event_by_an_early_horizon_is_warned_of(small_draw):
    frame = small_draw.frame.query("not (event == 2 and time < 1.2)")
    with pytest.warns(DataWarning, match="Cause '2'.* by horizon 1"):
        quick([1, 4]).fit(frame, **ROLES)


def test_results_keep_the_inputs_index_and_the_names_as_asked(small_draw):
    frame = small_draw.frame.set_axis([f"p{row % 300}" for row in range(400)])
    model = quick([4, 0.5], estimands=["cif_1_direct", "rmst"]).fit(frame, **ROLES)
    for table in (model.predict(frame), model.out_of_fold_effects(), model.pseudo_outcomes(), model.scores()):
        assert table.index.equals(frame.index)
        assert list(table) == ["cif_1_direct_t0.5", "cif_1_direct_t4", "rmst_t0.5", "rmst_t4"]
    assert model.predict(frame[:0]).shape == (0, 4)


def test_arrays_give_the_same_numbers_as_columns_and_another_seed_does_not(quick_model, small_draw):
    x, arrays = small_draw.X.to_numpy(), {role: getattr(small_draw, role) for role in ROLES}
    expected = quick_model.predict(small_draw.X)
    assert clone(quick_model).fit(x, **arrays).predict(x).equals(expected)
    assert not clone(quick_model).set_params(seed=1).fit(x, **arrays).predict(x).equals(expected)


def test_without_censoring_the_pseudo_outcomes_are_the_outcomes(small_draw):
    frame = small_draw.frame.query("event > 0").assign(time=lambda d: d.time.round())
    y = quick().fit(frame, **ROLES, censored=0).pseudo_outcomes()
    assert y["rmst_t4"].to_numpy() == pytest.approx(frame.time.clip(upper=4).to_numpy(), abs=0.02)


def test_weights_undo_a_biased_sample():
    """Half the treated patients who had an event are left out, and the others count twice."""
    frame = simulate("xu3", seed=25, n=4000).frame
    thinned = (frame.treatment == 1) & (frame.event == 1) & (frame.time < 4)
    kept, model = (
        ~thinned | (frame.index % 2 == 0),
        quick(estimands="cif_1", head="constant", propensity=None),
    )
    whole = clone(model).fit(frame, **ROLES).average_effects().estimate.item()
    weighted = clone(model).fit(frame[kept], **ROLES, weights=(1 + thinned[kept]).to_numpy())
    assert clone(model).fit(frame[kept], **ROLES).average_effects().estimate.item() < whole - 0.1
    assert weighted.average_effects().estimate.item() == pytest.approx(whole, abs=0.03)
    assert weighted.predict(frame[:1]).iloc[0, 0] == pytest.approx(whole, abs=0.03)


def test_a_horizon_before_every_event_warns_and_gives_no_effect(small_draw):
    with pytest.warns(DataWarning):
        model = SurvivalHTE(1e-6, estimands="survival").fit(small_draw.frame, **ROLES)
    assert model.predict(small_draw.X).abs().max().item() < 0.01


def test_validation_scores_the_models_own_predictions_with_new_nuisances(quick_model):
    outside = simulate("xu3", seed=26, n=400)
    checked = quick_model.validate(outside.frame, **ROLES)
    assert np.array_equal(checked._scored.scores.effects, quick_model.predict(outside.X).to_numpy())
    fresh = clone(quick_model).fit(outside.frame, **ROLES).average_effects()
    assert (abs(checked.average_effects().estimate - fresh.estimate) < 0.3 * fresh.std_error).all()


def test_an_unfitted_model_says_so():
    for ask in (
        lambda m: m.predict(pd.DataFrame()),
        lambda m: m.average_effects(),
        lambda m: m.save("never.ckpt"),
    ):
        with pytest.raises(NotFittedError, match="Call fit"):
            ask(SurvivalHTE(4))


@pytest.mark.parametrize(
    "choice",
    [
        {"cut": "km"},
        {"learner": "z"},
        {"hazards": "cox"},
        {"estimands": ["cif_3"]},
        {"seed": -1},
        {"crossfit": 5},
    ],
    ids=str,
)
def test_a_wrong_choice_is_refused_with_its_value(small_draw, choice):
    (value,) = choice.values()
    with pytest.raises(InputError, match=str(value[0] if isinstance(value, list) else value)):
        quick(**choice).fit(small_draw.frame, **ROLES)
