"""The table with which a run ends. It leads with the same population and numbers as the report."""

from dataclasses import replace

import numpy as np
import pandas as pd

from cutorch import metrics
from cutorch.core.estimands import TOTAL, Target
from cutorch.datasets import Simulation
from cutorch.estimator import SurvivalHTE
from cutorch.inference.average.effects import Averages
from cutorch.report.labels import capital
from cutorch.report.numerals import digits
from cutorch.report.request import Request
from cutorch.report.results import by_plan
from cutorch.report.wording import Wording

OVERLAP = (
    "In the overlap population: patients who could have had either treatment. Others lack overlap.\n"
    "The unadjusted effects, and those in average_effects.csv, are for everyone."
)


def has_truth(model: SurvivalHTE, simulation: Simulation | None) -> bool:
    """A simulation knows the effect of 1 against 0, from time 0, in all of its rows."""
    plain = model.coding_.arms == ("0", "1") and not model.coding_.landmark
    return simulation is not None and plain and len(model.out_of_fold_effects()) == len(simulation.time)


def against_truth(
    model: SurvivalHTE, simulation: Simulation, weights: np.ndarray | None = None
) -> pd.DataFrame:
    """Each effect's true average in this sample, and the PEHE of the out-of-fold effects."""
    effects = model.out_of_fold_effects()
    truths = {horizon: simulation.truth_at(horizon) for horizon in {each.horizon for each in model.targets_}}
    rows = {}
    for target in model.targets_:
        truth = truths[target.horizon][target.estimand.name]
        error = metrics.pehe(effects[target.name], truth, weights)
        rows[target.name] = {"truth": np.average(truth, weights=weights), "pehe": error}
    return pd.DataFrame(rows).T.rename_axis("estimand")


def findings(model: SurvivalHTE, request: Request, simulation: Simulation | None) -> str:
    """The average effects in the report's words and units, the planned ones first."""
    population = model.summary_.population
    words, planned = request.words, request.planned
    averages = by_plan(Averages.effects, model.summary_.over(population), planned)
    beside = {"unadjusted": model.unadjusted_effects()["estimate"]}
    if simulation is not None:
        weights = metrics.overlap_weights(simulation.propensity) if population == "overlap" else None
        beside["truth"] = against_truth(model, simulation, weights)["truth"]
    rows = [["", "estimate", "95% interval", *beside, "unit", "name"]]
    for target in sorted(model.targets_, key=lambda each: each not in planned):
        row = averages.T[target.name]
        # With as many digits as the estimate.
        others = [
            digits(target, row.mask(row.index == "estimate", each.get(target.name, np.nan)))[0]
            for each in beside.values()
        ]
        meaning = _meaning(words, target) + (" (primary)" if target in planned else "")
        unit = "points" if target.estimand.probability else words.unit(target.estimand)
        rows.append([meaning, *digits(target, row), *others, unit, target.name])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    sides = "<" + ">" * (len(widths) - 3) + "<<"
    lines = ["  ".join(map("{:{}{}}".format, row, sides, widths)).rstrip() for row in rows]
    return "\n".join([*_heading(model, words), "", *lines]).replace("−", "-").replace("–", "-")


def _heading(model: SurvivalHTE, words: Wording) -> list[str]:
    coding, diagnostics = model.coding_, model.diagnostics()
    compared = coding.design.treatment.compared(coding, words.moment)
    lines = [f"Average effect of {compared} (points are percentage points)"]
    if model.summary_.population == "overlap":
        lines.append(OVERLAP)
    lines += [line for part in coding.design for line in part.heading(coding)]
    if diagnostics.accepted:
        lines.append(f"Serious findings that you accepted: {', '.join(diagnostics.accepted)}.")
    return lines


def _meaning(words: Wording, target: Target) -> str:
    """The report spells out a separable effect's worlds; a line of a terminal has room for its kind only."""
    estimand = target.estimand
    total = capital(words.outcome(replace(target, estimand=replace(estimand, worlds=TOTAL))))
    if target.versus:
        return f"{total}, {words.contrast(target)}"
    if not estimand.separable:
        return total
    return f"{total}, {'indirect' if estimand.worlds[0][0] == estimand.worlds[1][0] else 'direct'}"
