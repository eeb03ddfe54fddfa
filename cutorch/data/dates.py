"""Follow-up from two columns of dates. Whether 01/02/2024 is in January or February is never guessed."""

import re
from collections.abc import Callable
from functools import partial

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

_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[., ]+)?"
_STAMP = rf"^{_WEEKDAY}(?P<date>.*?)(?:(?:,? |t|:)(?P<clock>\d\d?:\d\d.*))?$"
_PART = r"(\d+)(?:st|nd|rd|th)?|([a-z]{3})(?:r?uary|ch|il|e|y|ust|t|(?:t?em|o)ber)?(?![a-z])|([a-z]+)"
# Of a date's three parts, with spaces between. Two digits of a year run from 1969 to 2068.
_EVIDENT = ("%Y %m %d", "%Y %b %d", "%d %b %Y", "%d %b %y", "%b %d %Y", "%b %d %y")
_ORDERS = {
    "day first": ("%d %m %Y", "%d %m %y"),
    "month first": ("%m %d %Y", "%m %d %y"),
    "year first": ("%y %m %d",),
}
_EPOCH = pd.Timestamp("1970-01-01")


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


def days_of(columns: list[pd.Series], dayfirst: bool | None, years: range = YEARS) -> list[np.ndarray]:
    """Each column's day numbers, or NaN, by the one order of day and month that fits them all."""
    if dayfirst not in (None, True, False):
        raise InputError(f"dayfirst is {dayfirst!r}. Give true or false.")
    readings = [_by_order(column, years) for column in columns]

    def where(faulty: Callable[[np.ndarray], np.ndarray]) -> str:
        found = ((column, faulty(days)) for column, days in zip(columns, readings, strict=True))
        return next((f"column {own.name!r}, {cells_at(own, rows)}" for own, rows in found if rows.any()), "")

    names, allowed = list(_ORDERS), range(len(_ORDERS)) if dayfirst is None else [0 if dayfirst else 1]
    misfits = {order: where(partial(_misfits, order)) for order in allowed}
    if (fitting := [order for order in allowed if not misfits[order]]) in ([], [2]):
        raise InputError(
            f"The dates are {'; and '.join(f'not {names[at]} in {misfits[at]}' for at in allowed[:2])}. "
            "Check dayfirst (command line: data.dayfirst), or write them as 2024-01-31."
        )
    if unsure := where(lambda days: np.ptp(days[:, fitting], axis=1) > 0):
        raise refusal(
            f"The dates are ambiguous in {unsure}: they could be {' or '.join(names[at] for at in fitting)}. "
            f"Say {setting('dayfirst', True)} if the day comes first, and false if the month does; or write "
            "them as 2024-01-31.",
            [column.name for column in columns],
            ask={"dayfirst": True},
        )
    return [days[:, fitting[0]] for days in readings]


def holds_dates(column: pd.Series) -> bool:
    """Whether it does, by its type or its first cell. Eight digits, as in 20240131, count as a date."""
    known = column.iloc[np.flatnonzero(column.notna())[:100]]
    texts = [text for value in known if (text := folded(label_of(value))) not in MISSING]
    return column.dtype.kind == "M" or (bool(texts) and not np.isnan(_readings(texts[:1], YEARS)).all())


def day_numbers(column: pd.Series) -> np.ndarray | None:
    """Days since 1970, in the order of day and month that fits best; None if these are no dates."""
    with Problems().noted():
        if holds_dates(column):
            days = _by_order(column, YEARS)
            return days[:, np.isnan(days).sum(0).argmin()]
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
    ends = [frame[label] for label in find_columns(frame.columns, [span["start"], span["end"]])]
    (start, end, own), days = days_of([*ends, dates], span["dayfirst"]), DAYS[span["unit"]]
    if not np.array_equal((end - start) / days, time, equal_nan=True):
        raise InputError(
            f"Column {dates.name!r} holds dates, and the time was changed after follow_up made it, so their "
            "scale is not evident. Give follow_up the unit that you want, or give both as numbers."
        )
    since = own - (start if rows is None else start[rows])
    return pd.Series(since / days, dates.index, name=dates.name)


def _by_order(column: pd.Series, years: range) -> np.ndarray:
    """Each cell's day number under each order, [row, order]; NaN where it is no date in that order."""
    typed = isinstance(column.dtype, np.dtype) and column.dtype.kind == "M"
    if typed and (np.isnan(days := _days(column, years)) == column.isna()).all():  # Spares a million texts.
        return np.tile(days[:, None], len(_ORDERS))
    codes, values = pd.factorize(column)
    texts = [*(folded(label_of(value)) for value in values), ""]
    days, known = _readings(texts, years)[codes], ~np.isin(texts, list(MISSING))[codes]
    if (unread := known & np.isnan(days).all(1)).any():
        raise InputError(
            f"Column {column.name!r} should hold dates between {years[0]} and {years[-1]}, and has something "
            f"else in {cells_at(column, unread)}. Write them as 2024-01-31, or empty those cells. If a "
            "spreadsheet shows them as numbers, format them as dates."
        )
    # Excel converts the dates that fit its own order, swapping day and month, and leaves the others.
    iso = [int(re.findall(r"\d+", text)[:3][-1]) for text in texts if re.match(r"\d{4}-", text)]
    if len(iso) >= 5 and max(iso) <= 12 and (left := np.isnan(days[:, :2]).sum(1) == 1).any():
        raise InputError(
            f"Column {column.name!r} mixes real dates, none after the 12th of a month, with text in "
            f"{cells_at(column, left)}. A spreadsheet may have swapped their days and months. Import the "
            "original again, with the dates as text."
        )
    return days


def _misfits(order: int, days: np.ndarray) -> np.ndarray:
    return np.isnan(days[:, order]) & ~np.isnan(days).all(1)


def _readings(texts: list[str], years: range) -> np.ndarray:
    """The same for texts, [text, order], with nothing refused."""
    stamps = pd.Series(texts, dtype=object).str.extract(_STAMP)
    place, dates = pd.factorize(stamps["date"])
    parts = pd.Series([_three_parts(date) for date in dates], dtype=object)
    if parts.isna().all():
        return np.full((len(texts), len(_ORDERS)), np.nan)

    def fitting(formats: tuple[str, ...]) -> np.ndarray:
        found = (pd.to_datetime(parts, format=format, errors="coerce") for format in formats)
        return np.fmax.reduce([_days(stamps, years) for stamps in found])

    days = np.fmax(fitting(_EVIDENT), [fitting(formats) for formats in _ORDERS.values()]).T
    clocks = ("1970-01-01 " + stamps["clock"].fillna("00:00")).str.upper()
    hours = _days(pd.to_datetime(clocks, format="mixed", utc=True, errors="coerce"), years)
    return days[place] + hours[:, None]


def _three_parts(date: str) -> str | None:
    """The date as "31 jan 2024", whatever stood between its parts."""
    if not re.fullmatch(r"[a-z\d][-/., a-z\d]*", date):
        return None
    parts = re.findall(_PART, re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1 \2 \3", date))
    return " ".join(map("".join, parts)) if len(parts) == 3 else None


def _days(stamps: pd.Series, years: range) -> np.ndarray:
    """Days since 1970 began; NaN for what is missing, or outside these years."""
    stamps = stamps.where(stamps.dt.year.between(years[0], years[-1]))
    naive = stamps if stamps.dt.tz is None else stamps.dt.tz_convert(None)
    return ((naive - _EPOCH) / pd.Timedelta(days=1)).to_numpy(float, na_value=np.nan)
