"""Do `risk_groups` and `effect_calibration` tell the truth, under one hazard ratio and a strong prognosis?

The absolute effect then varies with the risk and the relative one does not. Each draw is a default fit.
"""

import numpy as np
from common import ROLES
from scipy.special import expit
from sites import HORIZON, LOG_RATIO, followed, run

from cutorch import SurvivalHTE

STUDIES = {"trial": 0.0, "confounded": 0.4}
"""The slope of the log odds of treatment on a prognostic covariate."""
STRONG = -0.7  # The log hazard ratio.


def one_draw(confounding: float, rows: int, seed: int) -> dict[str, float]:
    random = np.random.default_rng(seed)
    x = random.normal(size=(3, rows))
    arm, risk = random.random(rows) < expit(confounding * x[0]), x[0] + 0.7 * x[1] - 1.2
    table = followed(random, risk + (STRONG - LOG_RATIO) * arm, arm, x0=x[0], x1=x[1], x2=x[2])
    hazard = HORIZON / 3 * np.exp(risk)
    truth = np.exp(-hazard * np.exp(STRONG)) - np.exp(-hazard)
    model = SurvivalHTE(HORIZON, estimands="survival", propensity=None if confounding else 0.5, seed=seed)
    groups = model.fit(table, **ROLES).risk_groups().iloc[0]
    found = {
        "hazard ratios differ": groups["hazard_ratio_p_value"] < 0.05,
        "differences differ": groups["p_value"] < 0.05,
    }
    for factor in (1, 2):
        slope = model.effect_calibration(factor * truth).iloc[0]
        found[f"slope covers {1 / factor:g}"] = slope["lower"] <= 1 / factor <= slope["upper"]
    return {name: float(each) for name, each in found.items()}


if __name__ == "__main__":
    run(__doc__, STUDIES, one_draw)
