"""Do the 95% intervals of transported_effects cover in a shifted population, and does it cry wolf?

Each draw is one fit, and is saved in the folder, so a stopped run picks up where it was. Averages do not
depend on the head, so it is the cheapest. The truth is a closed form, averaged over a million patients.
"""

import argparse
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from common import ROLES, kept, show
from scipy.special import expit

from cutorch import CrossFit, Numerics, SurvivalHTE

HORIZON = 3.0


class Study(NamedTuple):
    """`shift` is that of the first covariate, in deviations; the others move by parts of it."""

    shift: float = 0.7
    rows: int = 1500
    others: int = 1000
    sites: int = 0


STUDIES = {
    "shifted": Study(),
    "small_sample": Study(others=60),
    "clusters": Study(sites=50),
    "far": Study(shift=1.4),
    "like": Study(shift=0),
}


def patients(rows: int, shift: float, random: np.random.Generator, sites: int = 0) -> pd.DataFrame:
    """Sites differ in their patients' first covariate, whose law over all sites stays the same."""
    x, site = random.normal(size=(rows, 5)), random.integers(max(sites, 1), size=rows)
    if sites:
        x[:, 0] = 0.8 * x[:, 0] + 0.6 * random.normal(size=sites)[site]
    x = x * [1, 1 - 0.2 * shift, 1, 1, 1] + shift * np.array([1, 0.4, -0.3, 0, 0])
    table = pd.DataFrame(x).add_prefix("x").assign(flag=1.0 * (random.random(rows) < expit(shift - 0.8)))
    return table.assign(site=site) if sites else table


def rates(x: pd.DataFrame) -> np.ndarray:
    """[row, arm]. The effect has a slope, a step and a product."""
    base = -1.3 + 0.3 * x.x0 + 0.4 * np.abs(x.x1) + 0.3 * x.x3
    effect = -0.8 * x.x0 - 0.4 * (x.x1 > 0.5) + 0.3 * x.flag * x.x2
    return np.exp(np.c_[base, base + effect])


@cache
def truth(shift: float) -> np.ndarray:
    rate = rates(patients(10**6, shift, np.random.default_rng(10**6)))
    return np.array(
        [np.diff(each).mean() for each in (np.exp(-HORIZON * rate), -np.expm1(-HORIZON * rate) / rate)]
    )


def one_draw(study: Study, seed: int) -> dict[str, float]:
    random = np.random.default_rng(seed)
    x = patients(study.rows, 0, random, study.sites)
    arm = random.binomial(1, expit(0.4 * x.x0 - 0.4 * x.x3))
    time = random.exponential(1 / rates(x)[np.arange(len(x)), arm])
    end = random.exponential(8 * np.exp(-0.3 * x.x0)).clip(max=2 * HORIZON)
    cohort = x.assign(time=np.minimum(time, end), event=1 * (time <= end), treatment=arm)
    small = {"crossfit": CrossFit(repeats=1), "numerics": Numerics(steps=32), "head": "constant"}
    model = SurvivalHTE(HORIZON, seed=seed, **small).fit(
        cohort, **ROLES, clusters="site" if study.sites else None
    )
    others = patients(study.others, study.shift, random, study.sites // 2)
    found = model.transported_effects(others, accept="outside_target")
    own, true, results = (
        model.average_effects(),
        truth(study.shift),
        {"refused": bool(found.attrs["accepted"])},
    )
    measures = {
        "covered": (found["lower"] <= true) & (true <= found["upper"]),
        "error / se": (found["estimate"] - true) / found["std_error"],
        "own average off / se": (own["estimate"] - true).abs() / own["std_error"],
    }
    for name, values in measures.items():
        results |= {f"{estimand} {name}": float(each) for estimand, each in values.items()}
    return results


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="where draws are kept; use a new one for new code")
    parser.add_argument("--draws", type=int, default=200)
    parser.add_argument("--studies", nargs="+", choices=STUDIES, default=list(STUDIES))
    options = parser.parse_args()
    for name in options.studies:
        draws = [
            kept(options.folder / f"{name}-{seed}.json", partial(one_draw, STUDIES[name], seed))
            for seed in range(options.draws)
        ]
        show(name, pd.DataFrame(draws, dtype=float).agg(["mean", "std", "min"]).T)


if __name__ == "__main__":
    main()
