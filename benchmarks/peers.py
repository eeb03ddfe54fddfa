"""The estimators that cutorch is compared with. All but the causal forest fit one model to each arm.

Each takes a simulation and new covariates, as `numbers` gives them, and returns the effects on the setting's
headline estimand.
"""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from econml.grf import CausalForest
from sklearn.ensemble import RandomForestRegressor
from sksurv.ensemble import RandomSurvivalForest
from sksurv.linear_model import CoxPHSurvivalAnalysis
from sksurv.util import Surv

from cutorch.datasets import Simulation
from cutorch.nuisance.hazards.pycox import import_pycox

STEPS = 400
TREE_ROWS = 4000  # The most that a tree is grown on, or the largest settings would take hours.


def numbers(draw: Simulation, new: pd.DataFrame) -> tuple[Simulation, pd.DataFrame]:
    """Categories as indicators, and the median for a missing value."""
    table = pd.get_dummies(pd.concat([draw.X, new], ignore_index=True), drop_first=True).astype(float)
    table = table.fillna(table[: len(draw.X)].median())
    return replace(draw, X=table[: len(draw.X)]), table[len(draw.X) :]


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
    share, threads = min(1.0, TREE_ROWS / np.bincount(draw.treatment).max()), torch.get_num_threads()
    model = RandomSurvivalForest(100, min_samples_leaf=15, max_samples=share, n_jobs=threads, random_state=0)
    return headline(
        draw, *(time_lost(arm, draw.horizon) for arm in cumulative_hazards(draw, new, model, time))
    )


def causal_forest(draw: Simulation, new: pd.DataFrame) -> np.ndarray:
    """EconML's, on the doubly robust time lost, and centred by regression forests as grf's is."""
    x, rows = draw.X.to_numpy(), len(draw.X)
    share, threads = min(0.45, 2 * TREE_ROWS / rows), torch.get_num_threads()
    tries = min(x.shape[1], round(x.shape[1] ** 0.5) + 20)

    def out_of_bag(y: np.ndarray) -> np.ndarray:
        forest = RandomForestRegressor(
            60, min_samples_leaf=10, max_features=0.33, max_samples=share, oob_score=True, n_jobs=threads
        )
        return forest.set_params(random_state=0).fit(x, y).oob_prediction_

    lost = _robust_time_lost(draw)
    forest = CausalForest(
        200, min_samples_leaf=10, max_samples=share, max_features=tries, n_jobs=threads, random_state=0
    )
    forest.fit(x, draw.treatment - out_of_bag(draw.treatment), lost - out_of_bag(lost))
    return headline(draw, 0, forest.predict(new.to_numpy())[:, 0])


def _robust_time_lost(draw: Simulation) -> np.ndarray:
    """The AIPCW time lost to the first cause, on 60 steps, from Cox models of the causes and of censoring."""
    edges = np.linspace(0, draw.horizon, 61)
    step = np.searchsorted(edges[1:], draw.time - 1e-9)
    x = np.c_[((draw.X - draw.X.mean()) / (draw.X.std() + 1e-9)), draw.treatment]
    at_risk, leaves = step[:, None] >= np.arange(60), step[:, None] == np.arange(60)

    def hazard(code: int) -> np.ndarray:
        fired, some = draw.event == code, slice(2 * TREE_ROWS)
        model = CoxPHSurvivalAnalysis(alpha=x.shape[1])
        risk = np.exp(model.fit(x[some], Surv.from_arrays(fired[some], draw.time[some])).predict(x))
        return (risk[:, None] * leaves[fired].sum(0) / (risk @ at_risk + 1e-9)).clip(max=0.9)

    causes = range(1, draw.event.max() + 1)
    censoring, hazards = hazard(0), np.array([hazard(code) for code in causes])
    first = leaves & (draw.event == 1)[:, None]
    loss = np.where(first.any(0), draw.horizon - draw.time @ first / first.sum(0).clip(min=1), 0)
    alive, followed, lost = np.ones(len(x)), np.ones(len(x)), np.zeros(len(x))
    for k in range(60):
        fired = np.array([leaves[:, k] & (draw.event == code) for code in causes])
        mass = alive * hazards[..., k] + (fired - at_risk[:, k] * hazards[..., k]) / followed.clip(min=0.05)
        alive, followed, lost = (
            alive - mass.sum(0),
            followed * (1 - censoring[:, k]),
            lost + loss[k] * mass[0],
        )
    return lost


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
