"""Learning from a cohort's records which codes and measurements are common enough to be read."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cutorch.core.findings import warn
from cutorch.core.limits import FEWEST_PATIENTS
from cutorch.data.records.facts import AT_SOURCE
from cutorch.encoders.records.codes import WHOLE, Code, Facts, places
from cutorch.encoders.records.reader import IN, RecordsReader

MOST_GROUPS, CELLS = 500, 10_000_000  # At each level: groups, and rows by groups.
MOST_MEASURED = 100


@dataclass(frozen=True)
class Records:
    """Reads the cells of `cutorch.data.with_records`. Codes with one start count as related, as in ICD."""

    def learn(self, table: pd.DataFrame) -> "RecordsReader":
        facts = Facts.of(table)
        most = max(min(MOST_GROUPS, CELLS // len(table)), 30)
        levels = [
            facts.common(_groups(facts, level), np.ones(len(facts.place), bool), most)
            for level in range(WHOLE + 1)
        ]
        names, given = [_measurement(code) for code in facts.codes], np.isfinite(facts.value)
        is_detail = np.array([bool(code.detail) for code in facts.codes], bool)[facts.place]
        varies = pd.Series(facts.value).groupby(facts.place).transform("nunique").to_numpy() > 1
        measured = facts.common(names, given & (varies | ~is_detail), min(most, MOST_MEASURED))
        measure = np.where(given, places(measured, names)[facts.place], -1)
        masks = (measure == at for at in range(len(measured)))
        standards = [_standard(facts.value[mask], facts.owner[mask]) for mask in masks]
        centres, scales = np.reshape(standards, (-1, 2)).T
        reader = RecordsReader(levels, _ages(facts), measured, centres, scales)
        _warn_of_unread(facts, reader.groups(facts), measure, str(table.columns[0]))
        return reader


def _groups(facts: Facts, level: int) -> list[str]:
    """Each code's group; or "" where that repeats another: a prefix of one code, or a constant detail."""
    groups = [code.group(level) for code in facts.codes]
    members = Counter(group for group, _ in {(code.group(level), code.group(WHOLE)) for code in facts.codes})
    records = Counter[str]()
    for group, count in zip(groups, np.bincount(facts.place), strict=True):
        records[group] += count
    return [
        ""
        if (level < WHOLE and members[group] == 1)
        or (code.detail and records[group] == records[group.removesuffix(code.detail)])
        else group
        for group, code in zip(groups, facts.codes, strict=True)
    ]


def _measurement(code: Code) -> str:
    return code.group(WHOLE) + (code.unit and IN + code.unit)


def _standard(values: np.ndarray, owner: np.ndarray) -> tuple[float, float]:
    """The median and interquartile range of a measurement, taken over means of five patients or more."""
    typical = np.sort(pd.Series(values).groupby(owner).median().to_numpy())
    means = [group.mean() for group in np.array_split(typical, len(typical) // FEWEST_PATIENTS)]
    low, middle, high = np.quantile(means, (0.25, 0.5, 0.75))
    return middle, high - low if high > low else float(values.std()) or 1.0


def _ages(facts: Facts) -> np.ndarray:
    """Quantiles of the records' ages, to two digits, within the range that five patients reach."""
    dated = np.isfinite(facts.age)
    ends = pd.Series(facts.age[dated]).groupby(facts.owner[dated]).agg(["min", "max"])
    if len(ends) < FEWEST_PATIENTS:
        return np.zeros(50)
    newest, oldest = np.sort(ends["min"])[FEWEST_PATIENTS - 1], np.sort(ends["max"])[-FEWEST_PATIENTS]
    ages = np.quantile(facts.age[dated], np.linspace(0.01, 0.99, 50)).clip(newest, oldest)
    return np.array([float(f"{age:.2g}") for age in ages])


def _warn_of_unread(facts: Facts, groups: np.ndarray, measure: np.ndarray, column: str) -> None:
    """Count what reaches no model. That is serious if it is two thirds of its kind, in most patients."""
    detail = np.array([code.detail.replace(AT_SOURCE, "")[:3] for code in facts.codes], str)[facts.place]
    patients = pd.Series(facts.owner).groupby(facts.place).transform("nunique").to_numpy()
    unread, given = (groups < 0).all(1), np.isfinite(facts.value)
    for what, among, lost, way_out in (
        ("codes", detail == "", unread, "Map them to broader groups."),
        ("numeric results", (detail == "") & given, measure < 0, "Give each test under one code and unit."),
        (
            "results in words",
            detail == " = ",
            unread & (patients < FEWEST_PATIENTS),
            "Give one number or category in each record, and free text in a column with a text encoder.",
        ),
    ):
        if count := int((among & lost).sum()):
            touched = len(set(facts.owner[among & lost]))
            mostly = 3 * count > 2 * among.sum() and 2 * touched > len(facts.counts)
            text = f"In {column!r}, {count:,} of the {among.sum():,} {what} are too rare to be read."
            warn("left_out" if mostly else "records", f"{text} {way_out}", [column])
