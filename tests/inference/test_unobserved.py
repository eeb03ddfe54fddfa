"""Patients of whom nobody is at risk for part of the time get no confident answer."""

import numpy as np
import pandas as pd
import pytest
from quick import ROLES, quick

from cutorch import DataWarning

pytestmark = pytest.mark.filterwarnings("ignore::cutorch.DataWarning")


def cohort(seed, rows=1500):
    """A tenth are `special`, which does nothing."""
    random = np.random.default_rng(seed)
    time, end = random.exponential(6, rows), random.uniform(5, 10, rows)
    columns = {"special": 1 * (random.random(rows) < 0.1), "treatment": random.integers(2, size=rows)}
    return pd.DataFrame(columns | {"time": np.minimum(time, end), "event": 1 * (time <= end)}), random


def survival_by_group(model):
    return model.subgroup_effects("special").loc["survival_t4", "estimate"]


@pytest.mark.parametrize("seed", range(3))
def test_a_group_that_nobody_follows_to_the_horizon_has_no_effect(seed):
    frame, _ = cohort(seed)
    assert survival_by_group(quick().fit(frame, **ROLES)).notna().all()
    frame.loc[(frame.special == 1) & (frame.time > 1), ["time", "event"]] = 1, 0
    model = quick().fit(frame, **ROLES, accept="follow_up")
    with pytest.warns(DataWarning, match="nobody at risk for over 25%"):
        assert survival_by_group(model).isna().tolist() == [False, True]


def test_a_group_that_has_died_out_keeps_its_effect():
    frame, random = cohort(0)
    frame.loc[frame.special == 1, "event"] = 1
    frame["time"] = frame.time.mask(frame.special == 1, random.random(len(frame)))
    assert survival_by_group(quick().fit(frame, **ROLES)).notna().all()


@pytest.mark.parametrize("seed", range(3))
def test_a_kind_of_patient_that_always_enters_late_is_named(seed):
    frame, random = cohort(seed)
    entry = random.uniform(-2, 2, len(frame)).clip(0)
    fits = [
        quick(propensity=None).fit(frame.assign(entry=each).query("time > entry"), **ROLES, entry="entry")
        for each in (entry, np.where(frame.special, 1.5 + entry / 4, entry))
    ]
    alike, late = (each.diagnostics().warnings for each in fits)
    assert "few_at_risk" not in alike and "'special' = 1" in late["few_at_risk"]
    assert "exclude" not in " ".join(late.values())
    assert survival_by_group(fits[1]).isna().tolist() == [False, True]


def test_the_death_of_the_only_patient_at_risk_leaves_no_certain_unadjusted_effect(tmp_path):
    frame, random = cohort(0)
    frame = frame.assign(entry=random.uniform(0.01, 0.3, len(frame))).query("time > entry")
    first = pd.DataFrame({"special": 0, "treatment": [0, 1], "time": [5, 0.005], "event": [0, 1], "entry": 0})
    model = quick(propensity=None).fit(pd.concat([frame, first], ignore_index=True), **ROLES, entry="entry")
    assert np.isinf(model.unadjusted_effects()["std_error"]).all()
    assert "unadjusted curve falls to 0" in model.report(tmp_path / "page.html").read_text()
