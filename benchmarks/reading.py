"""How long a clean CSV takes to read, beside pandas: python benchmarks/reading.py [ROWS]

Times are the best of three: on the clock, and of the CPU, since Arrow parses in several threads. It fails if
any file takes longer on the clock than in pandas, or `cutorch check` on 10,000 rows than `import torch`.
"""

import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from cutorch.data import read_table
from cutorch.datasets import simulate

COLUMNS, LIMIT = 20, 1


def tables(rows: int) -> dict[str, pd.DataFrame]:
    random = np.random.default_rng(0)
    floats = pd.DataFrame(random.normal(size=(rows, COLUMNS))).add_prefix("x")
    codes = pd.DataFrame(random.integers(0, 100, (rows, COLUMNS))).add_prefix("x")
    cohort = pd.concat([codes.iloc[:, :10], floats.iloc[:, 10:].round(3)], axis=1).assign(
        x0=[f"P{number:07}" for number in range(rows)],
        x1=random.choice(["female", "male"], rows),
        x2=random.choice(["I", "II", "III", "IV"], rows),
        x19=floats.x19.round(2).mask(random.random(rows) < 0.1),
    )
    return {"whole numbers": codes, "4 decimals": floats.round(4), "17 digits": floats, "a cohort": cohort}


def seconds(read: Callable[[Path], pd.DataFrame], path: Path) -> np.ndarray:
    """The time on the clock, and that of the CPU."""
    start = np.array([time.perf_counter(), time.process_time()])
    read(path)
    return np.array([time.perf_counter(), time.process_time()]) - start


def process_seconds(*arguments: str) -> float:
    start = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run([sys.executable, "-c", *arguments], check=True, capture_output=True)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - start


def check_against_torch(path: Path) -> float:
    simulate("xu3", n=10_000).frame.to_csv(path, index=False)
    check = "from cutorch.cli import main; raise SystemExit(main())", "check", f"data.path={path}"
    ours, theirs = np.min(
        [[process_seconds(*check), process_seconds("import torch")] for _ in range(3)], axis=0
    )
    print(f"cutorch check {ours:5.2f} s, import torch {theirs:5.2f} s: {ours / theirs:.2f} times")
    return ours / theirs


def main(rows: int) -> int:
    ratios = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "clean.csv")
        for name, table in tables(rows).items():
            table.to_csv(path, index=False, na_rep="NA")
            turns = [[seconds(read, path) for read in (read_table, pd.read_csv)] for _ in range(3)]
            ours, theirs = np.min(turns, axis=0)
            clock, cpu = ours / theirs
            ratios.append(clock)
            print(
                f"{name:14} {ours[0]:.2f} s, pandas {theirs[0]:.2f} s: {clock:.2f} times; CPU {cpu:.2f} times"
            )
        check = check_against_torch(path)
    return int(max(ratios) > LIMIT or check > 1)


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if len(sys.argv) > 1 else 500_000))
