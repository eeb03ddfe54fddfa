"""What a report costs: against another checkout's at 4,000 rows, and against the fit at any size.

Times are of the clock, since a thread that waits for work counts as CPU time: leave the machine alone
meanwhile. Each checkout runs in processes of its own, so `first` includes loading matplotlib. It may be an
old one, so this file uses the public names alone.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import pandas as pd

from cutorch import SurvivalHTE
from cutorch.datasets import simulate

CASES = {"one estimand": ["rmst"], "six estimands": None}


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def measure(case: str, rows: int, repeats: int) -> dict[str, float]:
    """Setting xu3 has confounding and censoring, so its page has both sensitivity analyses."""
    frame, model = simulate("xu3", 0, rows).frame, SurvivalHTE([4], estimands=CASES[case])
    fitting = seconds(partial(model.fit, frame, time="time", event="event", treatment="treatment"))
    with tempfile.TemporaryDirectory() as folder:
        first, *again = (seconds(partial(model.report, f"{folder}/report.html")) for _ in range(1 + repeats))
    return {"fit": fitting, "first": first, "again": min(again, default=float("nan"))}


def in_checkout(folder: Path, case: str, rows: int, repeats: int) -> dict[str, float]:
    command = [sys.executable, __file__, "--only", case, "--rows", str(rows), "--repeats", str(repeats)]
    run = subprocess.run(
        command, env=os.environ | {"PYTHONPATH": str(folder)}, stdout=subprocess.PIPE, check=True
    )
    return json.loads(run.stdout)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", type=Path, help="another checkout of cutorch")
    parser.add_argument("--rows", type=int, default=4000)
    parser.add_argument("--repeats", type=int, default=3, help="of the report, after the first")
    parser.add_argument("--turns", type=int, default=3, help="interleaved runs, of which the least counts")
    parser.add_argument("--only", choices=CASES, help="one case, in this process, as JSON")
    asked = parser.parse_args()
    if asked.only:
        print(json.dumps(measure(asked.only, asked.rows, asked.repeats)))
        return
    folders = {"this": Path(__file__).parents[1]} | ({"other": asked.against} if asked.against else {})
    times = {
        (name, case, turn): in_checkout(folder.resolve(), case, asked.rows, asked.repeats)
        for turn in range(asked.turns)
        for case in CASES
        for name, folder in folders.items()
    }
    table = pd.DataFrame(times).T.groupby(level=[0, 1]).min()
    print(table.assign(first_over_fit=table["first"] / table["fit"]).round(2))
    if asked.against:
        ratios = (table.loc["this"] / table.loc["other"])[["first", "again"]]
        print(f"\nThis report over the other's\n{ratios.round(2)}")


if __name__ == "__main__":
    main()
