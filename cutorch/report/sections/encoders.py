"""What the notes, pictures, vectors and records add. No cell of theirs, and no rare term, is shown."""

import numpy as np
import pandas as pd

from cutorch.inference.diagnostics import overlap
from cutorch.inference.diagnostics.encoders import LEAST_PATIENTS, LEAST_SHARE, Contribution, leading_terms
from cutorch.inference.populations import Population
from cutorch.report import columns
from cutorch.report.document import Cell, Column, Section, Table, Term, Text
from cutorch.report.labels import capital, listed, quoted
from cutorch.report.numerals import figure
from cutorch.report.results import Results, row_at

MODELS = {"hazards": "the outcome", "censoring": "the censoring", "propensity": "the treatment"}


def section(results: Results) -> Section:
    found = [Contribution.of(results.fit, name) for name in results.encoded]
    tables = _estimates(results, found), _terms(results, found), _gains(found)
    return Section("encoders", [*map(_verdict, found), *tables], [_brief(results, found)])


def _verdict(found: Contribution) -> Text:
    if found.taught:
        text = f"It improves the out-of-fold prediction of {listed([MODELS[each] for each in found.taught])}."
        return Text(text, "lead", f"“{found.name}” is informative.")
    text = (
        "It predicts nothing clearly better than the other inputs do without it. Either it holds nothing "
        "more, or these patients are too few to learn it from. It may have removed no confounding."
    )
    return Text(text, "alert", f"“{found.name}” taught nothing.")


def _estimates(results: Results, found: list[Contribution]) -> Table:
    lead, weight = results.lead, results.cohort.weight
    names = ["With every input", *(f"Without {results.words.quoted([each.name])}" for each in found)]
    fits = [results.scores, *(each.without for each in found)]
    effects = [results.effects, *(results.without[each.name,] for each in found)]
    lacking = (np.average(overlap.out_of_reach(fit).any(1), weights=weight) for fit in fits)
    sizes = (overlap.arms(Population.of(fit, "all"))["effective_rows"].min() for fit in fits)
    table = [
        columns.text("Fit", names),
        columns.effects(results.words.axis(lead.estimand), lead, pd.concat(effects).loc[[lead.name]]),
        columns.shares("Lack overlap", lacking),
        columns.numbers("Effective size", sizes, 0),
    ]
    return Table("encoders", table)


def _changes(results: Results, found: Contribution) -> dict[str, np.ndarray]:
    """By the prediction's name on the page."""
    lead, benefit = results.lead, results.lead.estimand.benefit
    titles = {"risk": "risk", "arm": f"chance of {results.words.arms[lead.arm]}"}
    titles["effect"] = "benefit" if benefit else "effect"
    return {
        titles[kind]: change * ((benefit or 1) if kind == "effect" else 1)
        for kind, change in found.changes(lead).items()
    }


def _terms(results: Results, found: list[Contribution]) -> Table:
    inputs = results.fit.nuisances.inputs
    leading = {
        f"“{each.name}”: {title}": leading_terms(inputs, each.name, change)
        for each in found
        if inputs.encoded[each.name].labels
        for title, change in _changes(results, each).items()
    }
    table = [columns.text("Input and prediction", leading)]
    for title, sign in (("Higher with", 1), ("Lower with", -1)):
        named = (quoted(list(terms.index[sign * terms > 0])) or "none" for terms, _ in leading.values())
        table.append(columns.text(title, named, "text"))
    table.append(columns.shares("Reproduced", (share for _, share in leading.values())))
    return Table("encoder_terms", table, {"patients": LEAST_PATIENTS, "share": f"{LEAST_SHARE:.0%}"})


def _gains(found: list[Contribution]) -> Table:
    def cell(row: pd.Series) -> Cell:
        gain, error = row
        return Cell(figure(gain, 1, signed=True), f"SE {figure(error, 1)}", "strong" * bool(row.name))

    table = [columns.text("Input", (f"“{each.name}”" for each in found))]
    for model, gains in pd.concat(each.gains for each in found).groupby(level=0, sort=False):
        data = pd.DataFrame({"": gains["estimate"], "standard error": gains["std_error"]})
        table.append(Column(capital(MODELS[str(model)]), 1000 * data.set_axis(gains["real"]), cell))
    return Table("encoder_gains", table)


def _brief(results: Results, found: list[Contribution]) -> Term:
    lead, words = results.lead, results.words
    taught, idle = ([each.name for each in found if bool(each.taught) is side] for side in (True, False))
    answers = [f"{quoted(taught)} improved the predictions"] * bool(taught)
    answers += [f"{quoted(idle)} taught nothing"] * bool(idle)
    detail = " ".join(
        f"Without {words.quoted(inputs)}, the estimate is {words.effect(lead, row_at(effects, lead.name))}."
        for inputs, effects in results.without.items()
    )
    return Term("What do the encoders add?", detail, f"{'; '.join(answers)}.", "encoders")
