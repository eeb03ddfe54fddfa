"""A history: values that change during follow-up explain who leaves."""

from cutorch.designs.sequences import account as weights
from cutorch.report.account import Account
from cutorch.report.document import Term


def amend(account: Account) -> None:
    account.assumptions["censoring"] = Term(
        "Censoring is explained by the history",
        "Among patients with the same treatment, covariates and values so far "
        f"({account.words.quoted(account.cohort.coding.history)}), those who left had the same prognosis as "
        "those who stayed, and leaving was never certain. The estimate is doubly robust: it holds if the "
        "weights are right, or the outcome regressions are. Neither allows for an unrecorded reason.",
    )
    account.whom.append("It is the effect had nobody left follow-up.")
    account.models = weights.method(account, "censoring")
    account.sections = [weights.section(account, "arm")]
