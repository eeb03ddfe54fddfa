"""Recurrent events: is the effect on the mean count unbiased and covered, even with a nuisance spoilt?

    python benchmarks/recurrent.py FOLDER --rows 3000 --studies effect no_effect
    python benchmarks/recurrent.py FOLDER --rows 8000 --draws 5 --studies individuals
    python benchmarks/recurrent.py FOLDER --rows 100000 --draws 1 --studies cost

A spoilt nuisance gives each row the values of another, so it knows nothing of the covariates.
"""

import time
from dataclasses import replace
from functools import cache, partial

import numpy as np
import pandas as pd
import torch
from common import ROLES
from sites import run

from cutorch import SurvivalHTE
from cutorch.datasets.simulations import Simulation, admissions
from cutorch.fitting.scoring import score_cohort
from cutorch.inference.average.effects import averages
from cutorch.inference.populations import Population
from cutorch.nuisance.hazards.protocol import FittedHazards

ESTIMANDS = ["count", "count_area"]


class Spoilt(FittedHazards):
    def __init__(self, hazards: FittedHazards, what: str) -> None:
        super().__init__()
        self.hazards, self.what = hazards, what

    def held_out(self, x: torch.Tensor, raw: pd.DataFrame, fold: int) -> tuple[torch.Tensor, torch.Tensor]:
        hazard, censoring = self.hazards.held_out(x, raw, fold)
        if self.what == "rates":
            return torch.cat([hazard[:, :, :-2], hazard[:, :, -2:].roll(1, 0)], 2), censoring
        return hazard, censoring.roll(1, 0)


def fitted(draw: Simulation, **choices: object) -> SurvivalHTE:
    return SurvivalHTE(draw.horizon, **choices).fit(
        draw.frame, **ROLES, id="id", recurrences=draw.recurrences
    )


@cache
def truth(works: bool) -> np.ndarray:
    everyone = admissions(300_000, np.random.default_rng(0), works).truth
    return np.array([everyone[name].mean() for name in ESTIMANDS])


def average(works: bool, rows: int, seed: int) -> dict[str, float]:
    model = fitted(
        admissions(rows, np.random.default_rng([seed, 400]), works), estimands=ESTIMANDS, head="plugin"
    )
    nuisances, tables, found = model._fitted("").nuisances, {"": model.average_effects()}, {}
    for what in ("rates", "censoring"):
        scores = score_cohort(replace(nuisances, hazards=Spoilt(nuisances.hazards, what)), model.targets_)
        tables[f", {what} spoilt"] = averages(Population.of(scores, "all")).effects(0.95)
    for case, table in tables.items():
        for name, true, (_, row) in zip(ESTIMANDS, truth(works), table.iterrows(), strict=True):
            found[f"{name}{case}: error in standard errors"] = (row["estimate"] - true) / row["std_error"]
            found[f"{name}{case}: covered"] = float(row["lower"] <= true <= row["upper"])
    return found


def individuals(rows: int, seed: int) -> dict[str, float]:
    draw, new = (
        admissions(n, np.random.default_rng([own, 400])) for n, own in ((rows, seed), (2000, 1000 + seed))
    )
    model, true = fitted(draw), new.truth["count"]
    lower, upper = (bound["count_t3"] for bound in model.predict_interval(new.X))
    return {
        "PEHE over the effects' variance": np.mean((model.predict(new.X)["count_t3"] - true) ** 2)
        / true.var(),
        "covered": np.mean((lower <= true) & (true <= upper)),
    }


def cost(rows: int, seed: int) -> dict[str, float]:
    """Ten events for each patient, against a fit of the first of them."""
    random = np.random.default_rng(seed)
    draw = admissions(rows, random)
    fitted(admissions(300, random))  # The imports are not to be timed.
    who = np.repeat(np.arange(rows), random.poisson(10 * draw.time / draw.time.mean()))
    events = pd.DataFrame({"id": who, "time": random.random(len(who)) * draw.time[who]})
    first = events.groupby("id")["time"].min().reindex(range(rows))
    alone = draw.frame.assign(
        time=first.fillna(draw.frame["time"]), event=np.where(first.notna(), 2, draw.event)
    )
    start = time.process_time()
    fitted(replace(draw, recurrences=events))
    middle = time.process_time()
    SurvivalHTE(0.6).fit(alone, **ROLES, id="id")
    return {"seconds": middle - start, "first events": time.process_time() - middle}


STUDIES = {
    "effect": partial(average, True),
    "no_effect": partial(average, False),
    "individuals": individuals,
    "cost": cost,
}

if __name__ == "__main__":
    run(__doc__, STUDIES, lambda study, rows, seed: study(rows, seed))
