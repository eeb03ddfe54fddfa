"""What must not change the answer, and what a fit must not change."""

import logging
import os
import pickle
import random

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from quick import ROLES, UNBALANCED, quick
from sklearn.base import clone

from cutorch.datasets import simulate
from cutorch.nuisance import HazardNetwork, LogisticHazard

pytestmark = UNBALANCED

few = settings(max_examples=3, deadline=None, derandomize=True, database=None)


@settings(few, max_examples=6)
@given(st.floats(1e-3, 1e4))
def test_the_unit_of_time_rescales_the_effects_and_nothing_else(quick_model, small_draw, unit):
    frame = small_draw.frame.assign(time=small_draw.time * unit)
    model = quick([2 * unit, 4 * unit], estimands=["rmst", "cif_1"], propensity=None).fit(frame, **ROLES)
    scale = np.array([unit, unit, 1, 1])
    for ask in (lambda m: m.predict(frame), lambda m: m.average_effects().T):
        assert ask(model).to_numpy() / scale == pytest.approx(ask(quick_model).to_numpy(), abs=1e-4)


def close_up_to_noise(frame, estimands, changed, renamed, sign):
    first, second = (
        quick(estimands=names, hazards=HazardNetwork(), head="plugin").fit(data, **ROLES)
        for data, names in ((frame, estimands), (changed, renamed))
    )
    averages = first.average_effects()
    gap = averages.estimate.to_numpy() - sign * second.average_effects().estimate.to_numpy()
    assert (abs(gap) < averages.std_error).all()
    effects = first.predict(frame).to_numpy()
    assert ((effects - sign * second.predict(frame).to_numpy()).std(0) < 0.5 * effects.std(0)).all()


@few
@given(st.integers(0, 1000))
def test_swapping_the_arms_changes_the_sign(seed):
    frame = simulate("xu3", seed, 3000).frame
    swapped = frame.assign(treatment=1 - frame.treatment)
    close_up_to_noise(frame, ["rmst", "cif_1_direct_at_1"], swapped, ["rmst", "cif_1_direct_at_0"], -1)


@few
@given(st.integers(0, 1000), st.integers(2, 9))
def test_renumbering_the_causes_only_renames_them(seed, code):
    frame = simulate("xu3", seed, 3000).frame
    renumbered = frame.assign(event=frame.event.map({0: 0, 1: code, 2: 1}))
    close_up_to_noise(frame, ["rmtl_1", "cif_2"], renumbered, [f"rmtl_{code}", "cif_1"], 1)


@settings(few, max_examples=15)
@given(st.lists(st.integers(0, 99), min_size=1, max_size=30))
def test_a_rows_prediction_does_not_depend_on_the_rows_beside_it(default_model, large_draw, rows):
    together = default_model.predict(large_draw.X[:100]).to_numpy()
    assert default_model.predict(large_draw.X.iloc[rows]).to_numpy() == pytest.approx(
        together[rows], abs=1e-12
    )


def test_a_fit_works_under_the_callers_default_type_and_without_gradients(quick_model, small_draw):
    torch.set_default_dtype(torch.float64)
    try:
        with torch.no_grad():
            model = clone(quick_model).set_params(head="stack").fit(small_draw.frame, **ROLES)
    finally:
        torch.set_default_dtype(torch.float32)
    expected = quick_model.average_effects()
    assert (abs(model.average_effects().estimate - expected.estimate) < 0.5 * expected.std_error).all()


def global_state():
    return (
        random.getstate(),
        pickle.dumps(np.random.get_state()),  # noqa: NPY002
        torch.get_rng_state().numpy().tobytes(),
        torch.get_num_threads(),
        torch.are_deterministic_algorithms_enabled(),
        logging.getLogger().handlers[:],
        logging.getLogger("pytorch_lightning").level,
        sorted(os.listdir()),
    )


@pytest.mark.parametrize(
    "choice", [{"trainer": {"deterministic": True}}, {"hazards": LogisticHazard(4, 1)}], ids=str
)
def test_a_fit_is_silent_and_leaves_the_callers_data_and_globals_alone(
    quick_model, small_draw, choice, capfd
):
    frame, before = small_draw.frame, global_state()
    quick(head="stack", propensity=None, **choice).fit(frame, **ROLES).predict(frame)
    assert global_state() == before and frame.equals(small_draw.frame)
    assert capfd.readouterr() == ("", "")
