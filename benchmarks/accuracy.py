"""The default beside its peers, on the same draws in one run: error, time and memory.

Each method is trained on seeds 0 to 4 of each setting, and scored on 4,000 new rows.
"""

import argparse
import time

import numpy as np
import pandas as pd
import peers
from common import apart, fit, geometric_mean, show
from settings import STRESS, draw

from cutorch.datasets import SETTINGS, Simulation

# PEHE of grf 2.6.1's causal_survival_forest at its defaults, measured in R on these draws.
GRF = pd.Series([0.3635, 0.9377, 0.0654, 0.1965, 0.0029, 0.0087, 0.1211, 0.0245], SETTINGS)


def default(train: Simulation, new: pd.DataFrame) -> np.ndarray:
    return fit(train).predict(new).to_numpy()[:, 0]


METHODS = {"cutorch": default, "cox": peers.cox, "forest": peers.survival_forest, "deephit": peers.deephit}


def measure(method: str, draws: list[tuple[str, int]]) -> list[dict]:
    warm = draw("small", 0)
    METHODS[method](warm, warm.X)
    rows = []
    for name, seed in draws:
        train, new = draw(name, seed), draw(name, 1000 + seed, 4000)
        start = time.perf_counter()
        effects = METHODS[method](train, new.X)
        seconds, error = time.perf_counter() - start, effects - new.truth[new.headline]
        scores = {"pehe": np.mean(error**2), "average": abs(error.mean()), "seconds": seconds}
        rows.append({"method": method, "setting": name, **scores})
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="three settings, one seed")
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    options = parser.parse_args()
    draws = [(name, seed) for name in SETTINGS for seed in range(5)]
    draws += [(name, seed) for name in STRESS for seed in range(3)]
    draws = [("xu3", 0), ("cui2", 0), ("thresholds", 0)] if options.quick else draws
    runs = {method: apart(measure, method, draws) for method in options.methods}
    results = pd.DataFrame([row for rows, _ in runs.values() for row in rows])
    tables = results.pivot_table(index="setting", columns="method", sort=False)

    pehe = tables["pehe"].assign(grf=GRF)
    if "cutorch" in pehe:
        pehe["over best peer"] = pehe["cutorch"] / pehe.drop(columns="cutorch").min(axis=1)
    show("PEHE (grf's is quoted, and is the mean of seeds 0 to 4)", pehe)
    if "cutorch" in pehe:
        published = pehe["over best peer"][pehe.index.isin(SETTINGS)]
        print(f"Geometric mean over the published settings: {geometric_mean(published):.2f}")
    show("Absolute error of the mean predicted effect", tables["average"])
    show("Seconds to fit and predict", tables["seconds"])
    show("Peak memory of the process, GB", pd.Series({method: peak for method, (_, peak) in runs.items()}))


if __name__ == "__main__":
    main()
