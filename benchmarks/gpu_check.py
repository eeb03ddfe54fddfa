"""Does a GPU agree with the CPU, and how much faster is it? Exits with 1 if a case fails or disagrees.

Rounding differs between devices, and training can carry that as far as a new seed would. So fits must agree
to a fraction of a standard error, and one checkpoint's predictions to rounding.
"""

import argparse
import os
import re
import sys
import tempfile
import time
import traceback
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from importlib.util import find_spec
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import incomplete
import numpy as np
import pandas as pd
import sites
import torch
from common import ROLES, show
from design_settings import DESIGNS, draw
from later_settings import HORIZON, Law
from threadpoolctl import threadpool_limits

from cutorch import CrossFit, SurvivalHTE
from cutorch.datasets import simulate
from cutorch.encoders import Image, Module, Text

LIMITS = {"averages, in SEs": 0.3, "individuals, in their SD": 0.5, "one checkpoint": 1e-6}
ENCODERS = ("text", "image", "records", "vector", "module", "bags")
BACKBONES = ("hazards", "propensity", "head")
DEFAULTS = {"horizons": 4, "estimands": "rmst"}
CORES = os.cpu_count() or 1


def timed(frame: pd.DataFrame, roles: dict, choices: dict, accelerator: str) -> tuple[SurvivalHTE, float]:
    start = time.perf_counter()
    model = SurvivalHTE(**DEFAULTS | choices, trainer={"accelerator": accelerator}).fit(frame, **roles)
    return model, time.perf_counter() - start


def compare(frame: pd.DataFrame, roles: dict, other: str, **choices: Any) -> dict[str, float]:
    gpu, cpu = (timed(frame, roles, choices, each)[0] for each in (other, "cpu"))
    averages, new = cpu.average_effects(), frame[:2000]
    effects, expected = gpu.predict(new), cpu.predict(new)
    with tempfile.TemporaryDirectory() as folder:
        gpu.save(Path(folder, "model.ckpt"))
        own = {name: each for name, each in choices.items() if isinstance(each, torch.nn.Module)}
        loaded = SurvivalHTE.load(Path(folder, "model.ckpt"), choices.get("encoders"), **own).predict(new)
    gaps = (
        ((gpu.average_effects() - averages)["estimate"] / averages["std_error"]).abs().max(),
        (((effects - expected) ** 2).mean() ** 0.5 / expected.std()).max(),
        (loaded - effects).abs().max(axis=None),
    )
    return dict(zip(LIMITS, gaps, strict=True))


class Bags(torch.nn.Linear):
    def forward(self, instances: torch.Tensor, real: torch.Tensor) -> torch.Tensor:
        return (super().forward(instances).relu() * real).sum(1) / real.sum(1)


def padded(bags: list) -> tuple[torch.Tensor, torch.Tensor]:
    instances = torch.nn.utils.rnn.pad_sequence(list(map(torch.tensor, bags)), batch_first=True)
    return instances, instances.any(2, keepdim=True)


def with_encoder(kind: str, rows: int, other: str) -> dict[str, float]:
    """The vector and the module read a scan's pixels, flattened. A bag holds its brighter lines."""
    name, column = {"text": ("notes", "note"), "records": ("records", "records")}.get(kind, ("scans", "scan"))
    frame = simulate(name, 0, rows).frame
    if kind in ("vector", "module"):
        frame["scan"] = [scan[::2, ::2].ravel() / 255 for scan in frame["scan"]]
    if kind == "bags":
        frame["scan"] = [scan[scan.sum(1) > scan.sum(1).mean()] / 255 for scan in frame["scan"]]
    torch.manual_seed(0)
    own = {
        "module": torch.nn.Sequential(torch.nn.Linear(256, 16), torch.nn.ReLU()),
        "bags": Module(Bags(32, 16), collate=padded),
    }
    return compare(frame, ROLES, other, encoders={column: own.get(kind, kind)})


def with_tuning(kind: str, rows: int, other: str) -> dict[str, float]:
    """A tiny transformer with random weights stands in for a pretrained one, so nothing is downloaded."""
    import transformers

    frame = simulate(f"{kind}s", 0, rows).frame
    sizes = {"hidden_size": 16, "num_hidden_layers": 2, "num_attention_heads": 1, "intermediate_size": 16}
    torch.manual_seed(0)
    with tempfile.TemporaryDirectory() as folder:
        if kind == "note":
            words = sorted({*re.findall(r"\w+|\S", " ".join(frame["note"].dropna()).lower())})
            words = ["[PAD]", "[UNK]", "[CLS]", "[SEP]", "[MASK]", *words]
            transformers.BertTokenizer({word: at for at, word in enumerate(words)}).save_pretrained(folder)
            config = transformers.BertConfig(vocab_size=len(words), **sizes)
        else:
            Path(folder, "preprocessor_config.json").write_text('{"size": 32, "do_normalize": false}')
            config = transformers.ViTConfig(image_size=32, patch_size=8, **sizes)
        transformers.AutoModel.from_config(config).save_pretrained(folder)
        encoder = (Text if kind == "note" else Image)(folder, finetune=True)
        return compare(frame, ROLES, other, encoders={kind: encoder}, crossfit=CrossFit(2, 1))


def with_design(name: str, rows: int, other: str) -> dict[str, float]:
    if name == "later_start":
        return compare(*Law().later(0, rows), other, horizons=HORIZON)
    data = draw(name, 0, rows)
    return compare(data.frame, ROLES | data.design, other)


