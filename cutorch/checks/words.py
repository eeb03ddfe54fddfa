"""The phrases that the checks' messages share, before the fit and after it."""

from collections.abc import Container, Iterable, Sequence

from cutorch.core.findings import Finding
from cutorch.core.wording import counted, quoted
from cutorch.data.cohort import Cohort

NAME_BASELINE = "Name the columns that were known at time 0 with covariates (command line: data.covariates)."


def arm_in_words(cohort: Cohort, arm: int) -> str:
    if cohort.arms == 2:
        return f"the {('control', 'treated')[arm]} {'arm' if cohort.start is None else 'strategy'}"
    return f"arm {quoted(cohort.coding.arms[arm])}"


def standard_errors(size: float) -> str:
    return counted(max(round(abs(size)), 1), "standard error")


def excluding(cohort: Cohort, names: Iterable[str]) -> dict[str, list[str]]:
    """The whole setting, with what the analyst has excluded already, so that it can be pasted."""
    return {"exclude": list(dict.fromkeys([*cohort.excluded, *names]))}


def after_baseline(
    cohort: Cohort, evidence: str, columns: Sequence[str], kept: Container[str] = ()
) -> Finding:
    """The fix excludes the `columns`, but for those that must be `kept` lest a fault be hidden."""
    trial = " A randomised trial should give propensity, with which more of them are found."
    names = [name for name in columns if name not in kept]
    return Finding(
        "after_baseline",
        f"{evidence} Adjusting for what happened after treatment began hides its effect, or invents one. A "
        f"table with one such column probably has more, and no test finds them all. {NAME_BASELINE}"
        f"{trial if cohort.propensity is None and cohort.entry is None and cohort.start is None else ''}",
        tuple(columns),
        excluding(cohort, names) if names else {},
        "To leave out just those that were found",
    )
