"""Which spellings are one label: "Male" and "MALE" are, and the genotypes "AA", "Aa" and "aa" are not."""

import re
from collections.abc import Callable
from itertools import combinations

import numpy as np
import pandas as pd

from cutorch.core.findings import warn
from cutorch.core.wording import listed
from cutorch.io.cells import Labels, code_of, holds_numbers, key_of, label_of, number_of

INITIALS = ({"y", "n"}, {"m", "f"}, {"t", "f"})
"""Letters that stand for words where a column holds both."""

_LETTERS = re.compile(r"[^\W\d_]+")
_DOUBLED = re.compile(r"(?:(.)\1+)+")


def labels_of(column: pd.Series, key: Callable[[str], str] = key_of) -> Labels:
    """The column as categories. Spellings that share a `key` are one only if they are `retyped`.

    Those that stay apart have their own spelling as their key.
    """
    labels = Labels.of(column, key)
    initials = next((pair for pair in INITIALS if pair <= set(labels.keys)), set())
    apart = {
        shared
        for shared, spellings in zip(labels.keys, labels.spellings, strict=True)
        if len(spellings) > 1 and shared not in initials and np.isnan(number_of(shared))
        if not all(retyped(*pair) for pair in combinations(spellings, 2))
    }
    return Labels.of(column, lambda label: label if key(label) in apart else key(label)) if apart else labels


def sites_of(column: pd.Series) -> pd.Series:
    """A column of clusters or strata as a categorical."""
    if holds_numbers(column):
        codes, values = pd.factorize(column, sort=True)
        names = [label_of(each) for each in values]
    else:
        warn_of_twins(column, labels := labels_of(column, code_of))
        codes, names = labels.codes, labels.names
    return pd.Series(pd.Categorical.from_codes(codes, pd.Index(names)), column.index, name=column.name)


def retyped(first: str, second: str) -> bool:
    """Whether two spellings of one key differ at most in the capitals of ordinary words.

    In a code case may carry meaning, as in "C" and "c", "Aabb" and "aabb", or "DCe" and "dce".
    """
    pairs = zip(_LETTERS.findall(first), _LETTERS.findall(second), strict=False)
    changed = [word for pair in pairs if pair[0] != pair[1] for word in pair]
    plain = all(word.isupper() or word[1:] == word[1:].lower() for word in changed)
    words = [word.casefold() for word in changed]
    if not plain or any(map(_DOUBLED.fullmatch, words)):
        return False
    return not words or any(len(word) > 2 or word == "no" for word in words)


def twins_in(labels: Labels) -> list[str]:
    """The first categories that are kept apart only by their case, or by digits as in 0420 and 420."""
    alike: dict[str, list[str]] = {}
    for name in labels.names:
        alike.setdefault(key_of(name), []).append(name)
    return next((names for names in alike.values() if len(names) > 1), [])


def warn_of_twins(column: pd.Series, labels: Labels) -> None:
    """Keeping twins apart is wrong only if one label was written in two ways."""
    if twins := twins_in(labels):
        warn(
            "categories",
            f"Column {column.name!r} has labels that differ only in their case, or that are equal as "
            "numbers. If they are one, write them alike.",
            [column.name],
            kind="twins",
            private=f"{listed(twins)} are kept apart.",
        )
