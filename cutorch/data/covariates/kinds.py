"""Deciding what each covariate is: a number, a category, or nothing that a model can use."""

import re
from functools import partial

import numpy as np
import pandas as pd

from cutorch.core import limits
from cutorch.core.findings import warn
from cutorch.core.wording import LEAVE_OUT, cells_at, listed
from cutorch.data.covariates.category import Category
from cutorch.data.covariates.numeric import Numeric, finite_numbers
from cutorch.data.covariates.unread import encoder_for, is_identifier, warn_of_left_out
from cutorch.data.labels import labels_of, twins_in, warn_of_twins
from cutorch.data.missing import words_for_missing
from cutorch.io.cells import Labels, code_of, holds_numbers, not_numbers

FEW = 12  # More distinct numbers than this are measurements, not the names of categories.
SOME = 0.1  # Of a column's cells: so many notes, dates or paths among a few stock answers hold information.

# "<5", "1,5", "12 mg", "45%": meant as a number, whatever is written around it.
_MEASUREMENT = re.compile(r"[<>≤≥=~$€£( ]*[+-]?\d[\d.,' ]*([%)*+-]+|(?<= )\D\S*|[^\W\d]{2}\S*)?")
_DATE = re.compile(
    r"(\d{4}([-/.])\d\d?\2\d\d?|\d\d?([-/.])\d\d?\3\d\d(\d\d)?|\d\d?[-. ]*[a-z]{3,9}[-., ]*\d\d(\d\d)?"
    r"|[a-z]{3,9}\.? \d\d?,? \d{4})([ t:]\d\d?:.*)?"
)


def learn_covariate(column: pd.Series) -> Numeric | Category | None:
    """The column's encoding; or None, after a finding, if it is left out."""
    left_out = partial(warn_of_left_out, str(column.name))
    if pd.isna(column.array).all():
        return left_out("empty")
    if column.dtype.kind == "M":
        return left_out("dates")
    if holds_numbers(column) or column.dtype.kind == "m":
        return Numeric.learn(finite_numbers(column))
    if any(map(pd.api.types.is_list_like, column.iloc[:: 1 + len(column) // 10**4])):
        return left_out("lists")
    labels = labels_of(column, code_of)
    levels = len(labels.keys)
    if not levels:
        return left_out("empty")
    rare = labels.counts < limits.FEWEST_PATIENTS
    share = labels.counts[rare].sum() / labels.counts.sum() if rare.sum() > FEW else 0
    dated = levels > FEW and _mostly(_DATE, labels)
    declared = isinstance(column.dtype, pd.CategoricalDtype)
    varied = share > (0.5 if declared else SOME) and not dated
    if varied and (encoder := encoder_for(column[labels.spread(rare, False)])):
        return left_out(encoder)
    if not declared:
        if not np.isnan(labels.numbers).any():
            _check_for_codes(column, labels)
            return Numeric.learn(finite_numbers(column))
        if levels > FEW and not np.isnan(labels.quantities).any() and not np.isnan(labels.numbers).all():
            warn(
                "covariate",
                f"In column {column.name!r}, numbers in brackets or before a minus are read as negative.",
                [column.name],
                kind="negatives",
                private=f"See {cells_at(column, labels.spread(np.isnan(labels.numbers), False))}.",
            )
            return Numeric.learn(finite_numbers(column))
        if dated:
            return left_out("dates")
        _check_for_stray_text(column, labels)
    if share > 0.5 or np.sum(~rare) > limits.LEVELS:
        is_id = is_identifier(str(column.name), labels)
        return left_out("identifier" if is_id else "dates" if dated else "levels")
    warn_of_twins(column, labels)
    return Category.learn(column, labels)


def _check_for_codes(column: pd.Series, labels: Labels) -> None:
    """Nobody writes a quantity both as 0420 and as 420."""
    padded = re.compile(r"0\d").match
    if any(map(padded, labels.keys)) and any(map(padded, twins_in(labels))):
        warn(
            "numeric_codes",
            f"Column {column.name!r} holds a number both with and without leading zeros, and is read as a "
            "quantity, in which they are equal.",
            [column.name],
            fix={"categorical": [str(column.name)]},
            when="If these are codes",
            kind="twins",
            private=f"It holds {listed(twins_in(labels))}.",
        )


def _check_for_stray_text(column: pd.Series, labels: Labels) -> None:
    """Numbers with a few words among them never become categories in silence."""
    is_word = np.isnan(labels.numbers)
    numbers = np.count_nonzero(~is_word)
    if numbers > max(FEW, is_word.sum()) or (len(is_word) > FEW and _mostly(_MEASUREMENT, labels)):
        way_out = (
            f"Correct or empty those cells, or {LEAVE_OUT}. If these are categories, give the column the "
            "pandas dtype 'category', or put a letter before each code."
        )
        advice = words_for_missing(column, labels)
        words = labels.spread(np.isnan(labels.quantities) if advice else is_word, False)
        raise not_numbers(column, words, way_out, kind=f"text {bool(advice)}", **advice)
    mostly_numbers = numbers >= is_word.sum() or labels.counts[~is_word].sum() > labels.counts[is_word].sum()
    if mostly_numbers and numbers > 1:  # One number is no scale: it is 0 for "none", among names.
        warn(
            "covariate",
            f"Column {column.name!r} holds numbers, but also text, so it is read as categories. If it is a "
            "number, correct or empty those cells.",
            [column.name],
            kind="text",
            private=f"The text is in {cells_at(column, labels.spread(is_word, False))}.",
            **words_for_missing(column, labels, limits.FEWEST_PATIENTS),
        )


def _mostly(pattern: re.Pattern[str], labels: Labels) -> bool:
    sample = labels.keys[:: max(1, len(labels.keys) // 500)]
    return sum(len(key) < 60 and bool(pattern.fullmatch(key)) for key in sample) > 0.8 * len(sample)
