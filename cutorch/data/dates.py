"""Follow-up from two columns of dates. Whether 01/02/2024 is in January or February is never guessed."""

import re
from dataclasses import dataclass
from datetime import datetime

import numpy as np
import pandas as pd

from cutorch.core.errors import InputError
from cutorch.core.findings import refusal
from cutorch.core.problems import Problems
from cutorch.core.wording import cells_at, listed, setting
from cutorch.io.cells import MISSING, folded, label_of
from cutorch.io.columns import find_columns

DAYS = {"days": 1, "weeks": 7, "months": 365.25 / 12, "years": 365.25}
YEARS = range(1901, 2200)  # Outside lie the placeholders for "no date": 1900-01-01, 9999-12-31.
SPAN = "cutorch.span"
"""The key in a Series' `attrs` under which `follow_up` notes its arguments, for other dates."""

_MONTHS = "january february march april may june july august september october november december"
_MONTH = {name[:size]: month for month, name in enumerate(_MONTHS.split(), 1) for size in (3, 4, 9)}
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*[., ]+")
_CLOCK = re.compile(
    r"(?:,? |t|:)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))? ?(?P<half>[ap]m)?"
    r" ?(?:z|utc|gmt|(?P<sign>[+-])(?P<hours>\d\d):?(?P<minutes>\d\d)?)?$"
)
_SPELLINGS = [
    re.compile(pattern, re.ASCII)
    for pattern in (
        r"(?P<year>\d{4})[-/. ]+(?P<month>\d\d?|[a-z]+)[-/. ]+(?P<day>\d\d?)\.?",
        r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)",
        r"(?P<day>\d\d?)(?:st|nd|rd|th)?[-/. ]*(?P<month>[a-z]+)[-/., ]*(?P<year>\d{4}|\d\d)",
        r"(?P<month>[a-z]+)[-/. ]*(?P<day>\d\d?)(?:st|nd|rd|th)?[-/., ]+(?P<year>\d{4}|\d\d)",
        r"(?P<first>\d\d?)[-/. ]+(?P<second>\d\d?)[-/. ]+(?P<year>\d{4}|\d\d)",
    )
]
_ORDERS = ("day first", "month first", "year first")


def follow_up(
    frame: pd.DataFrame, start: str, end: str, *, dayfirst: bool | None = None, unit: str = "years"
) -> pd.Series:
    """The time from one date to another; NaN where either is missing.

    Args:
        dayfirst: Whether 01/02/2024 is 1 February. None accepts only what the dates themselves prove.
        unit: "days", "weeks", "months" or "years", of 365.25 days.
    """
    if unit not in DAYS:
        raise InputError(f"The unit of time is {unit!r}. For two dates, give one of {listed(DAYS)}.")
    labels = find_columns(frame.columns, [start, end])
    first, last = days_of([frame[label] for label in labels], dayfirst)
    span = pd.Series((last - first) / DAYS[unit], frame.index, name=f"{unit} from {labels[0]} to {labels[1]}")
    span.attrs[SPAN] = {"start": start, "end": end, "dayfirst": dayfirst, "unit": unit}
    return span


def days_of(columns: list[pd.Series], dayfirst: bool | None) -> list[np.ndarray]:
    """Each column's day numbers, or NaN, by the one order of day and month that fits them all."""
    if dayfirst not in (None, True, False):
        raise InputError(f"dayfirst is {dayfirst!r}. Give true or false.")
    dates = [_Dates.of(column) for column in columns]
    order = _order(dates, dayfirst)
    return [date.days[:, order] for date in dates]


def holds_dates(column: pd.Series) -> bool:
    """By its type, or by its first cell. Eight digits, as in 20240131, count as a date."""
    known = column.iloc[np.flatnonzero(column.notna())[:100]]
    texts = [text for value in known if (text := folded(label_of(value))) not in MISSING]
    return column.dtype.kind == "M" or (bool(texts) and not np.isnan(_readings(texts[0])).all())


def day_numbers(column: pd.Series, dayfirst: bool | None = None) -> np.ndarray | None:
    """In any order of day and month that fits, and NaN where missing; None if these are no dates."""
    with Problems().noted():
        if holds_dates(column):
            dates = _Dates.of(column)
            return dates.days[
                :,
                min(
                    range(len(_ORDERS)),
                    key=lambda order: (dates.misfits(order).sum(), order != (dayfirst is False)),
                ),
            ]
    return None


def on_scale_of(
    time: pd.Series, frame: pd.DataFrame, dates: pd.Series, rows: np.ndarray | None = None
) -> pd.Series:
    """Dates as the time since each patient's start, if `time` came from `follow_up`. Others stay as they are.

    Args:
        rows: The position in `frame` of each date's patient, unless there is one date for each row.
    """
    span = time.attrs.get(SPAN)
    if span is None or not holds_dates(dates):
        return dates
    start, end = (
        _Dates.of(frame[label]) for label in find_columns(frame.columns, [span["start"], span["end"]])
    )
    own = _Dates.of(dates)
    order, days = _order([start, end, own], span["dayfirst"]), DAYS[span["unit"]]
    if not np.array_equal((end.days - start.days)[:, order] / days, time, equal_nan=True):
        raise InputError(
            f"Column {dates.name!r} holds dates, and the time was changed after follow_up made it, so their "
            "scale is not evident. Give follow_up the unit that you want, or give both as numbers."
        )
    since = own.days[:, order] - start.days[slice(None) if rows is None else rows, order]
    return pd.Series(since / days, dates.index, name=dates.name)


