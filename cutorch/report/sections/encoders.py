"""What the notes, pictures, vectors and records add. No cell of theirs, and no rare term, is shown."""

from collections.abc import Iterator
from pathlib import PurePath

import numpy as np

from cutorch.encoders import Image, Records, Vector
from cutorch.encoders import Text as Notes
from cutorch.encoders.own import Own
from cutorch.inference.diagnostics import overlap
from cutorch.inference.diagnostics.encoders import LEAST_PATIENTS, LEAST_SHARE, Contribution, leading_terms
from cutorch.inference.populations import Population
from cutorch.report import cells
from cutorch.report.document import Block, Cell, Section, Table, Term, Text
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
    blocks += [_estimates(results, found), *_terms(results, found), _gains(found)]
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
                f"{how.partition(' and ')[0]} and the pretrained {PurePath(encoder.model).name}, tuned"
                if encoder.finetune
                else f"{how}, with the frozen embedding of {PurePath(encoder.model).name}"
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
    lead, rows = results.lead, []
    fits = {"With every input": (results.cross_fitted, results.effects)} | {
        f"Without {results.words.quoted([each.name])}": (each.without, results.without[each.name,])
        for each in found
    }
    for name, (scores, effects) in fits.items():
        lacking = overlap.out_of_reach(scores).any(1) @ results.cohort.weight / results.cohort.weight.sum()
        effective = overlap.arms(Population.of(scores, "all"))["effective_rows"].min()
        effect = cells.effect(lead, row_at(effects, lead.name))
        rows.append([Cell(name), effect, cells.share(lacking), cells.count(effective)])
    note = (
        f"The average effect on {results.words.subject(lead)}. A patient lacks overlap if an arm was very "
        "unlikely for them. The effective size is that of the smallest arm, after weighting."
    )
    if results.population.name == "overlap":
        note += " Each effect is for its own fit’s overlap population, so the rows differ in whom they cover."
    columns = ["Fit", f"Effect ({results.words.unit(lead.estimand)})", "Lack overlap", "Effective size"]
    return Table("encoders", "With and without each encoder", columns, rows, note)


def _changes(results: Results, found: Contribution) -> dict[str, np.ndarray]:
    """By the prediction's name on the page."""
    lead, benefit = results.lead, results.lead.estimand.benefit
    titles = {"risk": "risk", "arm": f"chance of {results.words.arms[lead.arm]}"}
    titles["effect"] = "benefit" if benefit else "effect"
    return {
        titles[kind]: change * ((benefit or 1) if kind == "effect" else 1)
        for kind, change in found.changes(lead).items()
    }


def _terms(results: Results, found: list[Contribution]) -> list[Table]:
    lead, inputs, rows = results.lead, results.fit.nuisances.inputs, []
    for each in found:
        for title, change in _changes(results, each).items() if inputs.encoded[each.name].labels else ():
            terms, share = leading_terms(inputs, each.name, change)
            sides = (
                Cell(quoted(list(terms.index[sign * terms > 0])) or "none", style="text") for sign in (1, -1)
            )
            rows.append([Cell(f"“{each.name}”: {title}"), *sides, cells.share(share)])
    note = (
        f"The terms that best reproduce what an encoder adds to the out-of-fold predictions of "
        f"{results.words.subject(lead)}, and the share of it that they reproduce. They are associations, "
        f"found after seeing the data. A term is named only if at least {LEAST_PATIENTS} patients, and "
        f"{LEAST_SHARE:.0%} of them, have it. A pretrained model’s or a module’s features have no names."
    )
    columns = ["Input and prediction", "Higher with", "Lower with", "Reproduced"]
    return [Table("encoder_terms", "What each encoder attends to", columns, rows, note)] if rows else []


def _gains(found: list[Contribution]) -> Table:
    def cell(estimate: float, error: float, real: bool) -> Cell:
        values = {"": 1000 * estimate, "standard error": 1000 * error}
        return Cell(
            figure(1000 * estimate, 1, True),
            f"SE {figure(1000 * error, 1)}",
            values,
            "strong" if real else "",
        )

    rows = [
        [
            Cell(f"“{each.name}”"),
            *(cell(*row) for row in each.gains[["estimate", "std_error", "real"]].to_numpy()),
        ]
        for each in found
    ]
    columns = ["Input", *(capital(MODELS[each]) for each in found[0].gains.index)]
    note = "The gain in out-of-fold log-likelihood for 1,000 patients. Those in bold are beyond chance."
    return Table("encoder_gains", "What each encoder predicts", columns, rows, note, folded=True)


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
