"""How time and memory grow. Times are the least of a few interleaved runs; compare within a run."""

import argparse
import runpy
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from common import apart, error_of, fit, show

from cutorch.datasets import Simulation, simulate
from cutorch.learners.meta_learners import LEARNERS


def widened(rows: int, covariates: int, seed: int = 0) -> Simulation:
    """Setting xu3, with noise covariates beside its six."""
    draw = simulate("xu3", seed, rows)
    noise = pd.DataFrame(np.random.default_rng(seed).normal(size=(rows, covariates - 6))).add_prefix("noise")
    return replace(draw, X=pd.concat([draw.X, noise], axis=1))


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def small_cases(baseline: str | None, repeats: int) -> pd.Series:
    draw, new, many = simulate("xu3", 0), simulate("xu3", 1000).X, simulate("xu3", 1, 100_000).X
    model = fit(draw)

    def python(*arguments: str) -> Callable[[], object]:
        return partial(subprocess.run, [sys.executable, *arguments], check=True, capture_output=True)

    cases = {
        "fit and predict, one estimand": lambda: fit(draw).predict(new),
        "the same, six estimands at two horizons": lambda: fit(draw, estimands=None, horizons=[2, 4]).predict(
            new
        ),
        "fit alone": partial(fit, draw),
        "fit, 50 covariates": partial(fit, widened(4000, 50)),
        "fit, 500 covariates": partial(fit, widened(4000, 500)),
        "predict 100,000 rows": partial(model.predict, many),
        "compare 13 learners, boosted": partial(
            model.compare, [n for n in LEARNERS if n != "causal_forest"], None, ["boosted"]
        ),
        "import torch": python("-c", "import torch"),
        "import cutorch": python("-c", "import cutorch"),
        "cutorch --help": python("-c", "from cutorch.cli import main; main()", "--help"),
    }
    if baseline:
        arguments = draw.X.to_numpy(), draw.time, draw.event, draw.treatment, draw.horizon, new.to_numpy()
        cases["baseline"] = partial(runpy.run_path(baseline)["fit_predict"], *arguments)
    return pd.DataFrame([{name: seconds(work) for name, work in cases.items()} for _ in range(repeats)]).min()


def large_case(rows: int) -> dict[str, float]:
    fit(widened(500, 20))
    draw, start = widened(rows, 20), time.perf_counter()
    model = fit(draw)
    spent, average = time.perf_counter() - start, model.average_effects().iloc[0]
    miss = (average["estimate"] - draw.truth[draw.headline].mean()) / average["std_error"]
    return {"seconds": spent, "pehe": error_of(model, widened(20_000, 20)), "average's error, in SEs": miss}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one run of each, and at most 20,000 rows")
    parser.add_argument("--only", choices=["small", "large"])
    parser.add_argument(
        "--baseline", help="a Python file with fit_predict(X, time, event, arm, horizon, X_new)"
    )
    options = parser.parse_args()
    if options.only != "large":
        show("Seconds, on xu3 with 4,000 rows", small_cases(options.baseline, 1 if options.quick else 4))
    if options.only != "small":
        runs = {
            rows: apart(large_case, rows)
            for rows in ((4000, 20_000) if options.quick else (4000, 100_000, 10**6))
        }
        table = pd.DataFrame({rows: result | {"peak GB": peak} for rows, (result, peak) in runs.items()})
        show("By rows, with 20 covariates and two causes", table.T)


if __name__ == "__main__":
    main()
