"""Finding trouble in a cohort by what its columns do, without any network.

A check is a function from a `Sample` to findings, in a file of its own, listed here. Their order is free.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace

from cutorch.checks import leaks, propensity, repeated_patients
from cutorch.checks.cohort import (
    coarse_times,
    counts,
    ids,
    immortal_time,
    intervals,
    outside,
    placeholders,
    start_date,
)
from cutorch.checks.sample import Sample
from cutorch.core.findings import REFUSAL, Finding, announce, noting, refusal_of
from cutorch.data.intake import Reading

QUESTION = "question"
"""The key of a refusal that waits for the other findings, since mending those may make it needless."""

CHECKS: tuple[Callable[[Sample], Iterable[Finding]], ...] = (
    intervals.check,
    outside.check,
    ids.check,
    repeated_patients.check,
    counts.check,
    propensity.check,
    placeholders.check,
    coarse_times.check,
    immortal_time.check,
    leaks.check,
    start_date.check,
)


def check_cohort(reading: Reading) -> None:
    """Raise the refusals or, if there are none, announce the other findings."""
    sample = Sample.of(reading)
    checks = [*(part.check for part in reading.asked), *CHECKS]
    found = [finding for check in checks for finding in check(sample)]
    if refusals := [each for each in found if each.key == REFUSAL]:
        raise refusal_of(refusals)
    announce(each for each in found if each.key != QUESTION)
    if questions := [replace(each, key=REFUSAL) for each in found if each.key == QUESTION]:
        with noting() as findings:
            serious = [each for each in findings.details if each.key in findings.serious]
        raise refusal_of([*serious, *questions])
