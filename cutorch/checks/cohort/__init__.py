"""Finding trouble in a cohort by what its columns do, without any network.

A check is a function from a `Sample` to findings, in a file of its own, listed here. Their order is free.
"""

from collections.abc import Callable, Iterable

from cutorch.checks import leaks, propensity, repeated_patients
from cutorch.checks.cohort import (
    coarse_times,
    counts,
    design_times,
    foretelling,
    ids,
    immortal_time,
    intervals,
    left_out,
    numeric_codes,
    outside,
    placeholders,
    starts,
)
from cutorch.checks.sample import Sample
from cutorch.core.findings import REFUSAL, Finding, announce, refusal_of
from cutorch.data.intake import Reading

CHECKS: tuple[Callable[[Sample], Iterable[Finding]], ...] = (
    design_times.check,
    starts.check,
    foretelling.check,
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
    left_out.check,
    numeric_codes.check,
)


def check_cohort(reading: Reading) -> None:
    """Raise the refusals or, if there are none, announce the warnings."""
    sample = Sample.of(reading)
    found = [finding for check in CHECKS for finding in check(sample)]
    if refusals := [each for each in found if each.key == REFUSAL]:
        raise refusal_of(refusals)
    announce(found)
