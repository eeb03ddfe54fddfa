"""The default beside that of another checkout, on the same draws: its error, its intervals and its time.

    python benchmarks/release.py FOLDER CHECKOUT [--suites published clinical ...]

Each fit's figures are kept in FOLDER, so a stopped run picks up where it was. Use a new one for new code.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from clinical import CLINICAL
from common import ROLES, error_of, geometric_mean, kept, show
from families import UNSEEN
from settings import draw, pair

from cutorch import InputError, SurvivalHTE
from cutorch.datasets import SETTINGS, Simulation, simulate

ENCODERS = {"notes": {"note": "text"}, "scans": {"scan": "image"}, "records": None}
# The settings of each suite, and its number of seeds.
SUITES = {
    "published": (list(SETTINGS), 5),
    "clinical": (list(CLINICAL), 3),
    "unseen_families": (list(UNSEEN), 3),
    "hospitals": (["hospitals"], 5),
    "rich": (["genes", "embedding", *ENCODERS], 3),
}
# The best peer's PEHE on the published settings, over the same seeds. See accuracy.py.
BEST_PEER = pd.Series([0.0142, 0.0325, 0.0129, 0.0317, 0.0029, 0.0087, 0.1211, 0.0165], SETTINGS)


def fitted(train: Simulation, choices: dict[str, Any], accept: list[str]) -> tuple[SurvivalHTE, float]:
    """Serious findings are accepted, and counted: some tables repeat their rows."""
    start = time.process_time()
    model = SurvivalHTE(train.horizon, estimands=train.headline, intervals=True, **choices)
    try:
        return model.fit(train.frame, **ROLES, accept=accept), time.process_time() - start
    except InputError as error:
        if not error.findings:
            raise
        return fitted(train, choices, accept + [finding.key for finding in error.findings])


def measure(name: str, seed: int) -> dict[str, float]:
    train, new = (
        (simulate(name, seed), simulate(name, 1000 + seed, 2000)) if name in ENCODERS else pair(name, seed)
    )
    model, seconds = fitted(train, {"encoders": ENCODERS.get(name)}, [])
    truth = new.truth[new.headline][:2000]
    lower, upper = (bound.to_numpy()[:, 0] for bound in model.predict_interval(new.X[:2000]))
    covered, gain = (lower <= truth) & (truth <= upper), truth if new.headline == "rmst" else -truth
    return {
        "PEHE": error_of(model, new),
        "coverage": covered.mean(),
        "of the 4% who gain most": covered[gain >= np.quantile(gain, 0.96)].mean(),
        "width": np.mean(upper - lower),
        "seconds": seconds,
        "serious": len({*model.diagnostics().serious, *model.diagnostics().accepted}),
        "band": band_coverage(model, name, seed) if hasattr(model, "curve_bands") else np.nan,
    }


def band_coverage(model: SurvivalHTE, name: str, seed: int) -> float:
    """Of a patient's whole effect on survival, at sixteen times."""
    new = simulate(name, 2000 + seed, 200) if name in ENCODERS else draw(name, 2000 + seed, 200)
    times = new.horizon * np.arange(1, 17) / 16
    truth = np.column_stack([new.truth_at(each)["survival"] for each in times])
    lower, upper = (bound.to_numpy() for bound in model.curve_bands(new.X, times=times)[-1])
    return ((lower - 1e-3 <= truth) & (truth <= upper + 1e-3)).all(1).mean()


def figures(folder: Path, checkout: Path, suite: str) -> pd.DataFrame:
    """Each setting's means. The fits run in a process that imports the checkout's package."""
    command = [sys.executable, __file__, str(folder), "fit", "--suites", suite]
    subprocess.run(command, env=os.environ | {"PYTHONPATH": str(checkout)}, check=True)
    names, seeds = SUITES[suite]
    read = [
        json.loads((folder / f"{name}-{seed}.json").read_text()) for name in names for seed in range(seeds)
    ]
    return pd.DataFrame(read, np.repeat(names, seeds)).groupby(level=0, sort=False).mean()


def report(suite: str, this: pd.DataFrame, other: pd.DataFrame) -> None:
    ratios = (this / other)[["PEHE", "width", "seconds"]].add_suffix(", ratio")
    table = this.join(ratios).join(other[["coverage", "of the 4% who gain most"]].add_prefix("other's "))
    if suite == "published":
        ratios = ratios.assign(
            **{"over the best peer": this["PEHE"] / BEST_PEER, "other's": other["PEHE"] / BEST_PEER}
        )
    show(suite, table)
    show("Geometric means", ratios.apply(geometric_mean))
    show("Means", table[["coverage", "other's coverage", "band"]].mean())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("checkout", help="another checkout of cutorch; or 'fit', only to fill the folder")
    parser.add_argument("--suites", nargs="+", choices=SUITES, default=list(SUITES))
    options = parser.parse_args()
    for suite in options.suites:
        if options.checkout == "fit":
            names, seeds = SUITES[suite]
            fitted(simulate("xu3", 0, 300), {}, [])  # The imports are not to be timed.
            for name, seed in ((name, seed) for name in names for seed in range(seeds)):
                kept(options.folder / f"{name}-{seed}.json", partial(measure, name, seed))
        else:
            checkouts = {"this": Path(__file__).parents[1], "other": Path(options.checkout)}
            report(
                suite,
                *(figures(options.folder / name, each.resolve(), suite) for name, each in checkouts.items()),
            )


if __name__ == "__main__":
    main()
