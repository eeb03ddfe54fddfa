"""Rows in which a role is missing or impossible. None is dropped unasked, or in silence."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from cutorch.core import limits
from cutorch.core.errors import InputError
from cutorch.core.findings import warn
from cutorch.core.problems import Problems
from cutorch.core.wording import cells_at, counted, listed
from cutorch.data.coding import answer_key
from cutorch.data.design import Design
from cutorch.data.missing import unknown_labels, words_for_missing
from cutorch.data.roles.events import NO_EVENT, with_event
from cutorch.data.roles.table import ROLES
from cutorch.io.cells import Labels, holds_numbers, not_numbers, numbers_in
from cutorch.io.columns import as_list
from cutorch.io.vocabulary import may_be_no_event
from cutorch.stats.risk_sets import RiskSets

MANY = 0.05  # Of the rows: more than slips of the pen.
DIFFERENT = 7.9  # Of a likelihood ratio statistic with one degree of freedom: p = 0.005.
ALIKE = 3.84  # Of a log-rank statistic: p = 0.05.
SELECTIVE = 0.05  # A group that loses this much more of its rows than the rest moves a risk by points.
EMPTY = "empty"  # The label by which `censored` and `arms` name the empty cells.
FLAG = 0.02  # Of the rows: so many empty cells in a column that never says "no" may be that answer.


def with_empty_label(column: pd.Series, named: Any) -> pd.Series:
    """The column with a label in its empty cells, if that label is among those `named`."""
    if EMPTY not in map(answer_key, as_list(named)):
        return column
    return column.astype(object).mask(_empty(column), EMPTY)


def _empty(column: pd.Series) -> np.ndarray:
    return column.isna().to_numpy() if holds_numbers(column) else Labels.of(column).codes < 0


def check_flags(roles: dict[str, pd.Series], censored: Any, drop_invalid: bool) -> None:
    """Refuse to drop the empty cells of a flag that is "Y" or empty: that would drop all who said no."""
    problems = Problems()
    for role in ("event", "treatment"):
        column = roles[role]
        if (empty := _empty(column)).mean() < FLAG or empty.all():
            continue
        labels = Labels.of(column)
        keys = set(map(answer_key, labels.keys))
        text = f"Column {column.name!r} ({role}) holds only {listed(labels.names)}, or is empty."
        if role == "treatment" and len(keys) == 1:
            arms = [EMPTY, *labels.names]
            problems.add(text, [column.name], fix={"arms": arms}, when="If an empty cell means untreated")
        elif (
            role == "event"
            and not keys & {*NO_EVENT, *map(answer_key, as_list(censored))}
            and not any(map(may_be_no_event, labels.names))
            and (len(keys) == 1 or (censored is None and not drop_invalid and np.isnan(labels.numbers).all()))
        ):
            advice = {"fix": {"censored": EMPTY}, "when": "If an empty cell means no event"}
            (partial(warn, "event_coding") if drop_invalid else problems.add)(text, [column.name], **advice)
    problems.refuse()


def warn_of_unknown_arms(roles: dict[str, pd.Series], dropped: np.ndarray, censored: Any) -> None:
    """Rows that `arms` drops for a label such as "Unknown" are held to the test of rows with no arm."""
    if not dropped.any():
        return
    column = roles["treatment"]
    labels = Labels.of(column)
    if (unknown := dropped & labels.spread(np.isin(labels.names, unknown_labels(labels)), False)).any():
        among = unknown | ~dropped
        rest = {role: each[among] for role, each in (roles | {"treatment": column.mask(unknown)}).items()}
        selection = _selection(rest, unknown[among], censored)
        warn(
            "selective_dropping" if selection else "dropped_rows",
            f"Dropped {counted(int(unknown.sum()), 'row')} whose arm is not known.{selection}",
            [column.name],
            private=f"See {cells_at(column, unknown)}.",
        )


def usable_rows(
    roles: dict[str, pd.Series], design: Design, censored: Any, drop_invalid: bool, problems: Problems
) -> np.ndarray:
    """Which rows can be kept. If they may not be dropped, that is noted among the problems."""
    faults, read = dict[tuple[str, str], np.ndarray](), set()  # The rows, by a role and words for its fault.
    for role, column in roles.items():
        with problems.noted():
            bad, fault = _invalid(role, column)
            read.add(role)
            faults |= {(role, f"Column {column.name!r} ({role}) is {fault}"): bad} if bad.any() else {}
    for part in (part for part in design if read >= {"time", *part.roles}):
        with problems.noted():
            faults |= part.faults(roles)
    columns = [roles[role].name for role, _ in faults]
    invalid = np.logical_or.reduce([np.zeros(len(roles["time"]), bool), *faults.values()])
    said = " ".join(f"{text} in {cells_at(roles[role], rows)}." for (role, text), rows in faults.items())
    if invalid.all():
        problems.add(f"No row can be used. {said} Check that these are the right columns.")
        problems.refuse()
    if not faults:
        return ~invalid
    selection = _selection(roles, invalid, censored)
    if drop_invalid:
        counts = " ".join(f"{text} in {rows.sum():,}." for (_, text), rows in faults.items())
        warn(
            "selective_dropping" if selection else "dropped_rows",
            f"Dropped {invalid.sum():,} of {counted(len(invalid), 'row')}. {counts}{selection}",
            columns,
            private=said,
        )
    else:
        when = f"Or, to drop the {counted(int(invalid.sum()), 'row')}" + " at that risk" * bool(selection)
        problems.add(f"{said}{selection} Correct them.", columns, fix={"drop_invalid": True}, when=when)
    return ~invalid


def _invalid(role: str, column: pd.Series) -> tuple[np.ndarray, str]:
    """The rows in which a role's cell is impossible, and how in words."""
    spec = ROLES.get(role)  # None for a known propensity.
    cells = spec and spec.cells
    if spec and not spec.droppable:
        return np.zeros(len(column), bool), ""
    if cells == "label":
        return _empty(column), "missing"
    if column.dtype.kind in "mM":
        raise InputError(
            f"Column {column.name!r} ({role}) holds dates or durations. Give numbers, in the unit of the "
            "horizons; cutorch.data.follow_up makes them from two dates (command line: data.start, data.end)."
        )
    if not holds_numbers(column) and (advice := words_for_missing(column, labels := Labels.of(column))):
        words = labels.spread(np.isnan(labels.quantities), False)
        raise not_numbers(column, words, "Correct them.", **advice)
    values = numbers_in(column).to_numpy()
    if spec and spec.never:
        return values < 0, "negative"
    if spec and cells == "time":
        return ~(np.isfinite(values) & (values >= 0)), f"negative, infinite or missing{spec.hint}"
    if cells == "weight":
        return ~(np.isfinite(values) & (values > 0)), "zero, negative, infinite or missing"
    return ~((values > 0) & (values < 1)), "missing or not strictly between 0 and 1"


