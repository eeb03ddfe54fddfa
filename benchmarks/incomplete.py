"""Is each answer to `incomplete` right in its own world, and is nobody asked where it makes no difference?

A confounder is missing in 40%. For the heterogeneity test the treatment does nothing to anyone. The studies
that have no `answer` only count how often the question is put, and fit nothing.
"""

import time
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from common import ROLES
from scipy.special import expit
from sites import HORIZON, LOG_RATIO, effect, followed, judged, run

from cutorch import InputError, SurvivalHTE
from cutorch.screening import checked_cohort


class Study(NamedTuple):
    """The column's slopes on the log odds of treatment and on the log hazard."""

    answer: str | None = None
    on_arm: float = 1.0
    on_risk: float = 0.8
    category: bool = False
    works: bool = False


STUDIES = {
    "impute": Study("impute"),
    "unmeasured": Study("unmeasured"),
    "impute_category": Study("impute", category=True, works=True),
    "confounder": Study(),
    "trial": Study(on_arm=0),
    "instrument": Study(on_risk=0),
}


def patients(study: Study, rows: int, random: np.random.Generator) -> tuple[pd.DataFrame, np.ndarray]:
    """The table, and each row's log hazard. Whether a value is missing depends on another covariate."""
    egfr, age = random.normal(size=(2, rows))
    egfr = np.digitize(egfr, [-0.5, 0.5]) - 1.0 if study.category else egfr
    gone = random.random(rows) < expit(0.5 * age - 0.43)
    arm = random.random(rows) < expit(study.on_arm * egfr * ~(gone & (study.answer == "unmeasured")))
    risk, column = study.on_risk * egfr + 0.3 * age, pd.Series(egfr).mask(gone)
    column = column.map({-1: "low", 0: "usual", 1: "high"}) if study.category else column
    return followed(random, risk - LOG_RATIO * arm * (not study.works), arm, egfr=column, age=age), risk


@cache
def truth(study: Study) -> float:
    return effect(patients(study, 10**6, np.random.default_rng(0))[1]) * study.works


def one_draw(study: Study, rows: int, seed: int) -> dict[str, float]:
    table = patients(study, rows, np.random.default_rng(seed))[0]
    if study.answer is None:
        try:
            checked_cohort(table, **ROLES)
        except InputError as error:
            return {"asked": float(any("incomplete" in each.ask for each in error.findings))}
        return {"asked": 0.0}
    started = time.process_time()
    model = SurvivalHTE(HORIZON, estimands="survival", seed=seed).fit(table, **ROLES, incomplete=study.answer)
    found = judged(model, truth(study)) | {"seconds": time.process_time() - started}
    if not study.works:
        found["false heterogeneity"] = float(model.heterogeneity_test()["p_value"].iloc[0] < 0.05)
    return found


if __name__ == "__main__":
    run(__doc__, STUDIES, one_draw)
