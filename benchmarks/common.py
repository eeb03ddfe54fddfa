"""What the benchmarks share."""

import json
import resource
import sys
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cutorch import DataWarning, SurvivalHTE
from cutorch.core.atomic import atomic
from cutorch.datasets import Simulation

ROLES = {"time": "time", "event": "event", "treatment": "treatment", "censored": 0}

warnings.simplefilter("ignore", DataWarning)  # Poor overlap is the point of some settings.


def fit(draw: Simulation, **choices: Any) -> SurvivalHTE:
    """The default estimator of the setting's headline estimand. A column `site` marks a cluster trial."""
    defaults, roles = {"horizons": draw.horizon, "estimands": draw.headline}, ROLES
    if "site" in draw.X:
        defaults, roles = defaults | {"propensity": 0.5}, roles | {"clusters": "site"}
    return SurvivalHTE(**defaults | choices).fit(draw.frame, **roles)


def error_of(model: SurvivalHTE, new: Simulation) -> float:
    """The PEHE of the model's first estimand."""
    effects = model.predict(new.X).iloc[:, 0]
    return float(np.mean((effects - new.truth[model.targets_[0].estimand.name]) ** 2))


def kept(path: Path, work: Callable[[], Any]) -> Any:
    """The result of `work`, which is done only if no earlier run left it at `path`."""
    if not path.exists():
        result = json.dumps(work())
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic(path) as temporary:
            temporary.write_text(result)
    return json.loads(path.read_text())


def geometric_mean(values: Any) -> float:
    return float(np.exp(np.log(values).mean()))


def apart(work: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """The result of `work` in a process of its own, and that process's peak memory in GB."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_with_peak, work, *arguments).result()


def _with_peak(work: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    result = work(*arguments)
    return result, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    ) / 1e9


def show(title: str, table: pd.DataFrame | pd.Series) -> None:
    print(f"\n{title}\n{table.to_string(float_format='{:.4g}'.format)}", flush=True)
