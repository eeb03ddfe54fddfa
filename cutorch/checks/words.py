"""The phrases that the checks' messages share, before the fit and after it."""

from collections.abc import Iterable, Sequence
from decimal import ROUND_DOWN, Context

from cutorch.core.findings import Finding
from cutorch.core.wording import counted, quoted
from cutorch.data.cohort import Cohort

NAME_BASELINE = "Name the columns that were known at time 0 with covariates (command line: data.covariates)."


def arm_in_words(cohort: Cohort, arm: int) -> str:
    if cohort.arms == 2:
        return f"the {('control', 'treated')[arm]} {cohort.design.treatment.noun}"
    return f"arm {quoted(cohort.coding.arms[arm])}"


def standard_errors(size: float) -> str:
    return counted(max(round(abs(size)), 1), "standard error")


def rounded(time: float, rounding: str = ROUND_DOWN) -> str:
    """A time to three digits, on the side on which it is safe as a horizon or a landmark."""
    return f"{Context(3, rounding).create_decimal(repr(float(time))).normalize():f}"


def excluding(cohort: Cohort, names: Iterable[str]) -> dict[str, list[str]]:
    """The whole setting, with what the analyst has excluded already, so that it can be pasted."""
    return {"exclude": list(dict.fromkeys([*cohort.excluded, *names]))}


def after_baseline(cohort: Cohort, evidence: str, columns: Sequence[str]) -> Finding:
    """The finding of a leak. It has no fix, since only the analyst knows which columns are from baseline."""
    way_out = (
        "Take whatever was not known at time 0 out of covariates (command line: data.covariates)."
        if "covariates" in cohort.coding.stated
        else NAME_BASELINE
    )
    return Finding(
        "after_baseline",
        f"{evidence} Adjusting for what happened after treatment began hides its effect, or invents one. A "
        f"table with one such column probably has more, and no test finds them all. {way_out}",
        tuple(columns),
        ask={"covariates": [name for name in cohort.encoding.names if name not in columns]},
    )
