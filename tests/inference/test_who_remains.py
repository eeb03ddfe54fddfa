"""Answers allow for who is under observation, and with later starts for who follows a strategy."""

import numpy as np
import pandas as pd
from known_truth import draw, with_coding, with_cohort
from quick import ROLES, UNBALANCED, quick

from cutorch import Numerics
from cutorch.inference.diagnostics.calibration import follow_up
from cutorch.inference.few_events import unseen_covariance
from cutorch.nuisance import HazardNetwork

ROWS = 5000
pytestmark = UNBALANCED


def trial(seed, effect=0.0):
    """From time 1 on, the sick die ten times as fast. The treated who are sick tend to leave."""
    random = np.random.default_rng(seed)
    arm, sick = random.integers(2, size=(2, ROWS))
    first, later = random.exponential(size=(2, ROWS)) * np.exp(-effect * arm)
    death = np.where(first > 0.1, 1 + later / np.where(sick, 0.8, 0.08), 10 * first)
    leaves = np.where(arm & sick, 1 + random.exponential(1 / 0.7, ROWS), np.inf)
    return pd.DataFrame({"treatment": arm, "sick": sick, "death": death, "leaves": leaves})


def observed(full, end):
    end = np.minimum(end, 6)
    return full[["treatment", "sick"]].assign(
        time=np.minimum(full["death"], end), event=1 * (full["death"] <= end)
    )


def fitted(table, horizon=3, propensity=0.5, **roles):
    settings = {"hazards": HazardNetwork(width=4, steps=120), "numerics": Numerics(steps=32)}
    model = quick(horizon, estimands="survival", head="constant", propensity=propensity, **settings)
    return model.fit(table, **ROLES, **roles)


def uncensored_ratio(full, horizon=3):
    """Cox's estimate had nobody left, by a grid search over the partial likelihood."""
    order = full.sort_values("death", ascending=False)
    died, treated = (order["death"] <= horizon).to_numpy(), order["treatment"].to_numpy()
    ratios = np.exp(np.linspace(-1.5, 1.5, 1201))[:, None]
    at_risk = ratios * treated.cumsum()[died] + (1 - treated).cumsum()[died]
    return ratios[(treated[died] * np.log(ratios) - np.log(at_risk)).sum(1).argmax(), 0]


def check_ratios(model, truth):
    crude, adjusted = (row for _, row in model.hazard_ratios()[:2].iterrows())
    assert adjusted["lower"] < truth < adjusted["upper"]
    assert not crude["lower"] < truth < crude["upper"]


def test_the_adjusted_ratio_allows_for_censoring_by_the_covariates():
    full = trial(0, effect=-0.4)
    check_ratios(fitted(observed(full, full["leaves"])), uncensored_ratio(full))


def test_the_adjusted_ratio_allows_for_deviations():
    full = trial(1)
    table = observed(full, 6).assign(stop=lambda rows: full["leaves"].where(full["leaves"] < rows["time"]))
    check_ratios(fitted(table, deviation="stop"), uncensored_ratio(full))


def test_the_adjusted_ratio_and_the_medians_allow_for_a_history():
    full = trial(2)
    table = observed(full, full["leaves"]).assign(id=np.arange(ROWS))
    later = table[["id"]].assign(time=1.0, marker=1.0 * table.pop("sick"))[table["time"] > 1]
    visits = pd.concat([table[["id"]].assign(time=0.0, marker=0.0), later])
    model = fitted(table, 3.5, id="id", history=visits)
    check_ratios(model, uncensored_ratio(full, 3.5))
    medians = model.median_times(level=0.999)
    assert (medians["lower"] < full["death"].median()).all()
    np.testing.assert_allclose(medians["estimate"], full["death"].median(), atol=0.4)


def test_the_adjusted_ratio_allows_for_who_enters_late():
    """There is no effect, but the frail among the treated enter later."""
    random = np.random.default_rng(3)
    arm, frail = random.integers(2, size=(2, 2 * ROWS))
    time = random.exponential(1 / np.where(frail, 0.6, 0.1))
    entry = random.uniform(0.5, 2.5, len(arm)) * (random.random(len(arm)) < np.where(arm & frail, 0.7, 0.1))
    table = pd.DataFrame({"treatment": arm, "frail": frail, "time": time, "event": 1, "entry": entry})
    model = fitted(table[time > entry], propensity=None, entry="entry")
    crude, adjusted = (row for _, row in model.hazard_ratios(level=0.999).iterrows())
    assert crude["upper"] < 1 and adjusted["lower"] < 1 < adjusted["upper"]


def test_with_later_starts_an_event_before_the_start_counts_under_both_strategies():
    """No starter has an event, but many rows have one within the grace period, before they could start."""
    scores = draw(rows=600, confounding=0)
    cohort = scores.cohort
    start = np.where((cohort.arm == 1) & (cohort.time > 1), 0.4, np.inf)
    scores = with_coding(with_cohort(scores, start=start, arm=1 * np.isfinite(start)), grace=0.5)
    assert not unseen_covariance(scores.cohort, scores.targets[0], cohort.weight, np.arange(600)).any()
    scores.uncensored[:, 0] = np.isfinite(start)
    assert np.ptp(follow_up(scores)["uncensored"]) == 0
