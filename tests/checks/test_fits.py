"""What takes a whole fit to show: codes that confound, a hidden leak, and weights that balance."""

import numpy as np
import pandas as pd
import pytest
from followed import ROLES, followed
from scipy.special import expit

from cutorch import CrossFit, InputError, SurvivalHTE

pytestmark = pytest.mark.filterwarnings("ignore::cutorch.DataWarning")


def fit(frame, propensity=None, **roles):
    options = {"estimands": ["survival"], "head": "constant", "crossfit": CrossFit(repeats=1)}
    return SurvivalHTE(8, propensity=propensity, **options).fit(frame, **ROLES, **roles)


def stopped_by(frame, **options):
    with pytest.raises(InputError) as refusal:
        fit(frame, **options)
    (finding,) = refusal.value.findings
    return finding


@pytest.mark.parametrize("hospitals", [30, 120])
def test_codes_that_confound_are_named_until_they_are_a_category(hospitals):
    random = np.random.default_rng(hospitals)
    code = random.integers(hospitals, size=4000)
    kind = random.normal(size=hospitals)[code]
    frame = followed(4000, on_arm=0.8 * kind, on_hazard=0.5 * kind).assign(hospital=code + 101)
    found = stopped_by(frame)
    assert (found.key, found.fix) == ("leftover_confounding", {"categorical": ["hospital"]})
    assert not fit(frame.astype({"hospital": "category"})).diagnostics().serious


def test_parts_that_add_up_to_the_time_are_named_by_the_hazards_that_lean_on_them():
    frame, (first, second) = followed(), np.random.default_rng(0).normal(0, 3, (2, 1500))
    found = stopped_by(frame.assign(first=first, second=second, third=frame.time - first - second))
    assert found.key == "after_baseline" and set(found.columns) <= {"first", "second", "third"}


def test_a_horizon_that_is_not_reached_stops_the_fit_until_it_is_accepted():
    late = np.random.default_rng(0).random(1500) < 1 / 3
    frame = followed(end=np.where(late, 1.0, 10.0)).assign(late=1 * late)
    assert stopped_by(frame).columns == ("late",)
    found = fit(frame, accept="follow_up").diagnostics()
    assert found.accepted == ["follow_up"] and not any(finding.private for finding in found.findings)


def test_inverse_probability_weights_are_named_and_leave_the_propensity_steady():
    for seed in range(2):
        frame = followed(1500, seed, confounding=1)
        weights = 1 / expit(frame.marker * (2 * frame.treatment - 1))
        found = fit(frame.assign(w=weights), weights="w").diagnostics()
        assert "balancing_weights" in found.warnings
        assert found.arms.effective_rows.min() > 150


def test_patients_who_are_never_followed_are_found_though_no_few_columns_mark_them():
    x = pd.DataFrame(np.random.default_rng(0).normal(size=(3000, 8))).add_prefix("x")
    frame = followed(3000, end=np.where(x.sum(axis=1) > 0.7, 1.0, 10.0)).join(x)
    assert stopped_by(frame).key == "follow_up"
