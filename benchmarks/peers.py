"""The estimators that cutorch is compared with. Each fits one model to each arm.

Each takes a simulation and new covariates, and returns the effects on the setting's headline estimand.
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from sksurv.ensemble import RandomSurvivalForest
from sksurv.linear_model import CoxPHSurvivalAnalysis
from sksurv.util import Surv

from cutorch.datasets import Simulation
from cutorch.nuisance.hazards.pycox import import_pycox

STEPS = 400


def time_lost(cumulative: np.ndarray, horizon: float) -> np.ndarray:
    """Time lost to the first cause, from cumulative hazards (cause, row, time) on even times from 0."""
    rise = np.diff(cumulative, prepend=0)
    mass = -np.diff(np.exp(-cumulative.sum(0)), prepend=1) * rise[0] / np.maximum(rise.sum(0), 1e-300)
    times = np.linspace(0, horizon, cumulative.shape[-1])
    return mass @ (horizon - np.maximum(times - times[1] / 2, 0))


def headline(draw: Simulation, control: np.ndarray, treated: np.ndarray) -> np.ndarray:
    """From each arm's time lost to the first cause."""
    return control - treated if draw.headline == "rmst" else treated - control


def cumulative_hazards(draw: Simulation, new: pd.DataFrame, model: object, time: np.ndarray) -> np.ndarray:
    """(arm, cause, row, time), from one cause-specific fit of a scikit-survival model each."""
    times = np.linspace(0, draw.horizon, STEPS + 1)

    def one(rows: np.ndarray, cause: int) -> np.ndarray:
        model.fit(draw.X[rows], Surv.from_arrays(draw.event[rows] == cause, time[rows]))
        steps = np.pad(model.predict_cumulative_hazard_function(new, return_array=True), ((0, 0), (1, 0)))
        return steps[:, np.searchsorted(model.unique_times_, times + 1e-9)]

    causes = range(1, draw.event.max() + 1)
    return np.array([[one(draw.treatment == arm, cause) for cause in causes] for arm in (0, 1)])


def cox_hazards(draw: Simulation, new: pd.DataFrame) -> np.ndarray:
    return cumulative_hazards(draw, new, CoxPHSurvivalAnalysis(alpha=0.1), draw.time)


def cox(draw: Simulation, new: pd.DataFrame) -> np.ndarray:
    return headline(draw, *(time_lost(arm, draw.horizon) for arm in cox_hazards(draw, new)))


def survival_forest(draw: Simulation, new: pd.DataFrame) -> np.ndarray:
    """Times are rounded to sixtieths of the horizon, and cut just past it, as each one costs time."""
    unit = draw.horizon / 60
    time = np.minimum(np.round(draw.time / unit), 61) * unit
    model = RandomSurvivalForest(100, min_samples_leaf=15, n_jobs=torch.get_num_threads(), random_state=0)
    return headline(
        draw, *(time_lost(arm, draw.horizon) for arm in cumulative_hazards(draw, new, model, time))
    )


def deephit(draw: Simulation, new: pd.DataFrame) -> np.ndarray:
    """On twenty steps, with pycox's default loss, stopped early on a fifth of the rows."""
    models, torchtuples = import_pycox()
    torch.manual_seed(0)
    causes, edges = int(draw.event.max()), np.linspace(0, draw.horizon, 21)
    x, x_new = (
        ((each - draw.X.mean()) / draw.X.std()).to_numpy(np.float32, copy=True) for each in (draw.X, new)
    )
    step = np.searchsorted(edges[1:], draw.time).clip(max=19)
    cause = np.where(draw.time <= draw.horizon, draw.event, 0)

    def lost(arm: int) -> np.ndarray:
        body = torchtuples.practical.MLPVanilla(x.shape[1], [32, 32], causes * 20, False, 0.1)
        model = models.DeepHit(
            torch.nn.Sequential(body, torch.nn.Unflatten(1, (causes, 20))), torchtuples.optim.Adam(0.01)
        )
        rows = np.flatnonzero(draw.treatment == arm)
        check, learn = ((x[part], (step[part], cause[part])) for part in np.split(rows, [len(rows) // 5]))
        with tempfile.TemporaryDirectory() as folder:
            stop = torchtuples.callbacks.EarlyStopping(file_path=str(Path(folder) / "best.pt"))
            model.fit(*learn, 256, 200, [stop], verbose=False, val_data=check)
        return (draw.horizon - (edges[1:] + edges[:-1]) / 2) @ model.predict_pmf(x_new)[0]

    return headline(draw, lost(0), lost(1))
