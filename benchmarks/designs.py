"""Several arms, delayed entry and a history: bias and coverage, individual effects, and cost."""

import argparse
import time
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from common import ROLES, apart, show
from design_settings import DESIGNS, ESTIMANDS, HORIZON, Draw, draw
from statsmodels.duration.hazard_regression import PHReg

from cutorch import SurvivalHTE

COVARIATES = [f"x{j}" for j in range(1, 6)]
RMST = ESTIMANDS.index("rmst")


def fit(frame: pd.DataFrame, design: dict[str, Any], **choices: Any) -> SurvivalHTE:
    model = SurvivalHTE(HORIZON, **{"estimands": "rmst"} | choices)
    return model.fit(frame, **ROLES, covariates=COVARIATES, **design)


def effects(levels: np.ndarray) -> np.ndarray:
    """(row, estimand, arm but the first)"""
    return (levels[:, 1:] - levels[:, :1]).swapaxes(1, 2)


def averages(names: list[str], draws: int) -> None:
    """Averages do not depend on the head. Ignoring the complication is run on a tenth of the draws."""
    for name in names:
        truth, rows = effects(draw(name, 10**6, 2_000_000).levels).mean(0), []
        for seed in range(draws):
            data = draw(name, seed)
            cases = {"as designed": (data.design, truth.ravel())}
            if seed < draws / 10:
                cases["ignored"] = ({"arms": [0, 1]} if name == "arms" else {}, truth[:, 0])
            for case, (design, true) in cases.items():
                table = fit(data.frame, design, estimands=ESTIMANDS, learner="plugin").average_effects()
                covers = (table["lower"] <= true) & (true <= table["upper"])
                rows.append(table.assign(case=case, truth=true, covers=covers))
        found = pd.concat(rows).groupby(["case", "estimand"], sort=False)
        table = (
            found[["truth", "estimate", "std_error", "covers"]].mean().assign(spread=found["estimate"].std())
        )
        table["bias in SEs"] = (table["estimate"] - table["truth"]) / table["std_error"]
        show(f"{name}, {draws} draws", table.sort_index(level=0, sort_remaining=False))
        show("Pooled", table[["covers", "bias in SEs"]].abs().groupby("case").mean())


def cox_with_entry(data: Draw, new: pd.DataFrame) -> np.ndarray:
    """The effect on RMST, from one Cox model of each cause in each arm."""
    times, areas = np.linspace(0, HORIZON, 401), []
    for arm in (0, 1):
        inside = (data.frame["treatment"] == arm).to_numpy()
        own, start, total = data.frame[inside], np.asarray(data.design["entry"])[inside], 0.0
        x, end = own[COVARIATES].to_numpy(), own["time"].to_numpy()
        for cause in (1, 2):
            fired = (own["event"] == cause).to_numpy()
            slopes, when = PHReg(end, x, fired, entry=start).fit().params, end[fired, None]
            jumps = 1 / (((start < when) & (when <= end)) @ np.exp(x @ slopes))
            total = total + np.outer(np.exp(new[COVARIATES] @ slopes), jumps @ (when <= times))
        areas.append(np.trapezoid(np.exp(-total), times))
    return areas[1] - areas[0]


def individuals(seeds: int, first: int = 0) -> None:
    rows = []
    for seed in range(first, first + seeds):
        data, new = draw("entry", seed), draw("entry", 1000 + seed)
        truth = effects(new.levels)[:, RMST, 0]
        row = {
            "entry: PEHE": np.mean((fit(data.frame, data.design).predict(new.frame).iloc[:, 0] - truth) ** 2),
            "entry: PEHE of Cox": np.mean((cox_with_entry(data, new.frame) - truth) ** 2),
        }
        data, new = draw("arms", seed, 8000), draw("arms", 1000 + seed)
        model, level, truth = (
            fit(data.frame, data.design),
            new.levels[..., RMST],
            effects(new.levels)[:, RMST],
        )
        chosen = level[np.arange(len(level)), model.recommend(new.frame, "rmst_t4").astype(int)]
        single = level.mean(0).max()
        row["arms: share of the gain"] = (chosen.mean() - single) / (level.max(1).mean() - single)
        for arm, (_, together) in enumerate(model.predict(new.frame).items(), 1):
            pair = fit(data.frame, {"arms": [0, arm]}).predict(new.frame).iloc[:, 0]
            row[f"arms: PEHE of {arm} against 0"] = np.mean((together - truth[:, arm - 1]) ** 2)
            row[f"arms: PEHE of {arm} against 0, those two alone"] = np.mean((pair - truth[:, arm - 1]) ** 2)
        rows.append(row)
    show(f"RMST, mean of {seeds} seeds", pd.DataFrame(rows).mean())


def seconds(frame: pd.DataFrame, design: dict[str, Any]) -> float:
    start = time.process_time()
    fit(frame, design)
    return time.process_time() - start


def with_visits(patients: int, visits: int) -> float:
    """The seconds of a fit in which each patient's state, and a blood test, are recorded this often."""
    data, random = draw("history", 0, patients), np.random.default_rng(0)
    changes = data.design["history"]
    assert isinstance(changes, pd.DataFrame)
    made = (data.frame["time"].to_numpy()[:, None] * np.arange(visits) / visits).ravel()
    records = pd.DataFrame({"id": np.repeat(np.arange(patients), visits), "time": made})
    worse = changes.query("worse == 1").set_index("id")["time"].reindex(records["id"]).to_numpy() <= made
    records = records.assign(worse=worse.astype(int), blood=random.normal(size=len(made)))
    return seconds(data.frame, {"id": "id", "history": records})


def cost(patients: int) -> None:
    late, four = draw("entry", 0), draw("arms", 0)
    cases = {
        "two arms": partial(seconds, four.frame.assign(treatment=four.frame["treatment"] % 2), {}),
        "four arms": partial(seconds, four.frame, four.design),
        "entry ignored": partial(seconds, late.frame, {}),
        "entry": partial(seconds, late.frame, late.design),
    }
    show(
        "Seconds of CPU, 4,000 rows",
        pd.DataFrame([{name: run() for name, run in cases.items()} for _ in range(4)]).min(),
    )
    runs = {size: apart(with_visits, size, 10) for size in (patients // 10, patients)}
    show("Ten visits each, by patients", pd.DataFrame(runs, ["seconds of CPU", "peak GB"]).T)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["averages", "individuals", "cost"])
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=list(DESIGNS))
    parser.add_argument("--draws", type=int, default=200)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--patients", type=int, default=100_000)
    options = parser.parse_args()
    if options.study == "averages":
        averages(options.designs, options.draws)
    elif options.study == "individuals":
        individuals(options.seeds)
    else:
        cost(options.patients)


if __name__ == "__main__":
    main()
