"""A later start: two strategies are compared in an emulated trial, and a patient has no arm of their own."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from cutorch.data import Coding
from cutorch.designs.sequences import account as weights
from cutorch.report.account import Account
from cutorch.report.document import Plot, Term
from cutorch.report.drawings import checks
from cutorch.report.privacy import blurred, told
from cutorch.report.wording import Wording


def amend(account: Account) -> None:
    cohort, coding, words = account.cohort, account.cohort.coding, account.words
    by = deadline(words, coding.grace)
    account.kind = "emulated trial"
    account.whom = [
        f"All patients, from time 0: had all started {by}, if still event-free, against had none ever "
        "started. An event before the start counts under both."
    ]
    account.unadjusted = "with no covariate and no history, though free of immortal time"
    account.notes["follow_up"] = (
        "Do not compare these groups’ events: a patient had to stay event-free in order to start."
    )
    account.sections = [weights.section(account, "strategy", _starts(account, cohort.start))]
    account.assumptions |= _assumptions(account)
    timing = " (the grace period) if still event-free, with the timing of the patients who did so"
    account.data += [
        "We emulated a target trial (Hernán and Robins 2016), in which all patients were eligible at time 0 "
        f"and followed from then until {words.any_event} or censoring.",
        f"One strategy was to start treatment {by}{timing * bool(coding.grace)}; the other, never to start. "
        f"Of the patients, {told(cohort.arm.sum())} started {by} ({words.named([coding.treatment])[0]}).",
        "An event before the start counted under both strategies, and stopping was not modelled.",
        "We assumed that starting and censoring depended only on the "
        f"covariates{' and the history so far' * bool(cohort.history)}, and that every patient could have "
        "followed either strategy.",
    ]
    account.models = weights.method(account, "starting, censoring")
    account.curves += ", weighted for the timing of the starts alone"
    account.roles["treatment_time"] = account.roles.pop("treatment")


def _assumptions(account: Account) -> dict[str, Term]:
    known = [*account.encoded, *account.cohort.coding.history]
    more = f" and what is known so far of {account.words.quoted(known)}" if known else ""
    reasons = f"At each time, the covariates{more} hold every reason for starting that bears on the outcome."
    reasons += "" if account.cohort.history else " Nothing that changed after time 0 is allowed for."
    overlap = "Whatever their history, patients could have kept to either strategy, and been followed."
    same = "Starting means the same for all, whatever follows it, and does not change another’s outcome."
    return {
        "confounding": Term("No unmeasured confounding", reasons),
        "origin": Term(
            "Time 0 is when all are eligible", "No patient was included for anything that happened later."
        ),
        "overlap": Term("Overlap", overlap),
        "treatment": Term("A well-defined treatment", same),
    }


def _starts(account: Account, start: np.ndarray) -> Plot:
    """The percentage that had started, at those times of the grid by which several more had."""
    times, timing = account.scores.times, account.diagnostics.starts
    assert timing is not None
    started = np.sort(blurred(start[np.isfinite(start)]))
    observed = started.searchsorted(times, side="right") / len(started)
    wanted = timing.set_index("time")["share"].reindex(times, fill_value=0).cumsum()
    kept = (np.diff(observed, prepend=-1) > 0) | (times == times[-1])
    table = 100 * pd.DataFrame({"observed": observed, "strategy": wanted}).rename_axis("time")[kept]
    return Plot("starts", partial(checks.starts, table=table, words=account.words), table)


def deadline(words: Wording, grace: float | None) -> str:
    """The end of the grace period, as in "within 30 days"."""
    return f"{'within' if words.time_unit else 'by'} {words.moment(grace)}" if grace else "at once"


def renamed(words: Wording, coding: Coding) -> Wording:
    """The wording, with strategies in place of the arms."""
    by, given = deadline(words, coding.grace), words.printed.levels.get(coding.treatment, {})
    arms = tuple(map(given.get, coding.arms, ("no treatment", f"treatment {by}")))
    return replace(words, arms=arms, seen=(f"not started {by}", f"started {by}"))
