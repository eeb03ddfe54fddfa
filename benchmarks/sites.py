"""Is the average effect unbiased, and do its intervals cover, where sites set both the arm and the risk?

Each draw is one fit, and is saved in the folder, so a stopped run picks up where it was. Averages do not
depend on the head, so it is the cheapest. The truth is a closed form, averaged over a million patients.
"""

import argparse
from collections.abc import Callable, Mapping
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from common import ROLES, kept, show
from scipy.special import expit

from cutorch import SurvivalHTE

HORIZON, LOG_RATIO = 2.0, -0.3


class Study(NamedTuple):
    """`habit` and `risk` are the deviations of the sites' log odds of treatment and of their log hazards."""

    sites: int
    habit: float = 0.7
    risk: float = 0.4
    assigned: str = "patient"
    role: str = "clusters"


STUDIES = {
    "hospitals": Study(20),
    "practices": Study(500),
    "hospitals_as_strata": Study(20, role="strata"),
    "cluster_randomised": Study(40, assigned="site"),
    "eyes": Study(0, habit=0, risk=0.7),
    "eyes_confounded": Study(0, habit=1.5, risk=0.7),
}
"""With no `sites`, the rows come in pairs."""


def followed(random: np.random.Generator, risk: np.ndarray, arm: np.ndarray, **columns: Any) -> pd.DataFrame:
    death, end = random.exponential(3 / np.exp(risk + LOG_RATIO * arm)), random.uniform(1, 8, len(arm))
    outcome = {"treatment": arm * 1, "time": np.minimum(death, end), "event": (death <= end) * 1}
    return pd.DataFrame(columns | outcome)


def effect(risk: np.ndarray) -> float:
    """The true average effect on survival among patients with these log hazards."""
    hazard = HORIZON / 3 * np.exp(risk)
    return float(np.mean(np.exp(-hazard * np.exp(LOG_RATIO)) - np.exp(-hazard)))


def patients(study: Study, rows: int, random: np.random.Generator) -> tuple[pd.DataFrame, np.ndarray]:
    """The table, and each row's log hazard. Sites differ in their patients too."""
    site = random.integers(study.sites, size=rows) if study.sites else np.arange(rows) // 2
    level, x = random.normal(size=site.max() + 1)[site], random.normal(size=(3, rows))
    x[0] += 0.4 * level
    arm = random.random(rows) < expit(study.habit * (level + 0.6 * x[0] - 0.4 * x[1]))
    arm = site % 2 == 1 if study.assigned == "site" else arm
    risk = study.risk * level + 0.4 * x[0] + 0.3 * x[2]
    return followed(random, risk, arm, site=site, x0=x[0], x1=x[1], x2=x[2]), risk


@cache
def truth(study: Study) -> float:
    return effect(patients(study._replace(sites=0), 10**6, np.random.default_rng(0))[1])


def judged(model: SurvivalHTE, true: float) -> dict[str, float]:
    row = model.average_effects().iloc[0]
    return {
        "error": row["estimate"] - true,
        "std_error": row["std_error"],
        "covered": float(row["lower"] <= true <= row["upper"]),
        "poor overlap": float("overlap" in model.diagnostics().warnings),
    }


def one_draw(study: Study, rows: int, seed: int) -> dict[str, float]:
    table, risk = patients(study, rows, np.random.default_rng(seed))
    model = SurvivalHTE(HORIZON, estimands="survival", head="plugin", seed=seed)
    model.fit(table, **ROLES, **{study.role: "site"})
    return judged(model, effect(risk) if study.role == "strata" else truth(study))


def run(title: str | None, studies: Mapping[str, Any], draw: Callable[..., dict[str, float]]) -> None:
    parser = argparse.ArgumentParser(description=title)
    parser.add_argument("folder", type=Path, help="where draws are kept; use a new one for new code")
    parser.add_argument("--draws", type=int, default=200)
    parser.add_argument("--rows", type=int, default=4000)
    parser.add_argument("--studies", nargs="+", choices=studies, default=list(studies))
    options, found = parser.parse_args(), {}
    for name in options.studies:
        draws = pd.DataFrame(
            kept(
                options.folder / f"{name}-{options.rows}-{seed}.json",
                partial(draw, studies[name], options.rows, seed),
            )
            for seed in range(options.draws)
        )
        found[name] = draws.mean()
        if "error" in draws:
            found[name]["spread"] = draws["error"].std()
            found[name]["bias / std_error"] = draws["error"].mean() / draws["std_error"].mean()
    show(f"Means of {options.draws} draws of {options.rows:,} rows", pd.DataFrame(found).T)


if __name__ == "__main__":
    run(__doc__, STUDIES, one_draw)
