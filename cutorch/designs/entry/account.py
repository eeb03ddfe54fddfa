"""Delayed entry: a patient is at risk only from some time after time 0."""

import numpy as np

from cutorch.designs.landmark.account import only_survivors
from cutorch.report.account import Account
from cutorch.report.document import Term


def amend(account: Account) -> None:
    entry, coding, words = account.cohort.entry, account.cohort.coding, account.words
    only_survivors(account)
    account.whom.append(
        "Patients with this cohort’s covariates, as if all were followed from "
        f"{words.moment(coding.landmark)}. Each counts only from their entry."
    )
    account.populations["source"] = "Source population"
    source = "The source population is all who, had they lived, would have entered by the last horizon."
    followed = "With delayed entry it is that of having entered and not left, relative to its usual size."
    account.notes |= {"populations": source, "followed": followed}
    account.notes["at_risk"] = "A patient counts only after entry, so the numbers can rise."
    account.notes["medians"] = "A median is left out where the curve fell to zero before all had entered."
    account.entering["Entered late"] = entry > coding.landmark
    account.observed_from = np.maximum(account.observed_from, entry)
    account.assumptions["entry"] = Term(
        "Independent entry",
        "Given the arm and the covariates, the time of entry says nothing of when or how the event comes. "
        "The arm and the covariates date from time 0, not from entry.",
    )
    column = words.named([coding.entry])[0]
    account.data.append(f"Entry was delayed: a patient was at risk only after the time of entry ({column}).")
    account.processes.append("entry")
    account.kind_of_scores = "orthogonal"
    account.averaged_over = "They are for patients with this cohort’s covariates."
    account.roles["entry"] = coding.entry
