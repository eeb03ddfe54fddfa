"""What a report is asked for. It needs no fit, so a wrong setting can be refused before any training."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from cutorch.core.errors import InputError, require
from cutorch.core.estimands import Target
from cutorch.data import Cohort
from cutorch.inference.covariates import grouped, grouping
from cutorch.report.printed import Printed
from cutorch.report.wording import Wording

OTHER_FORMATS = "pdf doc odt rtf pptx tex md txt csv tsv xls xlsx json png jpg jpeg svg eps tiff"
USUAL_BINS = 4
MOST_GROUPS = 40
"""Of one column. Beyond this a forest plot fits no page."""

Groups = dict[str, np.ndarray]


@dataclass(frozen=True)
class Request:
    """The settings of `report`, checked against a cohort.

    Attributes:
        planned: The primary effect; with several arms, perhaps that of each arm on one outcome.
        subgroups: For each planned column, the rows of each of its groups; all by their printed names.
    """

    words: Wording
    planned: tuple[Target, ...]
    subgroups: dict[str, Groups]
    export: bool

    @classmethod
    def of(
        cls,
        cohort: Cohort,
        targets: Sequence[Target],
        time_unit: str | None = None,
        inputs: Iterable[str] = (),
        *,
        outcome: Any = None,
        primary: Any = None,
        subgroups: Any = None,
        export: Any = False,
        labels: Any = None,
    ) -> "Request":
        """`inputs` are the names under which encoders were given."""
        if not isinstance(export, bool | np.bool_ | None):
            raise InputError(f"export is {export!r}. Give True or False; the folder is beside the page.")
        words = Wording.of(cohort.coding, time_unit, outcome, Printed.of(labels, cohort, inputs))
        return cls(
            words, _planned(primary, targets), _subgroups(subgroups, cohort, words.printed), bool(export)
        )


def export_folder(page: Path) -> Path:
    return page.with_name(f"{page.stem}_files")


def is_word(path: Path) -> bool:
    return path.suffix.lower() == ".docx"


def check_name(path: Path) -> None:
    if is_word(path):
        require("docx", "docx", "A Word file (python-docx)")
    elif path.suffix.lower().removeprefix(".") in OTHER_FORMATS.split():
        raise InputError(
            f"The report is a web page or a Word file, and would not open under the name {path.name!r}. "
            f"Write {path.with_suffix('.html').name!r} or {path.with_suffix('.docx').name!r}. Either prints "
            "to PDF, and export=True writes the tables as CSV and the figures as PDF and SVG."
        )


def _planned(primary: Any, targets: Sequence[Target]) -> tuple[Target, ...]:
    if primary is None:
        return ()
    if not isinstance(primary, str):
        raise InputError(f"primary is {primary!r}. Name one effect, such as {targets[0].name!r}.")
    # A name may leave out the arms, and the horizon where there is only one.
    named = tuple(each for each in targets if primary in (each.name, each.outcome.name, each.estimand.name))
    if len({each.outcome for each in named}) != 1:
        problem = "which leaves open at what horizon" if named else "which is no effect of this fit"
        names = ", ".join(each.name for each in named or targets)
        raise InputError(f"primary is {primary!r}, {problem}. Choose from {names}.")
    return named


def _subgroups(subgroups: Any, cohort: Cohort, printed: Printed) -> dict[str, Groups]:
    if subgroups is None:
        return {}
    if getattr(subgroups, "ndim", 1) > 1:
        raise InputError("subgroups is a table. Give the names of covariates, such as ['sex', 'age'].")
    asked: list[tuple[Any, Any]] = []
    for each in (
        subgroups
        if is_list_like(subgroups) and not isinstance(subgroups, Mapping | pd.Series)
        else [subgroups]
    ):
        asked += each.items() if isinstance(each, Mapping) else [(each, None)]
    found = {}
    for name, bins in asked:
        if isinstance(bins, pd.Series | np.ndarray) and len(bins) >= len(cohort):
            given, bins = bins, None
        else:
            given, name = name, getattr(name, "name", name)
        try:
            column = grouping(cohort, given)
            column = column.rename(name or "score") if is_list_like(given) else column
            groups = grouped(column, USUAL_BINS if bins is None else bins)
        except InputError as error:
            raise InputError(f"subgroups cannot use {name!r}. {error}") from None
        if not groups:
            raise InputError(f"subgroups has {name!r}, whose groups are all too small. Merge its categories.")
        if len(groups) > MOST_GROUPS:
            raise InputError(
                f"subgroups has {name!r}, whose {len(groups)} groups are more than the {MOST_GROUPS} that a "
                "forest plot can show. Merge its categories, or ask subgroup_effects for the table."
            )
        found[printed.column(column.name)] = printed.groups(column, groups)
    return found
