"""A per-protocol effect: patients are censored when they stop or switch."""

from cutorch.report.account import Account
from cutorch.report.document import Term
from cutorch.report.privacy import told


def amend(account: Account) -> None:
    cohort = account.cohort
    account.qualifier, account.proviso = "per protocol", ", if all keep to their treatment"
    account.reading.append("Events after a patient left their treatment are not counted.")
    account.whom.append("This is the per-protocol effect: had everyone kept to their treatment.")
    account.given, account.had = "kept on", "kept to"
    account.unadjusted = "up to each patient’s leaving the treatment"
    account.notes["follow_up"] = "Events after leaving the treatment are not counted."
    account.leaving["Censored on leaving the treatment"] = cohort.deviated
    given = "The history should hold" if cohort.history else "With no history, the covariates must hold"
    account.assumptions["deviation"] = Term(
        "Per protocol: stopping is explained",
        "Patients were censored when they stopped or switched treatment, and are taken to have had the "
        f"prognosis of similar patients who went on. {given} every reason for stopping that bears on the "
        "outcome. Randomisation does not ensure this.",
    )
    account.despite_randomisation = (
        "The arms were randomised, but stopping was not.",
        "A reason for stopping that was not recorded, and bears on the outcome, would bias it.",
    )
    account.data.append(
        f"For the per-protocol effect, {told(cohort.deviated.sum())} patients were censored when they "
        f"stopped or switched treatment ({account.words.named([cohort.coding.deviation])[0]})."
    )
    account.roles["deviation"] = cohort.coding.deviation
