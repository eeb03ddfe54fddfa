"""Sites in the report: how they were adjusted for, and the strata's forest plot."""

from functools import partial

import numpy as np
import pandas as pd

from cutorch.core.estimands import Target
from cutorch.inference.covariates import grouped
from cutorch.inference.heterogeneity.strata import NEW, POOLED, with_pooled
from cutorch.inference.heterogeneity.subgroups import BINS, Subgroups
from cutorch.report import columns
from cutorch.report.account import Account
from cutorch.report.canvas import INCH, LINE, Size
from cutorch.report.document import Block, Plot, Section, Table, Term
from cutorch.report.drawings.effects import forest
from cutorch.report.labels import listed
from cutorch.report.numerals import bracketed, scale
from cutorch.report.privacy import concealed, told
from cutorch.report.request import MOST_GROUPS
from cutorch.report.results import LEVEL, Results, row_at
from cutorch.stats.sampling import intervals

LABELS = {POOLED: "Pooled", NEW: "A new stratum"}


def amend(account: Account) -> None:
    cohort, named = account.cohort, account.words.named
    if cohort.strata is not None:
        account.roles["strata"] = str(cohort.strata.name)
    if not cohort.coding.sites:
        return
    account.data.append(
        f"The arms were compared within {listed(named(cohort.coding.sites))}: the propensity score was given "
        "a fixed effect for each group, fitted to all of its patients."
    )
    if alone := int(np.sum(~cohort.compared)):
        account.assumptions["sites"] = Term(
            "Sites that lack an arm are like the others",
            f"The arms cannot be compared in the sites of {told(alone)} patients. Those are taken to fare as "
            "patients with the same covariates did in the sites that had every arm.",
        )


def sections(results: Results) -> list[Section]:
    if (strata := results.cohort.strata) is None:
        return []
    groups = results.words.printed.groups(strata, grouped(strata, BINS))
    found = Subgroups(results.population, {f"{strata.name}: {label}": rows for label, rows in groups.items()})
    blocks, brief, numbers, words = list[Block](), list[Term](), {}, results.words
    for number, target in enumerate(results.leads if groups else (), 1):
        table = intervals(with_pooled(found.effects(results.targets.index(target))), LEVEL)
        pooled, name = row_at(table, POOLED), "strata" + f"_{number}" * (len(results.leads) > 1)
        blocks += _exhibits(results, target, table, [*groups, *LABELS.values()], name)
        numbers[f"spread of {target.name} between strata"] = scale(target.estimand) * pooled["between_sd"]
        numbers[f"I² of {target.name}"] = 100 * pooled["i_squared"]
        if target == results.lead and np.isfinite(pooled["estimate"]):
            detail = (
                f"Their effects have a standard deviation of {words.size(target, pooled['between_sd'])} "
                f"(I² {pooled['i_squared']:.0%}). For a new stratum the prediction is "
                f"{words.effect(target, row_at(table, NEW))}."
            )
            answer = f"Pooled over them, the effect{results.whose} is {words.effect(target, pooled)}."
            brief.append(Term("And in each stratum?", detail, answer, "strata"))
    return [Section("strata", blocks, brief, numbers, about={"column": strata.name})]


def _exhibits(
    results: Results, target: Target, found: pd.DataFrame, labels: list[str], name: str
) -> list[Block]:
    """The forest plot, which has the largest strata if they are many, and the table of all."""
    sizes = found["rows"].to_numpy(int)
    hidden = np.r_[concealed(sizes[:-2, None], [len(results.cohort)]), False, False]
    effects = columns.effects(results.words.axis(target.estimand), target, found)
    patients = columns.patients("Patients", sizes, hidden)
    shown: np.ndarray = np.r_[np.sort(np.argsort(-sizes[:-2])[:MOST_GROUPS]), -2, -1]
    texts = [
        [column.name, *np.array([bracketed(cell.text, cell.small) for cell in column.cells()])[shown]]
        for column in (effects, patients)
    ]
    drawn = effects.data.rename(columns={"": "estimate"}).set_axis(labels).iloc[shown]
    about = {"target": target, "all": len(shown) == len(found)}
    size = Size(10.4, (1.3 * len(drawn) + 5) * LINE / INCH)
    return [
        Plot(name, partial(forest, table=drawn, axis=effects.name, texts=texts), None, about, size),
        Table(name, [columns.text("Stratum", labels), effects, patients], about),
    ]
