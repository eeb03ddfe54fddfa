"""A landmark: effects count from a later time, among those who were event-free then."""

import numpy as np

from cutorch.report.account import Account
from cutorch.report.document import Term


def amend(account: Account) -> None:
    landmark = account.cohort.coding.landmark
    when = account.words.moment(landmark)
    only_survivors(account)
    account.everyone = f"all patients who were event-free at {when}"
    account.whom.append(f"Effects are among those event-free at {when}, the landmark, and count from then.")
    account.observed_from = np.maximum(account.observed_from, landmark)
    account.assumptions["origin"] = Term(
        "Treatment starts by the landmark",
        "Each patient’s arm must be settled by the landmark. To count as treated for something later, a "
        "patient had to stay event-free until then, and no adjustment removes that immortal time.",
    )
    account.assumptions["landmark"] = Term(
        "A fair landmark",
        f"Each arm’s own survivors at {when} are compared. That is causal only if the arm did not change who "
        "got that far, or began there.",
    )
    account.data.append(f"Follow-up began at a landmark at {when}, in those event-free then.")


def only_survivors(account: Account) -> None:
    """Say that the cohort holds only those who lived to be followed, whom nobody randomised."""
    account.may_be_trial = False
    account.despite_randomisation = (
        "The arms were randomised, but only those who lived to be followed are compared.",
        "If the arm changed who got that far, those who are compared are no longer alike.",
    )
