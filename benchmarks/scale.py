"""Small runs beside another checkout's, two ranks beside one, ten million rows, and what a GPU could take.

    python benchmarks/scale.py small --against CHECKOUT
    python benchmarks/scale.py ranks | pictures | rows | wide | device [--rows N]

Times are of the clock, so leave the machine alone meanwhile.
"""

import argparse
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from types import FrameType

import pandas as pd
import torch
from common import apart, fit, show
from speed import widened

HERE = Path(__file__).parents[1]
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
TWO_RANKS = ["trainer=ddp", "trainer.accelerator=cpu", "trainer.devices=2"]
PICTURES = ["data=multimodal", "data.name=scans", "+encoders.scan=image", "horizons=[4]", "crossfit.folds=4"]
FIT = ("Working on the device", "Writing the results")  # The lines of progress between which it runs.
# The other checkout may be an old one, so this uses the public names alone.
WARM_FIT = """
import time
from cutorch import SurvivalHTE, datasets
rows, new, times = datasets.simulate("xu3").frame, datasets.simulate("xu3", 1000).X, []
for _ in range(4):
    start = time.perf_counter()
    model = SurvivalHTE(4, estimands="rmtl_1")
    model.fit(rows, time="time", event="event", treatment="treatment").predict(new)
    times.append(time.perf_counter() - start)
print(min(times[1:]))
"""
# The functions whose work is on the trainer's device, by the file that holds them.
ON_DEVICE = {
    ("loop", "train"): "training",
    ("first_stage", "batch"): "the passes over the rows",
    ("scoring", "score"): "the passes over the rows",
    ("network", "predict"): "the passes over the rows",
    ("moments", "_sums"): "the neural and linear heads",
    ("neural", "predict"): "the neural and linear heads",
    ("linear", "predict"): "the neural and linear heads",
}


def command(checkout: Path, *settings: str, variables: dict[str, str] | None = None) -> dict[str, float]:
    """Of one whole `train.py`. The peak is that of the largest process."""
    with tempfile.TemporaryDirectory() as folder:
        words = [sys.executable, str(checkout / "train.py"), *settings, f"output_dir={folder}/run"]
        environment, start = (
            os.environ | {"PYTHONPATH": str(checkout)} | (variables or {}),
            time.perf_counter(),
        )
        run = subprocess.Popen(words, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE)
        said = [(line.decode(), time.perf_counter()) for line in run.stderr]
        _, status, usage = os.wait4(run.pid, 0)
        if status:
            sys.exit("".join(line for line, _ in said))
        began, ended = (next((at for line, at in said if line.startswith(each)), start) for each in FIT)
        seconds = {"seconds": time.perf_counter() - start, "of the fit": ended - began}
        return seconds | {"peak GB": usage.ru_maxrss * 1024 / 1e9}


def warm_fit(checkout: Path) -> float:
    return float(subprocess.check_output([sys.executable, "-c", WARM_FIT], cwd=checkout))


def small(other: Path, turns: int = 3) -> None:
    checkouts = {"this": HERE, "other": other.resolve()}
    found = [
        (name, warm_fit(each), command(each, "experiment=competing_risks")["seconds"])
        for _ in range(turns)
        for name, each in checkouts.items()
    ]
    table = pd.DataFrame(found, columns=["checkout", "warm fit", "whole command"]).groupby("checkout").min().T
    show("Seconds, the least of interleaved runs", table.assign(ratio=table["this"] / table["other"]))


def write_cohort(path: Path, rows: int) -> None:
    """In parts, since a simulation holds its truth too."""
    sizes = [min(10**6, rows - start) for start in range(0, rows, 10**6)]
    pd.concat(widened(size, 20, seed).frame for seed, size in enumerate(sizes)).to_parquet(path, index=False)


def from_parquet(rows: int, folder: str) -> list[str]:
    apart(write_cohort, Path(folder, "cohort.parquet"), rows)
    return ["data=file", f"data.path={folder}/cohort.parquet", "horizons=[4]", "estimands=[rmtl_1]"]


def ranks(rows: int, turns: int = 3, what: Sequence[str] = ("experiment=competing_risks",)) -> None:
    settings = [*what, f"data.n={rows}"]
    runs = {
        (name, turn): command(HERE, *settings, *more, variables=ONE_THREAD)
        for turn in range(turns)
        for name, more in (("one rank", ["trainer=cpu"]), ("two ranks", TWO_RANKS))
    }
    table = pd.DataFrame(runs).T.groupby(level=0).min()
    table.loc["ratio"] = table.iloc[0] / table.iloc[1]
    show(f"{rows:,} rows, one thread each", table)


def many_rows(rows: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        table = pd.DataFrame(
            {each: command(HERE, *from_parquet(each, folder)) for each in (rows // 10, rows)}
        ).T
    show("From Parquet to the report", table.assign(ratio=table["seconds"] / table["seconds"].iloc[0]))


def wide_fit(rows: int, columns: int) -> float:
    fit(widened(200, 6))
    draw, start = widened(rows, columns), time.process_time()
    fit(draw)
    return time.process_time() - start


def wide(rows: int) -> None:
    table = pd.DataFrame(
        {each: apart(wide_fit, rows, each) for each in (900, 9000)}, ["seconds", "peak GB"]
    ).T
    show(f"{rows:,} rows, by columns", table.assign(ratio=table["seconds"] / table["seconds"].iloc[0]))


def device(rows: int) -> None:
    """By sampling the stack of a fit on one thread."""
    torch.set_num_threads(1)
    fit(widened(500, 6))
    draw, spent, last = widened(rows, 6), Counter[str](), time.process_time()

    def sample(_: int, frame: FrameType | None) -> None:
        nonlocal last
        while (
            frame and (place := (Path(frame.f_code.co_filename).stem, frame.f_code.co_name)) not in ON_DEVICE
        ):
            frame = frame.f_back
        spent[ON_DEVICE[place] if frame else "the CPU alone"] += time.process_time() - last
        last = time.process_time()

    signal.signal(signal.SIGALRM, sample)
    signal.setitimer(signal.ITIMER_REAL, 0.005, 0.005)
    fit(draw)
    signal.setitimer(signal.ITIMER_REAL, 0)
    seconds = pd.Series(spent, name="seconds").sort_values()
    show(f"A fit of {rows:,} rows", seconds.to_frame().assign(share=seconds / seconds.sum()))


def main() -> None:
    studies = {
        "ranks": (ranks, 200_000),
        "pictures": (partial(ranks, turns=1, what=PICTURES), 20_000),
        "rows": (many_rows, 10**7),
        "device": (device, 50_000),
        "wide": (wide, 200),
    }
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("study", choices=["small", *studies])
    parser.add_argument("--against", type=Path, default=HERE, help="another checkout of cutorch")
    parser.add_argument("--rows", type=int)
    options = parser.parse_args()
    if options.study == "small":
        small(options.against)
    else:
        study, rows = studies[options.study]
        study(options.rows or rows)


if __name__ == "__main__":
    main()
