"""Does a GPU agree with the CPU, and how much faster is it? Exits with status 1 if they disagree.

Rounding differs between devices, and training can carry that as far as a new seed would. So fits must agree
to a fraction of a standard error, and one checkpoint's predictions to rounding.
"""

import argparse
import sys
import tempfile
import time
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


def encoded(rows: int) -> dict[str, tuple[pd.DataFrame, dict]]:
    """A cohort for each kind of encoder. The vector and the module read a scan's pixels, flattened."""
    notes, scans, records = (simulate(name, 0, rows).frame for name in ("notes", "scans", "records"))
    flat = scans.assign(scan=[each[::2, ::2].ravel() / 255 for each in scans["scan"]])
    torch.manual_seed(0)
    module = torch.nn.Sequential(torch.nn.Linear(len(flat["scan"][0]), 16), torch.nn.ReLU())
    return {
        "text": (notes, {"note": "text"}),
        "image": (scans, {"scan": "image"}),
        "records": (records, {"records": "records"}),
        "vector": (flat, {"scan": "vector"}),
        "module": (flat, {"scan": module}),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=50_000, help="of the first case; the others have a tenth")
    rows = parser.parse_args().rows
    other = "gpu" if torch.cuda.is_available() else "cpu"
    print(
        "The other device:",
        torch.cuda.get_device_name() if other == "gpu" else "the CPU again, as there is no GPU",
    )
    timed(simulate("xu3", 1, 300).frame, ROLES, {}, other)  # Imports, and the start of CUDA.
    cases = {
        "xu3": compare(simulate("xu3", 0, rows).frame, ROLES, other, estimands=["rmst", "rmtl_1_direct"])
    }
    for name in DESIGNS:
        data = draw(name, 0, rows // 10)
        cases[name] = compare(data.frame, ROLES | data.design, other)
    cases["later start"] = compare(*Law().later(0, rows // 10), other, horizons=HORIZON)
    for name, (frame, encoders) in encoded(rows // 10).items():
        cases[name] = compare(frame, ROLES, other, encoders=encoders)
    table = pd.DataFrame(cases).T
    show("Times, and the largest gaps", table)
    if not (table[list(LIMITS)] <= pd.Series(LIMITS)).all(axis=None):
        sys.exit(f"The devices disagree by more than {LIMITS}.")
    print("The devices agree.")


if __name__ == "__main__":
    main()
