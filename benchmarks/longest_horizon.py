"""Whether intervals hold at the horizon that a refusal offers, and at the very end of follow-up.

Run: python benchmarks/longest_horizon.py [draws of each setting]
"""

import re
import sys

import numpy as np
import pandas as pd
from common import ROLES, show
from scipy.special import expit

from cutorch import CrossFit, InputError, SurvivalHTE
from cutorch.checks.horizons import check_horizons
from cutorch.screening import make_cohort

# Rows, and each row's time of censoring from its first covariate and its arm.
SETTINGS = {
    "staggered entry": (500, lambda random, x, arm: random.uniform(0, 6, len(x))),
    "the treated drop out": (2000, lambda random, x, arm: random.exponential(3 - 2 * arm)),
    "the sick drop out": (2000, lambda random, x, arm: random.exponential(1.5 * np.exp(-0.4 * x))),
}
RATIO = 0.6


def covered(setting: str, seed: int) -> dict[str, bool]:
    rows, censoring = SETTINGS[setting]
    random = np.random.default_rng(seed)
    x = random.normal(size=(rows, 3))
    arm, rate = random.binomial(1, expit(0.4 * x[:, 0])), 0.1 * np.exp(0.4 * x[:, 0])
    death, end = random.exponential(1 / (rate * RATIO**arm)), censoring(random, x[:, 0], arm)
    frame = pd.DataFrame(x).add_prefix("x")
    frame = frame.assign(time=np.minimum(death, end), event=death <= end, treatment=arm)
    try:
        check_horizons(make_cohort(frame, **ROLES), 100)
    except InputError as refusal:
        offered = float(re.search(r"at most ([\d.]+),", str(refusal))[1])
    else:
        return {}
    horizons = {"offered": offered, "end of follow-up": frame.groupby("treatment").time.max().min()}
    model = SurvivalHTE(
        list(horizons.values()), estimands="survival", head="constant", crossfit=CrossFit(repeats=1)
    )
    table = model.fit(frame, **ROLES).average_effects()
    truth = [np.mean(np.exp(-each * rate * RATIO) - np.exp(-each * rate)) for each in horizons.values()]
    return dict(zip(horizons, (table.lower <= truth) & (truth <= table.upper), strict=True))


if __name__ == "__main__":
    draws = int(sys.argv[1]) if len(sys.argv) > 1 else 100
    for name in SETTINGS:
        found = pd.DataFrame([covered(name, seed) for seed in range(draws)]).dropna()
        show(f"{name}: 95% intervals that cover, of {len(found)}", found.sum())