@dataclass(frozen=True)
class _Dates:
    """Each cell's day number under each order, [row, order]; NaN where it is no date in that order."""

    column: pd.Series
    days: np.ndarray
    known: np.ndarray

    @classmethod
    def of(cls, column: pd.Series) -> "_Dates":
        typed = isinstance(column.dtype, np.dtype) and column.dtype.kind == "M"
        if typed and column.dt.year.dropna().between(YEARS[0], YEARS[-1]).all():  # Spares a million texts.
            day = (column - datetime(1970, 1, 1)) / pd.Timedelta(days=1) + datetime(1970, 1, 1).toordinal()
            return cls(column, np.tile(day.to_numpy()[:, None], len(_ORDERS)), column.notna().to_numpy())
        codes, values = pd.factorize(column)
        texts = [*(folded(label_of(value)) for value in values), ""]
        days, known = (
            np.array([_readings(text) for text in texts])[codes],
            ~np.isin(texts, list(MISSING))[codes],
        )
        if (unread := known & np.isnan(days).all(1)).any():
            raise InputError(
                f"Column {column.name!r} should hold dates between {YEARS[0]} and {YEARS[-1]}, and has "
                f"something else in {cells_at(column, unread)}. Write them as 2024-01-31, or empty those "
                "cells. If a spreadsheet shows them as numbers, format them as dates."
            )
        # Excel converts the dates that fit its own order, swapping day and month, and leaves the others.
        iso = np.array([bool(re.match(r"\d{4}-", text)) for text in texts])
        swappable = all(int(re.findall(r"\d+", text)[:3][-1]) <= 12 for text in np.array(texts)[iso])
        if iso.sum() >= 5 and swappable and (left := np.isnan(days[:, :2]).sum(1) == 1).any():
            raise InputError(
                f"Column {column.name!r} mixes real dates, none after the 12th of a month, with text in "
                f"{cells_at(column, left)}. A spreadsheet may have swapped their days and months. Import the "
                "original again, with the dates as text."
            )
        return cls(column, days, known)

    def misfits(self, order: int) -> np.ndarray:
        return self.known & np.isnan(self.days[:, order])

    def shown(self, where: np.ndarray) -> str:
        return f"column {self.column.name!r}, {cells_at(self.column, where)}"


def _order(dates: list[_Dates], dayfirst: bool | None) -> int:
    """The one order that fits every date of both columns."""
    allowed = range(len(_ORDERS)) if dayfirst is None else [0 if dayfirst else 1]
    fitting = [order for order in allowed if not any(each.misfits(order).any() for each in dates)]
    if not fitting or fitting == [2]:
        faults = [
            next(f"not {name} in {each.shown(bad)}" for each in dates if (bad := each.misfits(order)).any())
            for order, name in enumerate(_ORDERS[:2])
            if order in allowed
        ]
        raise InputError(
            f"The dates are {'; and '.join(faults)}. Check dayfirst (command line: data.dayfirst), or write "
            "them as 2024-01-31."
        )
    for each in dates:
        if (open_ := np.ptp(each.days[:, fitting], axis=1) > 0).any():
            raise refusal(
                f"The dates are ambiguous in {each.shown(open_)}: they could be "
                f"{' or '.join(_ORDERS[order] for order in fitting)}. Say {setting('dayfirst', True)} if the "
                "day comes first, and false if the month does; or write them as 2024-01-31.",
                [each.column.name],
                ask={"dayfirst": True},
            )
    return fitting[0]


def _readings(text: str) -> list[float]:
    clock = _CLOCK.search(text)
    date = _WEEKDAY.sub("", text[: clock.start()] if clock else text)
    found = next((match for spelling in _SPELLINGS if (match := spelling.fullmatch(date))), None)
    if found is None:
        return [np.nan] * len(_ORDERS)
    if "month" in found.groupdict():
        readings = [found.group("year", "month", "day")] * len(_ORDERS)
    else:
        first, second, year = found.groups()
        year_first = (first, second, year) if len(first) == len(year) == 2 else ("", "", "")
        readings = [(year, second, first), (year, first, second), year_first]
    return [_day_number(*each) + (_part_of_day(clock) if clock else 0) for each in readings]


def _day_number(year: str, month: str, day: str) -> float:
    try:
        # Two digits are read as C and Python read them: 69 is 1969, and 68 is 2068.
        full_year = int(year) + (0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000)
        date = datetime(full_year, _MONTH.get(month) or int(month), int(day))
    except ValueError:
        return np.nan
    return date.toordinal() if date.year in YEARS else np.nan


def _part_of_day(clock: re.Match[str]) -> float:
    hour, minute, second, hours, minutes = (
        float(each or 0) for each in clock.group("hour", "minute", "second", "hours", "minutes")
    )
    if hour > 24 or minute > 59:
        return np.nan
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"] == "pm")
    zone = (hours + minutes / 60) * (-1 if clock["sign"] == "-" else 1)
    return (hour + minute / 60 + second / 3600 - zone) / 24
