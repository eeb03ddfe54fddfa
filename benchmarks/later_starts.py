"""Later starts, and a history's double robustness: bias and coverage, with models spoilt on purpose too.

    python benchmarks/later_starts.py FOLDER --replicates 60 --settings later no_effect between
    python benchmarks/later_starts.py FOLDER --replicates 60 --settings change threshold
    python benchmarks/later_starts.py FOLDER --replicates 3 --settings individuals at_once

Each replicate is saved in FOLDER, so a stopped run picks up where it was.
"""

import warnings
from dataclasses import replace
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
from common import show
from interval_coverage import Outcomes, arguments, replicates
from later_settings import HORIZON, Draw, Law

from cutorch import DataWarning, SurvivalHTE
from cutorch.designs.sequences import reweighting
from cutorch.designs.sequences.network import Chances
from cutorch.designs.sequences.paths import Paths
from cutorch.fitting.scoring import score_cohort
from cutorch.networks.objective import training_rows

ESTIMANDS = ("survival", "rmst")
SPOILT = {"weights spoilt": (True, False), "regressions spoilt": (False, True), "both spoilt": (True, True)}
COVARIATES = ["x1", "x2", "x3", "marker_0"]


def spoilt(model: SurvivalHTE, weights: bool, regressions: bool) -> np.ndarray:
    """The average effects if those models are blind to every covariate and value."""
    fit = model._fitted("spoilt")
    nuisances, chances, features = fit.nuisances, Chances.__call__, Paths.features
    sequences, *others = nuisances.observed

    def blind_chances(*given: Any) -> Any:
        eta, state = chances(*given)
        eta[:, :, :-1] *= not weights
        eta[:, :, -1] *= not regressions
        return eta, state

    def blind_features(*given: Any) -> Any:
        found = features(*given)
        found[..., 1:] *= not regressions
        return found

    with patch.object(Chances, "__call__", blind_chances), patch.object(Paths, "features", blind_features):
        models = sequences.models.with_regressions(training_rows(nuisances.fold, nuisances.folds))
        blind = replace(nuisances, observed=(replace(sequences, models=models), *others))
        return score_cohort(blind, fit.scores.targets).influence.mean(0)


def averages(draw: Draw, truth: np.ndarray, spoil: bool) -> Outcomes:
    """They do not depend on the head."""
    model = SurvivalHTE(HORIZON, learner="plugin").fit(draw.frame, **draw.keywords)
    table, found = model.average_effects(), model.diagnostics()
    checks = {f"the warning {key}": key in found.warnings for key in ("mean_weight", "history_balance")}
    checks["the heterogeneity test rejects"] = model.heterogeneity_test()["p_value"].iloc[0] < 0.05
    estimates = {"error": table["estimate"].to_numpy()}
    estimates |= {name: spoilt(model, *which) for name, which in SPOILT.items() if spoil}
    columns = {name: each - truth for name, each in estimates.items()}
    columns |= {
        "std_error": table["std_error"],
        "covers": (table["lower"] <= truth) & (truth <= table["upper"]),
    }
    return {
        f"{estimand}: {name}": value
        for name, each in columns.items()
        for estimand, value in zip(ESTIMANDS, each, strict=True)
    } | checks


def later(law: Law, spoil: bool, seed: int) -> Outcomes:
    """Nor do these averages depend on the refitted hazards, which are cut short to halve the time."""
    with patch.object(reweighting, "DRIFT", 10.0):
        return averages(law.later(seed), law.average(), spoil)


def stopping(law: Law, name: str, spoil: bool, seed: int) -> Outcomes:
    return averages(law.stopping(name, seed), law.average(at_once=True), spoil)


def individuals(seed: int) -> Outcomes:
    (frame, keywords), new = Law().later(seed, 8000), Law().later(1000 + seed, 1000).frame
    truth = Law().effects(new[COVARIATES].to_numpy(), 1000)
    error = np.square(SurvivalHTE(HORIZON).fit(frame, **keywords).predict(new) - truth).mean() / truth.var(0)
    return {
        f"{name}: PEHE over the effects' variance": each for name, each in zip(ESTIMANDS, error, strict=True)
    }


def at_once(seed: int) -> Outcomes:
    """With no grace period and no later start, beside the ordinary fit."""
    frame = Law().stopping("change", seed).frame[[*COVARIATES, "time", "event", "treatment"]]
    plain = SurvivalHTE(HORIZON, estimands="rmst").fit(
        frame, time="time", event="event", treatment="treatment"
    )
    model = SurvivalHTE(HORIZON, estimands="rmst")
    began = np.where(frame.pop("treatment"), 0, np.nan)
    model.fit(frame, time="time", event="event", treatment_time=began, grace=0)
    own, usual = (each.average_effects().iloc[0] for each in (model, plain))
    return {
        "the gap, in standard errors": abs(own["estimate"] - usual["estimate"]) / usual["std_error"],
        "the ratio of standard errors": own["std_error"] / usual["std_error"],
        "the predictions' correlation": np.corrcoef(model.predict(frame).T, plain.predict(frame).T)[0, 1],
    }


def summary(table: pd.DataFrame) -> pd.DataFrame:
    """Errors are given in the unspoilt fits' mean standard error."""
    table = table.astype(float)
    for estimand in ESTIMANDS:
        if errors := [name for each in ("error", *SPOILT) if (name := f"{estimand}: {each}") in table]:
            table[errors] /= table[f"{estimand}: std_error"].mean()
    return table.agg(["mean", "sem", "count"]).T


def main() -> None:
    studies = {
        "later": partial(later, Law(), True),
        "no_effect": partial(later, Law(works=False), False),
        "between": partial(later, Law(between=True), False),
        "change": partial(stopping, Law(trend=1.0), "change", True),
        "threshold": partial(stopping, Law(), "threshold", False),
        "individuals": individuals,
        "at_once": at_once,
    }
    warnings.simplefilter("ignore", DataWarning)
    options = arguments(__doc__, list(studies))
    for name in options.settings:
        show(name, summary(replicates(options.folder, name, studies[name], options.replicates)))


if __name__ == "__main__":
    main()