def _selection(roles: dict[str, pd.Series], invalid: np.ndarray, censored: Any) -> str:
    """A sentence on how the invalid rows differ by arm or outcome; empty unless that can bias the effects."""
    facts = []
    for role in ("treatment",) if _same_hazards(roles, invalid, censored) else ("treatment", "event", "time"):
        code, names = _groups(role, roles[role])
        rows, lost = (np.bincount(code[(code >= 0) & own], minlength=len(names)) for own in (True, invalid))
        rest, rest_lost = rows.sum() - rows, lost.sum() - lost
        cells = np.array([lost, rows - lost, rest_lost, rest - rest_lost], float)
        overall = lost.sum() / max(rows.sum(), 1)
        expected = np.array([rows * overall, rows * (1 - overall), rest * overall, rest * (1 - overall)])
        with np.errstate(divide="ignore", invalid="ignore"):
            plain = 2 * np.nansum(cells * np.log(cells / expected), axis=0) > DIFFERENT
            gap = np.where(plain & (rows >= limits.FEWEST_PATIENTS), lost / rows - rest_lost / rest, 0)
        if len(gap) and gap[at := gap.argmax()] >= SELECTIVE:
            facts.append(
                f"by {'arm' if role == 'treatment' else 'outcome'}: {lost[at]:,} of the {rows[at]:,} "
                f"with {roles[role].name!r} {names[at]}, against {rest_lost[at]:,} of the other {rest[at]:,}"
            )
    return f" These rows differ {'; and '.join(facts)}. Dropping them can bias the effects." if facts else ""


def _same_hazards(roles: dict[str, pd.Series], invalid: np.ndarray, censored: Any) -> bool:
    """Whether the invalid rows are seen to have as many events of each cause as their follow-up gives.

    Those who were enrolled later have shorter times and fewer events, and dropping them biases nothing.
    """
    with Problems().noted():
        time, labels = numbers_in(roles["time"]).to_numpy(), Labels.of(roles["event"])
        known = np.isfinite(time) & (time >= 0) & (labels.codes >= 0)
        if known[invalid].mean() < 1 - MANY or len(labels.keys) > limits.CAUSES + 1:
            return False
        sets, code, lost = RiskSets(time[known]), labels.codes[known], invalid[known]
        for cause in np.unique(code[with_event(labels, censored)[known]]):
            event = code == cause
            surplus = sets.residuals(event, np.ones(len(code)))[lost].sum()
            expected = event[lost].sum() - surplus
            if surplus**2 > ALIKE * expected * (1 - expected / event.sum()):
                return False
        return True
    return False


def _groups(role: str, column: pd.Series) -> tuple[np.ndarray, list[str]]:
    """Each row's group, or -1 if it is not known; and the groups in words. Times are split in half."""
    with Problems().noted():
        if role == "time":
            values = numbers_in(column).to_numpy()
            middle = np.median(values[known := np.isfinite(values) & (values >= 0)])
            return np.where(known, values > middle, -1), ["up to its median", "over its median"]
        if len((labels := Labels.of(column)).keys) <= limits.CAUSES + 1:
            return labels.codes, [f"= {name}" for name in labels.names]
    return np.full(len(column), -1), []
