"""What a history and a later start share: their sequential weights, in the methods and as a section."""

from collections.abc import Iterator

import numpy as np

from cutorch.data.history import History
from cutorch.report import columns
from cutorch.report.account import Account
from cutorch.report.document import Plot, Section, Table
from cutorch.report.labels import capital, listed
from cutorch.report.numerals import count, places_for
from cutorch.report.privacy import few

PROCESSES = {"start": "Starting", "censoring": "Leaving"}


def method(account: Account, processes: str) -> str:
    """The methods' sentence on the sequence models of these processes, and of the events."""
    given, history = "the covariates", account.cohort.history
    if history is not None:
        values = listed(account.words.named(account.cohort.coding.history))
        given += f" and the history of {values} so far ({count(len(history.row))} records)"
    return (
        f"The chances of {processes} and each event were then modelled given {given}, by a regression and a "
        "recurrent network. Inverse probability weights were augmented with sequential outcome regressions "
        "(Bang and Robins 2005; Luedtke et al. 2017)."
    )


def section(account: Account, kind: str, *plots: Plot) -> Section:
    """The section on the weights of the patients who keep to their `kind`, an arm or a strategy."""
    words, weights, balance = account.words, account.diagnostics.weights, account.diagnostics.history_balance
    assert weights is not None and balance is not None
    names = dict(zip(account.diagnostics.arms["arm"], words.arms, strict=True))
    over_time = [
        columns.text(capital(kind), (capital(names[arm]) for arm in weights["arm"])),
        columns.plain("By", weights["time"], lambda time: words.moment(round(time, places_for(time)))),
        columns.patients("Patients", weights["rows"]),
        columns.patients("Effective", weights["effective_rows"], few(weights["rows"])),
        columns.numbers("Mean weight", weights["mean_weight"], 2),
    ]
    balance = balance[~balance["feature"].isin(_rare_features(account.cohort.history))]
    steps = zip(balance["process"], balance["arm"], strict=True)
    gaps = [
        columns.text("Value", map(words.printed.feature, balance["feature"])),
        columns.text(
            "Step",
            (PROCESSES[process] + (f", {names[arm]}" if arm in names else "") for process, arm in steps),
        ),
        columns.numbers("Before weighting", balance["before"], 2),
        columns.numbers("After weighting", balance["after"], 2),
    ]
    tables = Table("weights", over_time, {"kind": kind}), Table("history_balance", gaps)
    return Section("weights", [*plots, *tables], about={"kind": kind})


def _rare_features(history: History | None) -> Iterator[str]:
    """Those in which only a few patients ever differ from the usual value: the name may be a rare level's."""
    if history is not None:
        for name, values in zip(history.names, history.x.T, strict=True):
            if few(len(np.unique(history.row[values != np.median(values)]))):
                yield name
