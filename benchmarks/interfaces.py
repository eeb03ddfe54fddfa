"""The CPU time of each job that a user waits for, at two sizes, in turns with other checkouts.

    python benchmarks/interfaces.py CHECKOUT [--jobs explain report ...] [--scales 0.1 1] [--limit 150]

Each figure comes from a process of its own. A job that passes the limit is given as infinite.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import ROLES, show

import cutorch
from cutorch.datasets import simulate

Job = Callable[[], object]
RANDOM = np.random.default_rng(0)


def cohort(rows: float, columns: float = 0) -> pd.DataFrame:
    noise = pd.DataFrame(RANDOM.normal(size=(round(rows), round(columns))).round(3)).add_prefix("gene_")
    return simulate("xu1", 7, round(rows)).frame.join(noise)


def fit(frame: pd.DataFrame, horizons: object = 4, roles: dict = ROLES, **choices: object) -> object:
    return cutorch.SurvivalHTE(horizons, **choices).fit(frame, **roles)


def with_notes(rows: float, characters: int) -> pd.DataFrame:
    """Each patient's own note, amid those of others."""
    frame = simulate("notes", 7, round(rows)).frame
    others = frame["note"].to_numpy()[RANDOM.integers(len(frame), size=(len(frame), characters // 100))]
    return frame.assign(
        note=[" ".join([own, *rest])[:characters] for own, rest in zip(frame["note"], others, strict=True)]
    )


def later_start(scale: float) -> Job:
    frame = cohort(1500 * scale**0.5).drop(columns="treatment").rename_axis("id").reset_index()
    start = RANDOM.choice([0, 0.25, 0.5, np.nan, np.nan], len(frame))
    visits = frame[["id"]].merge(pd.DataFrame({"time": np.arange(0, 4, 0.25 / scale**0.5)}), how="cross")
    visits = visits[visits["time"] < frame["time"].to_numpy()[visits["id"]]]
    roles = {
        "time": "time",
        "event": "event",
        "id": "id",
        "grace": 0.5,
        "treatment_time": np.where(start < frame["time"], start, np.nan),
    }
    return partial(
        fit, frame, roles=roles | {"history": visits.assign(marker=RANDOM.normal(size=len(visits)))}
    )


def train(scale: float, *more: str) -> Job:
    cohort(300 * scale**0.5).to_csv("cohort.csv", index=False)
    code = "import sys; from cutorch.cli import main; sys.exit(main())"
    words = [sys.executable, "-c", code, "train", "data.path=cohort.csv", "horizons=4", *more]
    return partial(subprocess.run, words, capture_output=True, check=not more)


JOBS: dict[str, Callable[[float], Job]] = {
    "explain": lambda scale: partial(fit(cohort(2000)).explain, cohort(100 * scale), "rmst_t4"),
    "notes": lambda scale: partial(fit, with_notes(1000, round(15_000 * scale)), encoders={"note": "text"}),
    "predict_notes": lambda scale: partial(
        fit(with_notes(400, 200), encoders={"note": "text"}).predict, with_notes(200, round(190_000 * scale))
    ),
    "later_start": later_start,
    "report": lambda scale: partial(
        fit(cohort(2000), np.linspace(0.5, 4, round(100 * scale)).round(3)).report, "report.html"
    ),
    "wide": lambda scale: partial(fit, cohort(2000, 9984 * scale)),
    "predict_row": lambda scale: partial(fit(frame := cohort(400, 1000 * scale)).predict, frame[:1]),
    "train": train,
    "mistake": lambda scale: train(scale, "learner=rr"),
}


def cpu_seconds() -> float:
    return time.process_time() + sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def measure(name: str, scale: float, limit: int) -> None:
    if name not in ("train", "mistake"):
        fit(cohort(100), crossfit=cutorch.CrossFit(2, 1))  # The imports are not to be timed.
    job = JOBS[name](scale)
    resource.setrlimit(resource.RLIMIT_CPU, (round(time.process_time()) + limit,) * 2)
    start = cpu_seconds()
    job()
    print(cpu_seconds() - start)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("checkouts", nargs="*", type=Path, help="other checkouts of cutorch")
    parser.add_argument("--jobs", nargs="+", choices=JOBS, default=list(JOBS))
    parser.add_argument("--scales", nargs="+", type=float, default=[0.1, 1])
    parser.add_argument("--limit", type=int, default=150, help="in CPU seconds")
    options, found = parser.parse_args(), {}
    for name, scale in ((name, scale) for name in options.jobs for scale in options.scales):
        code = f"from interfaces import measure; measure({name!r}, {scale}, {options.limit})"
        for checkout in (Path(__file__).resolve().parents[1], *options.checkouts):
            paths = {
                "PYTHONPATH": os.pathsep.join([str(checkout.resolve()), str(Path(__file__).resolve().parent)])
            }
            with tempfile.TemporaryDirectory() as folder:
                done = subprocess.run(
                    [sys.executable, "-c", code], cwd=folder, env=os.environ | paths, stdout=subprocess.PIPE
                )
            found[name, scale, checkout.name] = np.inf if done.returncode < 0 else float(done.stdout or "nan")
    show("CPU seconds, by job and scale", pd.Series(found).unstack())


if __name__ == "__main__":
    main()
