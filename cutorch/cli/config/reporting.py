"""From the `report` section of a config to the keywords of `report`. It needs no torch."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from cutorch.cli.config.schema import Report, Train
from cutorch.core.errors import InputError
from cutorch.core.estimands import targets_of
from cutorch.data import Cohort
from cutorch.report.request import Request, check_name

PAGE, WORD = "report.html", "report.docx"


def report_keywords(report: Report) -> dict[str, Any]:
    keywords = {key: value for key, value in asdict(report).items() if key != "docx"}
    if isinstance(report.subgroups, Mapping):
        keywords["subgroups"] = {name: _bins(name, each) for name, each in report.subgroups.items()}
    return keywords


def request_of(
    config: Train, cohort: Cohort, horizons: Sequence[float], time_unit: str | None = None
) -> Request:
    """It refuses before training what the report would refuse after it."""
    coding = cohort.coding
    estimands = cohort.design.outcome.estimands(config.estimands, coding)
    targets = targets_of(estimands, sorted(set(horizons)), coding.landmark, coding.arms)
    if config.report.docx:
        check_name(Path(WORD))
    inputs = config.encoders if isinstance(config.encoders, Mapping) else ()
    try:
        return Request.of(cohort, targets, time_unit, inputs, **report_keywords(config.report))
    except InputError as error:
        raise InputError(f"report.{error}") from None


def _bins(name: str, given: Any) -> int | list[float] | None:
    if given in (None, "null", []):
        return None
    try:
        return [float(each) for each in given] if isinstance(given, list) else int(str(given))
    except (ValueError, TypeError):
        raise InputError(
            f"subgroups has {given!r} for {name!r}. Give a number of groups, a list of cut points, or null."
        ) from None
