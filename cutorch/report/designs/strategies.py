"""The names of a later start's two strategies. They need no fit, so a request can be checked before one."""

from dataclasses import replace

from cutorch.data import Coding
from cutorch.report.wording import Wording


def deadline(words: Wording, grace: float | None) -> str:
    """The end of the grace period, as in "within 30 days"."""
    return f"{'within' if words.time_unit else 'by'} {words.moment(grace)}" if grace else "at once"


def renamed(words: Wording, coding: Coding) -> Wording:
    """The wording, with strategies in place of the arms if treatment starts later."""
    if coding.grace is None:
        return words
    by, given = deadline(words, coding.grace), words.printed.levels.get(coding.treatment, {})
    arms = tuple(map(given.get, coding.arms, ("no treatment", f"treatment {by}")))
    return replace(words, arms=arms, seen=(f"not started {by}", f"started {by}"))