def with_recurrences(rows: int, other: str) -> dict[str, float]:
    data = simulate("recurrent", 0, rows)
    roles = ROLES | {"id": "id", "recurrences": data.recurrences}
    return compare(data.frame, roles, other, horizons=data.horizon, estimands="count")


def with_sites(role: str, rows: int, other: str) -> dict[str, float]:
    table = sites.patients(sites.STUDIES["hospitals"], rows, np.random.default_rng(0))[0]
    return compare(table, ROLES | {role: "site"}, other, horizons=sites.HORIZON)


def with_imputation(rows: int, other: str) -> dict[str, float]:
    table = incomplete.patients(incomplete.STUDIES["impute_category"], rows, np.random.default_rng(0))[0]
    return compare(table, ROLES | {"incomplete": "impute"}, other, horizons=sites.HORIZON)


def with_backbones(rows: int, other: str) -> dict[str, float]:
    torch.manual_seed(0)
    own = {name: torch.nn.Sequential(torch.nn.LazyLinear(32), torch.nn.SiLU()) for name in BACKBONES}
    return compare(simulate("xu3", 0, rows).frame, ROLES, other, **own)


def by_default(rows: int, other: str) -> dict[str, float]:
    return compare(simulate("xu3", 0, rows).frame, ROLES, other, estimands=["rmst", "rmtl_1_direct"])


def with_report(rows: int, other: str) -> dict[str, float]:
    frame = simulate("xu3", 1, rows).frame
    with tempfile.TemporaryDirectory() as folder:
        timed(frame, ROLES, {}, other)[0].report(Path(folder, "report.html"))
    return compare(frame, ROLES, other, head="neural")


CASES: dict[str, Callable[[int, str], dict[str, float]]] = {
    "default": by_default,
    "report": with_report,
    **{name: partial(with_design, name) for name in (*DESIGNS, "later_start")},
    "recurrent": with_recurrences,
    **{role: partial(with_sites, role) for role in ("clusters", "strata")},
    "impute": with_imputation,
    "backbones": with_backbones,
    **{kind: partial(with_encoder, kind) for kind in ENCODERS},
    **{f"tuned_{kind}": partial(with_tuning, kind) for kind in ("note", "scan") if find_spec("transformers")},
}


def attempt(name: str, rows: int, other: str, threads: int) -> dict[str, float]:
    """A case's figures, or none if it fails: one run is to show every fault."""
    torch.set_num_threads(threads)
    try:
        with threadpool_limits(threads):
            gaps = CASES[name](rows, other)
    except Exception:
        print(f"The case {name} failed.\n{traceback.format_exc()}", flush=True)
        return {}
    print(f"The case {name} ran: {', '.join(f'{gap:.2g}' for gap in gaps.values())}", flush=True)
    return gaps


def check(names: list[str], rows: int, other: str, jobs: int) -> None:
    """Each case has a process of its own, since a fault on the device spoils all that follows it."""
    work = partial(attempt, rows=rows, other=other, threads=max(CORES // jobs, 1))
    with ProcessPoolExecutor(jobs, get_context("spawn"), max_tasks_per_child=1) as pool:
        table = pd.DataFrame(pool.map(work, names), names, list(LIMITS))
    show("The largest gaps", table)
    agree = (table <= pd.Series(LIMITS)).all(axis=1)
    if not agree.all():
        sys.exit(f"These failed, or disagree by more than {LIMITS}: {', '.join(table.index[~agree])}.")
    print("The devices agree.")


def seconds(name: str, rows: int, accelerator: str, threads: int) -> float:
    """The time of a fit, after a small one that pays for the imports and the start of CUDA."""
    torch.set_num_threads(threads)
    choices = {"encoders": {"scan": "image"}} if name == "scans" else {}
    with threadpool_limits(threads):
        timed(simulate(name, 1, 500).frame, ROLES, choices, accelerator)
        return timed(simulate(name, 0, rows).frame, ROLES, choices, accelerator)[1]


def race(setting: str, rows: int, other: str) -> None:
    """With cores to spare, the two fits run at once."""
    with ProcessPoolExecutor(1 + (CORES > 4), get_context("spawn"), max_tasks_per_child=1) as pool:
        runs = {other: max(min(CORES - 2, 8), 2), "cpu": 2}
        fits = {each: pool.submit(seconds, setting, rows, each, threads) for each, threads in runs.items()}
        for each, fit in fits.items():
            print(
                f"{rows:,} rows of {setting}, {each}, {runs[each]} threads: {fit.result():.1f} s", flush=True
            )
    print(f"The ratio is {fits['cpu'].result() / fits[other].result():.1f}.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"some of {', '.join(CASES)}; by default all")
    parser.add_argument("--rows", type=int, help="2,000 for a case, and 20,000 for --speed")
    parser.add_argument("--jobs", type=int, default=min(max(CORES // 2, 1), 12), help="cases at once")
    parser.add_argument("--speed", metavar="SETTING", help="time a fit of this simulation, as scans or xu3")
    options = parser.parse_args()
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"there is no case {min(unknown)}")
    other = "gpu" if torch.cuda.is_available() else "cpu"
    device = torch.cuda.get_device_name() if other == "gpu" else "the CPU again, as there is no GPU"
    print(f"PyTorch {torch.__version__}. The other device: {device}", flush=True)
    if options.speed:
        race(options.speed, options.rows or 20_000, other)
    else:
        check(options.cases or list(CASES), options.rows or 2000, other, options.jobs)


if __name__ == "__main__":
    main()
