"""An observational cohort with a real effect and real prognosis, for the tests of the checks to spoil."""

import warnings

import numpy as np
import pandas as pd
from scipy.special import expit

from cutorch import DataWarning, InputError
from cutorch.core.findings import noting, with_fix
from cutorch.screening import checked_cohort

ROLES = {"time": "time", "event": "event", "treatment": "treatment"}


def followed(rows=1500, seed=0, confounding=0.5, on_arm=0.0, on_hazard=0.0, end=None):
    """`on_arm` and `on_hazard` are added to each row's logit of treatment and its log hazard."""
    random = np.random.default_rng([seed, 1])
    age, marker = random.normal(60, 10, rows).round(), random.normal(size=rows)
    arm = random.random(rows) < expit(confounding * marker + on_arm)
    death = random.exponential(6 * np.exp(0.4 * arm - (age - 60) / 20 - 0.4 * marker - on_hazard))
    end = random.uniform(1, 12, rows) if end is None else end
    outcome = {"time": np.minimum(death, end), "event": 1 * (death <= end), "treatment": 1 * arm}
    return pd.DataFrame(outcome | {"age": age, "marker": marker, "sex": random.choice(["f", "m"], rows)})


def trouble_in(frame, **options):
    with warnings.catch_warnings(action="ignore", category=DataWarning), noting() as trouble:
        warnings.simplefilter("error", RuntimeWarning)
        checked_cohort(frame, **ROLES | options)
    return trouble


def blamed(trouble):
    """The columns that the finding `after_baseline` names."""
    return [name for found in trouble.found if found.key == "after_baseline" for name in found.columns]


def with_every_fix(frame, **options):
    """The cohort, its findings and the settings, once no serious warning or refusal has a new fix."""
    settings = ROLES | options
    for _ in range(10):
        cohort, before = None, settings
        with warnings.catch_warnings(action="ignore", category=DataWarning), noting() as trouble:
            try:
                cohort = checked_cohort(frame, **settings)
            except InputError as error:
                trouble.found += error.findings
        for each in trouble.found:
            settings = with_fix(settings, each.fix if each.serious or each.key == "refusal" else {})
        frame = frame.astype(dict.fromkeys(settings.pop("categorical", []), "category"))
        if settings == before and not any("categorical" in each.fix for each in trouble.found):
            return cohort, trouble, settings
    raise AssertionError("The fixes never end.")
