"""Missing values in the report: what is missing, what is assumed, and the effects under the other answer."""

import numpy as np

from cutorch.designs.incomplete.holes import ANSWERS, IMPUTE, UNMEASURED, incomplete_in, obstacle
from cutorch.inference.average.effects import averages
from cutorch.inference.populations import Population
from cutorch.report import columns
from cutorch.report.account import Account
from cutorch.report.document import Section, Table, Term
from cutorch.report.labels import capital
from cutorch.report.privacy import few
from cutorch.report.results import Results, row_at


def amend(account: Account) -> None:
    cohort = account.cohort
    if not incomplete_in(cohort):
        return
    if account.scores.imputed:
        account.data.append(
            f"Missing covariates were imputed {len(account.scores.imputed)} times by chained equations "
            "within each arm, given the other covariates, each cause’s indicator and the Nelson-Aalen "
            "hazards. The models were cross-fitted anew in each completed table, and the results were pooled "
            "by Rubin’s rules."
        )
        account.assumptions["missing"] = Term(
            "Missing values were known, and are missing at random",
            "A value that the table lacks guided the treatment as a recorded one did. Whether it is missing "
            "does not depend on the value itself, given the rest of the patient’s row.",
        )
        return
    account.data.append(
        "Patients with a missing covariate were kept, with an indicator for each such covariate."
    )
    if cohort.propensity is None:
        account.assumptions["missing"] = Term(
            "Missing values did not guide the treatment",
            "A value that the table lacks was never measured, or does not confound."
            + " The analyst was not asked, since none was seen to matter." * (not cohort.coding.incomplete),
        )


def sections(results: Results) -> list[Section]:
    cohort, words, lead = results.cohort, results.words, results.lead
    if not (answer := cohort.coding.incomplete) or not (names := list(incomplete_in(cohort))):
        return []
    readings, other = {answer: results.effects}, UNMEASURED if answer == IMPUTE else IMPUTE
    detail = "These cannot be imputed here, so there is no estimate under the other assumption."
    if other == UNMEASURED or not obstacle(cohort, cohort.design):
        scores = results.fit.recoded(incomplete=other)
        readings[other] = results.effects_of(averages(Population.of(scores, results.population.name)))
        detail = (
            f"Had they been {ANSWERS[other]}, the effect{results.whose} would be "
            f"{words.effect(lead, row_at(readings[other], lead.name))}. The data cannot tell which is right."
        )
    counts = np.array([np.bincount(cohort.arm, cohort.covariates[name].isna()) for name in names])
    hidden = (few(counts) | few(np.bincount(cohort.arm) - counts)).any(1)
    missing = [
        columns.patients(capital(arm), own, hidden) for arm, own in zip(words.groups, counts.T, strict=True)
    ]
    effects = [
        columns.effects(capital(ANSWERS[key]), results.targets, each) for key, each in readings.items()
    ]
    tables = (
        Table("missing_values", [columns.text("Covariate", map(words.printed.column, names)), *missing]),
        Table("missing_effects", [columns.outcomes(results.targets, words, results.planned), *effects]),
    )
    brief = Term("And the missing values?", detail, f"They were {ANSWERS[answer]}.", "incomplete")
    return [Section("incomplete", tables, [brief])]
