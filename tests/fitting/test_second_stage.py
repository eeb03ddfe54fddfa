"""The default head corrects hazards that are wrong, and leaves alone those that are right."""

import numpy as np
from quick import ROLES, UNBALANCED, Marginal

from cutorch import CrossFit, SurvivalHTE
from cutorch.datasets import simulate
from cutorch.fitting.coherence import Coherence

pytestmark = UNBALANCED
NEW = simulate("xu3", seed=1000, n=2000)


def error_of(model):
    return np.mean((model.predict(NEW.X)["rmtl_1_t4"] - NEW.truth["rmtl_1"]) ** 2)


def test_it_corrects_hazards_that_ignore_the_confounders_and_modifiers(large_draw):
    model = SurvivalHTE(4, estimands="rmtl_1", hazards=Marginal(), crossfit=CrossFit(repeats=1))
    model.fit(large_draw.frame, **ROLES)
    assert error_of(model) < 0.35 * error_of(model.refit(head="plugin"))


def test_it_costs_next_to_nothing_where_the_hazards_are_right(default_model):
    assert error_of(default_model) < 1.1 * error_of(default_model.refit(head="plugin"))


def test_where_no_head_moves_anything_no_hazards_are_moved(quick_model, small_draw, monkeypatch):
    monkeypatch.delattr(Coherence, "_moved")
    model = quick_model.refit(head=["plugin"])
    assert len(model.predict(small_draw.X)) == len(model.predict_outcomes(small_draw.X))
