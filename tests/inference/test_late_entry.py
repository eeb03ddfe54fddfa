"""The frail are the less likely to live to enter, so the cohort and its source differ."""

import numpy as np
import pandas as pd
import pytest
from known_truth import analyse, covers, draw
from quick import ROLES, quick

from cutorch.core.errors import InputError
from cutorch.nuisance import HazardNetwork

RATES = np.array([[0.1, 0.1], [0.9, 0.3]])
"""[frail, arm]. Time is an age, and everything starts at 50."""
ALIVE = np.exp(-2 * RATES)


@pytest.fixture(scope="module")
def model():
    random = np.random.default_rng(0)
    frail, arm = random.integers(2, size=(2, 12_000))
    time, entry = random.exponential(1 / RATES[frail, arm]), random.uniform(-0.7, 1.9, 12_000).clip(0)
    frame = pd.DataFrame(
        {"frail": frail, "treatment": arm, "time": 50 + time, "event": 1, "entry": 50 + entry}
    )
    model = quick(52, propensity=None, head="linear", hazards=HazardNetwork(width=4, steps=60))
    return model.fit(frame[time > entry], **ROLES, entry="entry", landmark=50)


def test_the_source_counts_those_who_did_not_live_to_enter(model):
    source, observed = (model.adjusted_means(each, 0.9999).loc["survival_t52"] for each in ("source", "all"))
    assert covers(source, ALIVE.mean(0)).all()
    assert not covers(observed, ALIVE.mean(0))[0]
    slopes = model.best_linear_projection("frail", target="source", level=0.9999).loc["survival_t52"]
    assert covers(slopes, [0, ALIVE[1, 1] - ALIVE[1, 0]]).all()
    groups = model.subgroup_effects("frail", target="source").loc["survival_t52"]
    np.testing.assert_allclose(groups["estimate"], slopes["estimate"].cumsum())


def test_curves_keep_the_users_clock_and_count_from_the_landmark(model):
    curves = model.adjusted_curves(target="source", level=0.9999)
    band = curves.loc["survival"].loc["control"].dropna()
    assert 50 < band.index.min() < 50.3
    assert covers(band, np.exp(-np.outer(band.index - 50, RATES[:, 0])).mean(1)).all()
    area = curves.loc["rmst", "treated", 52.0]
    assert area["estimate"] == pytest.approx(
        model.adjusted_means("source")["estimate"]["rmst_t52", "treated"]
    )
    assert area["lower"] < ((1 - ALIVE) / RATES)[:, 1].mean() < area["upper"] < 2


def test_what_has_no_form_is_refused_by_name(model):
    with pytest.raises(InputError, match="delayed entry"):
        model.under_dropout(2)
    with pytest.raises(InputError, match="target is 'source'"):
        model.confounding_bounds(target="source")
    with pytest.raises(InputError, match=r"target is 'source'\. Choose from 'all'"):
        analyse(draw(rows=200)).average_effects("source")
