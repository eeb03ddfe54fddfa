"""The designs, in the order in which they amend an account: a later one overrules an earlier."""

from cutorch.report.designs import deviation, entry, history, landmark, later_start
from cutorch.report.designs.protocol import Account


def amended(account: Account) -> Account:
    """The account of a plain cohort, as the designs of its own cohort change it."""
    coding = account.cohort.coding
    account.roles = {"time": coding.time, "event": coding.event, "treatment": coding.treatment}
    for design in (entry, landmark, history, deviation, later_start):
        design.amend(account)
    return account
