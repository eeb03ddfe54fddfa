"""The names of a later start's two strategies. They need only the coding, so a checkpoint has them too."""

from collections.abc import Callable

from cutorch.data import Coding
from cutorch.report.labels import arm_nouns


def deadline(grace: float, moment: Callable[[float], str], unit: str | None) -> str:
    """The end of the grace period, as in "within 30 days"."""
    return f"{'within' if unit else 'by'} {moment(grace)}" if grace else "at once"


def nouns(coding: Coding, moment: Callable[[float], str], unit: str | None) -> tuple[tuple[str, ...], ...]:
    """Nouns for what is compared; and for the patients as they were seen, if they are not in those arms."""
    if coding.grace is None:
        return arm_nouns(coding.arms), ()
    by = deadline(coding.grace, moment, unit)
    return ("no treatment", f"treatment {by}"), (f"not started {by}", f"started {by}")
