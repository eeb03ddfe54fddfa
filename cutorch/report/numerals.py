"""Numbers as a journal would print them."""

import math

import pandas as pd

from cutorch.core.estimands import Estimand, Target

NONE = "–"
NO_BREAK = "\N{NO-BREAK SPACE}"


def scale(estimand: Estimand) -> int:
    """Probabilities are shown as percentages."""
    return 100 if estimand.probability else 1


def scaled(table: pd.DataFrame, estimand: Estimand) -> pd.DataFrame:
    """A table of estimates as it is shown, without its degrees of freedom."""
    table = table.drop(columns="dof", errors="ignore")
    return table.assign(**(scale(estimand) * table.drop(columns="rows", errors="ignore")))


def places_for(size: float) -> int:
    """The decimals that show three digits of a number this large."""
    return max(0, 2 - math.floor(math.log10(size))) if 0 < size < math.inf else 0


def decimals(target: Target) -> int:
    """Three digits of the time spanned or of one event, or a tenth of a percentage point."""
    return 1 if target.estimand.probability else places_for(target.size)


def figure(value: float, places: int, signed: bool = False) -> str:
    if math.isnan(value):
        return NONE
    text = f"{value:{'+' if signed and round(value, places) else ''}z,.{places}f}"
    return text.replace("-", "−").replace("inf", "∞")


def count(value: float) -> str:
    return figure(value, 0)


def level(target: Target, shown: float) -> str:
    """A world's mean, on the scale on which it is shown, for use beside an effect that names the unit."""
    return figure(shown, decimals(target)) + "%" * (target.estimand.probability and not math.isnan(shown))


def digits(target: Target, row: pd.Series) -> tuple[str, str]:
    """A target's effect and its interval."""
    return effect_digits(decimals(target), scale(target.estimand) * row[["estimate", "lower", "upper"]])


def effect_digits(places: int, row: pd.Series) -> tuple[str, str]:
    """An effect and its interval, with more decimals where `places` would hide its width or sign."""
    values = [row[column] for column in ("estimate", "lower", "upper")]
    if math.isnan(values[0]):
        return NONE, ""
    if not any(values):
        return "0", ""
    width = values[2] - values[1]
    places += sum(1e-3 < width * 10**places < limit for limit in (3, 0.3))
    places += any(bound and not round(bound, places) for bound in values[1:])
    estimate, lower, upper = (figure(value, places, signed=True) for value in values)
    return estimate, "" if math.isnan(width) else f"{lower} to {upper}"


def ratio_digits(row: pd.Series) -> tuple[str, str]:
    """A ratio and its interval, with a third decimal where two would hide on which side of 1 an end lies."""
    if math.isnan(row["estimate"]):
        return NONE, ""
    places = 2 + any(row[end] != 1 and round(row[end], 2) in (0, 1) for end in ("lower", "upper"))
    estimate, lower, upper = (figure(row[column], places) for column in ("estimate", "lower", "upper"))
    return estimate, "" if NONE in (lower, upper) else f"{lower} to {upper}"


def two_places(row: pd.Series) -> tuple[str, str]:
    estimate, lower, upper = (figure(row[column], 2) for column in ("estimate", "lower", "upper"))
    return estimate, "" if NONE in (estimate, lower) else f"{lower} to {upper}"


def bracketed(estimate: str, interval: str) -> str:
    return f"{estimate} ({interval})" if interval else estimate


def multiple(times: float) -> str:
    """Two digits, but three where those would be 1.0."""
    places = 2 if round(times, 1) == 1 else min(max(places_for(times) - 1, 0), 3)
    return "> 1,000" if times > 1000 else figure(times, places)


def percent(share: float) -> str:
    """Never rounded to none or to all."""
    return "under 1%" if 0 < share < 0.01 else "over 99%" if 0.99 < share < 1 else f"{share:.0%}"


def p_value(value: float) -> str:
    if math.isnan(value):
        return NONE
    if not 0.001 <= value <= 0.99:
        return "< 0.001" if value < 0.001 else "> 0.99"
    return f"{value:.3f}" if value < 0.1 else f"{value:.2f}"


def p_equals(value: float, tests: int = 1) -> str:
    """As in "p = 0.04", with the number of `tests` that it allows for."""
    text = p_value(value)
    return f"p {'' if text[0] in '<>' else '= '}{text}".replace(" ", NO_BREAK) + allowing(tests)


def allowing(tests: int) -> str:
    return f", allowing for the {tests} effects tested" * (tests > 1)
