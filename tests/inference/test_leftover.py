"""The checks that only a fit allows: confounding that both models missed, and hazards too good to be true."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from known_truth import draw, patients
from scipy.special import expit

from cutorch.checks.fit.leftover import leftover_confounding
from cutorch.checks.fit.perfect_hazards import perfect_hazards

ROWS = 4000
MISSED = {
    "the product of 'x3' and 'x7'": lambda d: (d.x3 * d.x7).clip(-2, 2),
    "how 'x5' acts": lambda d: np.sin(3 * d.x5),
    "how 'ward' acts": lambda d: d.ward % 2 * 2 - 1,
}


def fitted(term, on_arm, on_outcome, seed=0):
    """No effect, and models that see nothing: a propensity of a half, and a mean outcome of a half."""
    random = np.random.default_rng([seed, 1])
    noise = pd.DataFrame(random.normal(size=(ROWS, 20))).add_prefix("x")
    frame = patients(ROWS, random).join(noise).assign(ward=random.integers(1, 5, ROWS))
    hidden = term(frame).to_numpy()
    cross_fitted = draw(seed, frame=frame, propensity=expit(on_arm * hidden))
    outcome = random.random(ROWS) < expit(on_outcome * hidden)
    correction = (outcome - 0.5)[:, None, None] * np.eye(2)[cross_fitted.cohort.arm][:, :, None] * np.ones(2)
    half = np.full((ROWS, 2), 0.5)
    return replace(
        cross_fitted, propensity=half, raw_propensity=half, mean=0 * correction + 0.5, correction=correction
    )


@pytest.mark.parametrize("words", MISSED)
def test_a_term_that_both_models_miss_is_named_with_the_bias_that_it_leaves(words):
    cross_fitted = fitted(MISSED[words], 1, 1)
    (found,) = leftover_confounding(cross_fitted)
    message = found.message
    assert found.serious and all(repr(name) in words for name in found.columns)
    assert f"both miss {words}." in message
    assert found.fix == ({"categorical": ["ward"]} if "ward" in words else {})
    scores = cross_fitted.influence[:, 0]
    told = float(message.split("by about ")[1].split()[0])
    assert told == pytest.approx(scores.mean() / scores.std() * ROWS**0.5, abs=3.5)


@pytest.mark.parametrize("words", MISSED)
@pytest.mark.parametrize(("on_arm", "on_outcome"), [(1, 0), (0, 1)])
def test_a_term_that_only_one_model_misses_leaves_no_confounding(words, on_arm, on_outcome):
    assert not any(leftover_confounding(fitted(MISSED[words], on_arm, on_outcome)))


def test_true_nuisances_seldom_raise_it():
    assert sum(any(leftover_confounding(draw(seed, rows=400, confounding=1.5))) for seed in range(50)) <= 1


@pytest.mark.parametrize(("noise", "perfect"), [(0.05, True), (0.35, False)])
def test_hazards_are_too_good_past_what_honest_ones_reach_and_their_covariates_are_named(noise, perfect):
    """A noise of 0.35 gives a concordance of 0.96."""
    cross_fitted, random = draw(rows=ROWS), np.random.default_rng(5)
    x = cross_fitted.cohort.x
    score = (x[:, 0] - x[:, 1]) / 2**0.5
    case = score + noise * random.normal(size=ROWS) > 0
    cohort = replace(cross_fitted.cohort, time=np.where(case, 0.5, 2.0), cause=1 * case)
    found = next(
        perfect_hazards(replace(cross_fitted, cohort=cohort, risk=expit(4 * score)[:, None, None])), None
    )
    assert bool(found) == perfect
    assert not found or set(found.columns) == {"age", "marker"}


def test_a_treatment_that_cures_everyone_is_no_leak():
    cross_fitted = draw(rows=ROWS)
    case = (cross_fitted.cohort.arm == 0) ^ (np.arange(ROWS) < 60)
    cohort = replace(cross_fitted.cohort, time=np.where(case, 0.5, 2.0), cause=1 * case)
    risk = 0.9 * (cohort.arm == 0) + 0.01 * expit(cohort.x[:, 0])
    assert not any(perfect_hazards(replace(cross_fitted, cohort=cohort, risk=risk[:, None, None])))
