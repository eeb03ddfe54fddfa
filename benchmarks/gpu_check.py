"""Does a GPU agree with the CPU, and how much faster is it? Exits with 1 if a case fails or disagrees.

Rounding differs between devices, and training can carry that as far as a new seed would. So fits must agree
to a fraction of a standard error, and one checkpoint's predictions to rounding.
"""

import argparse
import sys
import tempfile
import time
import traceback
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import torch
from common import ROLES, show
from design_settings import DESIGNS, draw
from later_settings import HORIZON, Law

from cutorch import SurvivalHTE
from cutorch.datasets import simulate

LIMITS = {"averages, in SEs": 0.3, "individuals, in their SD": 0.5, "one checkpoint": 1e-6}
ENCODERS = ("text", "image", "records", "vector", "module")
DEFAULTS = {"horizons": 4, "estimands": "rmst"}


def timed(frame: pd.DataFrame, roles: dict, choices: dict, accelerator: str) -> tuple[SurvivalHTE, float]:
    start = time.perf_counter()
    model = SurvivalHTE(**DEFAULTS | choices, trainer={"accelerator": accelerator}).fit(frame, **roles)
    return model, time.perf_counter() - start


def compare(frame: pd.DataFrame, roles: dict, other: str, **choices: Any) -> dict[str, float]:
    (cpu, slow), (gpu, fast) = (timed(frame, roles, choices, each) for each in ("cpu", other))
    encoders = choices.get("encoders", {})
    modules = {name: each for name, each in encoders.items() if isinstance(each, torch.nn.Module)}
    averages, new = cpu.average_effects(), frame[:2000]
    effects, expected = gpu.predict(new), cpu.predict(new)
    with tempfile.TemporaryDirectory() as folder:
        gpu.save(Path(folder, "model.ckpt"))
        loaded = SurvivalHTE.load(Path(folder, "model.ckpt"), modules).predict(new)
    gaps = (
        ((gpu.average_effects() - averages)["estimate"] / averages["std_error"]).abs().max(),
        (((effects - expected) ** 2).mean() ** 0.5 / expected.std()).max(),
        (loaded - effects).abs().max(axis=None),
    )
    return {"seconds, CPU": slow, "seconds, other": fast, **dict(zip(LIMITS, gaps, strict=True))}


def with_encoder(kind: str, rows: int, other: str) -> dict[str, float]:
    """The vector and the module read a scan's pixels, flattened. No encoder is pretrained."""
    name, column = {"text": ("notes", "note"), "records": ("records", "records")}.get(kind, ("scans", "scan"))
    frame, encoder = simulate(name, 0, rows).frame, kind
    if kind in ("vector", "module"):
        frame["scan"] = [scan[::2, ::2].ravel() / 255 for scan in frame["scan"]]
    if kind == "module":
        torch.manual_seed(0)
        encoder = torch.nn.Sequential(torch.nn.Linear(len(frame["scan"][0]), 16), torch.nn.ReLU())
    return compare(frame, ROLES, other, encoders={column: encoder})


def with_design(name: str, rows: int, other: str) -> dict[str, float]:
    if name == "later start":
        return compare(*Law().later(0, rows), other, horizons=HORIZON)
    data = draw(name, 0, rows)
    return compare(data.frame, ROLES | data.design, other)


def by_default(rows: int, other: str) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:  # This also pays for the imports, and the start of CUDA.
        timed(simulate("xu3", 1, 500).frame, ROLES, {}, other)[0].report(Path(folder, "report.html"))
    return compare(simulate("xu3", 0, rows).frame, ROLES, other, estimands=["rmst", "rmtl_1_direct"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=20_000, help="of the first case; the others have a tenth")
    rows = parser.parse_args().rows
    other = "gpu" if torch.cuda.is_available() else "cpu"
    device = torch.cuda.get_device_name() if other == "gpu" else "the CPU again, as there is no GPU"
    print("The other device:", device)
    cases = {
        "default": partial(by_default, rows),
        **{name: partial(with_design, name, rows // 10) for name in (*DESIGNS, "later start")},
        **{kind: partial(with_encoder, kind, rows // 10) for kind in ENCODERS},
    }
    results = {}
    for name, case in cases.items():
        print(f"Fitting: {name}", flush=True)
        try:
            results[name] = case(other)
        except Exception:  # One run is to show every fault.
            traceback.print_exc()
    table = pd.DataFrame(results).T.reindex(cases, columns=["seconds, CPU", "seconds, other", *LIMITS])
    show("Times, and the largest gaps", table)
    agree = (table[list(LIMITS)] <= pd.Series(LIMITS)).all(axis=1)
    if not agree.all():
        sys.exit(f"These failed, or disagree by more than {LIMITS}: {', '.join(table.index[~agree])}.")
    print("The devices agree.")


if __name__ == "__main__":
    main()
