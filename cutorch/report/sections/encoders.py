"""What the notes, pictures, vectors and records add. No cell of theirs, and no rare term, is shown."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from cutorch.encoders import Image, Records, Vector
from cutorch.encoders import Text as Notes
from cutorch.encoders.own import Own
from cutorch.inference.diagnostics import overlap
from cutorch.inference.diagnostics.encoders import LEAST_PATIENTS, LEAST_SHARE, Contribution, leading_terms
from cutorch.inference.populations import Population
from cutorch.report import columns
from cutorch.report.document import Block, Cell, Column, Section, Table, Term, Text
from cutorch.report.labels import capital, listed, quoted
from cutorch.report.numerals import figure
from cutorch.report.results import Results
from cutorch.report.tables import row_at

MODELS = {"hazards": "the outcome", "censoring": "the censoring", "propensity": "the treatment"}


def section(results: Results) -> Section:
    found = [Contribution.of(results.fit, name) for name in results.encoded]
    text = (
        "The hazards and the propensity were fitted again without each encoder, on the same folds. If the "
        "estimate moves, that input held a confounder, or something from after baseline. An encoder removes "
        "only the confounding that it could learn from these patients, and no interval allows for the rest."
    )
    if results.cross_fitted.fold is None:
        text += " These are the encoders that were fitted afresh to this cohort, not the trained model’s."
    blocks: list[Block] = [Text(text), *(_verdict(each, len(found)) for each in found)]
    blocks += [_estimates(results, found), _terms(results, found), _gains(found)]
    method = (
        "Each encoder’s contribution was measured by fitting the hazards and the propensity again without "
        "it, and comparing the out-of-fold likelihoods."
    )
    brief = [_brief(results, found)]
    return Section("encoders", "Encoders", "What do the encoders add?", blocks, brief=brief, method=method)


def in_words(results: Results) -> Iterator[str]:
    """Each input, with how it was read."""
    for name, encoder in results.fit.plan.encoders.items() if results.fit.plan else ():
        how = "word counts and a small network"
        if isinstance(encoder, Image):
            how = "fixed filters and a small convolutional network"
        if isinstance(encoder, Notes | Image) and encoder.model:
            how = (
                f"{how.partition(' and ')[0]} and the pretrained {encoder.model_name}, tuned"
                if encoder.finetune
                else f"{how}, with the frozen embedding of {encoder.model_name}"
            )
        if isinstance(encoder, Records):
            how = "the codes’ hierarchy, recency and values, and a small network"
        if isinstance(encoder, Vector):
            how = "its numbers, and their factors and clusters"
        if isinstance(encoder, Own):
            how = f"the analyst’s module {type(encoder.module).__name__}"
        yield f"“{name}” (read through {how})"


def _verdict(found: Contribution, encoders: int) -> Text:
    if found.taught:
        text = f"It improves the out-of-fold prediction of {listed([MODELS[each] for each in found.taught])}."
        return Text(text, "lead", f"“{found.name}” is informative.")
    text = (
        f"It predicts nothing clearly better than the covariates{' and the other encoders' * (encoders > 1)} "
        "do without it. Either it holds nothing more, or these patients are too few to learn it from. Do not "
        "count on it to have removed any confounding."
    )
    return Text(text, "alert", f"“{found.name}” taught nothing.")


def _estimates(results: Results, found: list[Contribution]) -> Table:
    lead, weight = results.lead, results.cohort.weight
    names = ["With every input", *(f"Without {results.words.quoted([each.name])}" for each in found)]
    fits = [results.cross_fitted, *(each.without for each in found)]
    effects = [results.effects, *(results.without[each.name,] for each in found)]
    table = [
        columns.text("Fit", names),
        columns.effects(
            f"Effect ({results.words.unit(lead.estimand)})", lead, pd.concat(effects).loc[[lead.name]]
        ),
        columns.shares(
            "Lack overlap", (np.average(overlap.out_of_reach(fit).any(1), weights=weight) for fit in fits)
        ),
        columns.numbers(
            "Effective size",
            (overlap.arms(Population.of(fit, "all"))["effective_rows"].min() for fit in fits),
            0,
        ),
    ]
    note = (
        f"The average effect on {results.words.subject(lead)}. A patient lacks overlap if an arm was very "
        "unlikely for them. The effective size is that of the smallest arm, after weighting."
    )
    if results.population.name == "overlap":
        note += " Each effect is for its own fit’s overlap population, so the rows differ in whom they cover."
    return Table("encoders", "With and without each encoder", table, note)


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
    lead, inputs = results.lead, results.fit.nuisances.inputs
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
    note = (
        f"The terms that best reproduce what an encoder adds to the out-of-fold predictions of "
        f"{results.words.subject(lead)}, and the share of it that they reproduce. They are associations, "
        f"found after seeing the data. A term is named only if at least {LEAST_PATIENTS} patients, and "
        f"{LEAST_SHARE:.0%} of them, have it. A pretrained model’s or a module’s features have no names."
    )
    return Table("encoder_terms", "What each encoder attends to", table, note)


def _gains(found: list[Contribution]) -> Table:
    def cell(row: pd.Series) -> Cell:
        return Cell(
            figure(row[""], 1, True), f"SE {figure(row['standard error'], 1)}", "strong" * bool(row.name)
        )

    table, gains = (
        [columns.text("Input", (f"“{each.name}”" for each in found))],
        pd.concat(each.gains for each in found),
    )
    for model, own in gains.groupby(level=0, sort=False):
        data = 1000 * own.set_index("real")[["estimate", "std_error"]].set_axis(
            ["", "standard error"], axis=1
        )
        table.append(Column(capital(MODELS[str(model)]), data, cell))
    note = "The gain in out-of-fold log-likelihood for 1,000 patients. Those in bold are beyond chance."
    return Table("encoder_gains", "What each encoder predicts", table, note, "folded")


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
