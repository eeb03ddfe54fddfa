"""Confounding that many columns share."""

import numpy as np
import pytest
from quick import UNBALANCED

from cutorch import CrossFit, SurvivalHTE

pytestmark = UNBALANCED


@pytest.mark.parametrize("confounds", [True, False])
def test_it_is_serious_only_where_the_same_columns_bear_on_the_arm_and_the_outcome(confounds):
    """The treatment does nothing. With 600 small slopes and 1,200 rows, half of each is left unlearnt."""
    random = np.random.default_rng(0)
    x = random.normal(size=(1200, 600))
    risk, other = (x[:, :300].sum(1) + sign * x[:, 300:].sum(1) for sign in (1, -1))
    arm = random.logistic(size=1200) < (risk if confounds else other) / 25
    death = random.exponential(4 * np.exp(-risk / 30))
    model = SurvivalHTE(4, estimands="rmst", head="constant", crossfit=CrossFit(repeats=1))
    model.fit(x, time=death.clip(max=5), event=death < 5, treatment=arm, accept="leftover_confounding")
    effect = model.average_effects().iloc[0]
    assert (abs(effect.estimate) > 3 * effect.std_error) == confounds
    assert ("leftover_confounding" in model.diagnostics().accepted) == confounds
