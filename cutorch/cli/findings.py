"""The table with which a run ends."""

from dataclasses import replace

import pandas as pd

from cutorch import metrics
from cutorch.core.estimands import TOTAL, Target
from cutorch.datasets import Simulation
from cutorch.estimator import SurvivalHTE
from cutorch.report.wording import Wording, capital, digits


def against_truth(model: SurvivalHTE, simulation: Simulation) -> pd.DataFrame:
    """Each effect's true average in this sample, and the PEHE of the out-of-fold effects."""
    effects = model.out_of_fold_effects()
    truths = {horizon: simulation.truth_at(horizon) for horizon in {each.horizon for each in model.targets_}}
    rows = {}
    for target in model.targets_:
        truth = truths[target.horizon][target.estimand.name]
        rows[target.name] = {"truth": truth.mean(), "pehe": metrics.pehe(effects[target.name], truth)}
    return pd.DataFrame(rows).T.rename_axis("estimand")


def findings(model: SurvivalHTE, time_unit: str | None, truth: pd.DataFrame | None) -> str:
    """The average effects, in the report's words and units."""
    words, averages, coding = Wording(model.coding_.causes, time_unit), model.average_effects(), model.coding_
    rows = [["", "estimate", "95% interval", *([] if truth is None else ["truth"]), "unit", "name"]]
    for target, (name, row) in zip(model.targets_, averages.iterrows(), strict=True):
        cells = [_meaning(words, target), *digits(target, row)]
        if truth is not None:  # With as many digits as the estimate.
            row["estimate"] = truth["truth"][target.name]
            cells.append(digits(target, row)[0])
        unit = words.unit(target.estimand) if target.estimand.in_time else "points"
        rows.append([*cells, unit, str(name)])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    sides = "<" + ">" * (len(widths) - 3) + "<<"
    lines = ["  ".join(map("{:{}{}}".format, row, sides, widths)).rstrip() for row in rows]
    control, treated = coding.arms
    title = (
        f"Average effect of {coding.treatment} = {treated} against {control} (points are percentage points)"
    )
    return "\n".join([title, "", *lines]).replace("−", "-")


def _meaning(words: Wording, target: Target) -> str:
    """The report spells out a separable effect's worlds; a line of a terminal has room for its kind only."""
    estimand = target.estimand
    total = capital(words.outcome(replace(target, estimand=replace(estimand, worlds=TOTAL))))
    if not estimand.separable:
        return total
    return f"{total}, {'indirect' if estimand.worlds[0][0] == estimand.worlds[1][0] else 'direct'}"
