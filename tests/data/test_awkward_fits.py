"""Awkward cohorts, all the way through a fit."""

import numpy as np
import pytest
from quick import ROLES, quick
from tables import patients, with_cell

from cutorch import DataWarning

pytestmark = pytest.mark.filterwarnings("ignore::cutorch.DataWarning")
CLEAN = patients(400)


def test_time_0_three_distinct_times_and_no_censoring_give_the_plain_difference():
    frame = CLEAN.assign(time=CLEAN.time.clip(0, 2) // 1, event=1)[list(ROLES)]
    alive = (frame.time > 1).groupby(frame.treatment).mean()
    effect = quick(1).fit(frame, **ROLES).average_effects().loc["survival_t1"]
    assert abs(effect.estimate - (alive[1] - alive[0])) < 0.2 * effect.std_error


def test_named_causes_name_the_estimands():
    frame = CLEAN.assign(event=CLEAN.event.map({0: "censored", 1: "relapse", 2: "death"}))
    names = quick(2).fit(frame, **ROLES).predict(frame.head(0)).columns
    assert {"cif_relapse_t2", "rmtl_death_t2"} <= set(names)


def test_a_patient_with_a_rare_level_is_scored_as_in_training_and_no_rows_give_no_effects(tmp_path):
    frame = with_cell(CLEAN.assign(event=np.array(["AA", "Aa", "aa"])[CLEAN.event]), 5, "stage", "lighthouse")
    model = quick(2, head="linear").fit(frame, **ROLES, censored="AA")
    model.save(tmp_path / "m.ckpt")
    assert b"lighthouse" not in (tmp_path / "m.ckpt").read_bytes()
    loaded = type(model).load(tmp_path / "m.ckpt")
    effects = loaded.predict(frame.iloc[[5]])
    np.testing.assert_allclose(effects, model.predict(frame).iloc[[5]], atol=1e-5)
    assert {"cif_Aa_t2", "cif_aa_t2"} <= set(effects)
    assert loaded.predict(frame.head(0)).shape == (0, effects.shape[1])


def test_one_wild_value_does_not_wreck_the_fit_or_a_prediction(quick_model, small_draw):
    frame = with_cell(small_draw.frame, 0, "x1", 1e12)
    with pytest.warns(DataWarning, match="'x1' has values far from the rest"):
        model = type(quick_model)(**quick_model.get_params(deep=False)).fit(frame, **ROLES)
    clean = quick_model.average_effects()
    assert (abs(model.average_effects().estimate - clean.estimate) < 0.2 * clean.std_error).all()
    assert np.isfinite(model.predict(frame)).all(axis=None)
    # Head by head: where two are all but tied, any change to a row can tip the stack from one to the other.
    for head in model.head.heads:
        effects = model.refit(head=head).predict(frame)
        expected = quick_model.refit(head=head).predict(small_draw.frame)
        assert ((effects - expected)[1:].abs().mean() < 0.5 * clean.std_error).all()
