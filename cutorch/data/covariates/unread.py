"""The columns that are neither numbers nor categories: notes, pictures, dates, ids and blocks of genes."""

import re
from collections import Counter
from collections.abc import Iterable

import numpy as np
import pandas as pd

from cutorch.core import limits
from cutorch.core.findings import warn
from cutorch.core.wording import LEAVE_OUT
from cutorch.io.cells import Labels, folded, holds_numbers

SAMPLE = 500
LEAST_WORDS = 4  # On average. A name or a diagnosis has fewer.
LEAST_IN_BLOCK = 100
HARMLESS = {
    "empty": "is empty.",
    "identifier": "looks like a patient id. Name an id with id (command line: data.id).",
}
REASONS = {
    "text": "holds free text, which only an encoder can read.",
    "image": "holds paths of pictures, which only an encoder can read.",
    "dates": "holds dates. To use it, make it a number, such as an age or a year.",
    "lists": "holds lists or other containers. To use it, give it an encoder, or make a column of each item.",
    "levels": f"has too many different values: over {limits.LEVELS:,}, or most in under "
    f"{limits.FEWEST_PATIENTS} rows each. To use it, merge its categories, or give it an encoder. Give a "
    "patient id as id, and groups of rows as clusters.",
}
"""Why a column that may hold a confounder is no covariate."""

_PICTURE = re.compile(r".+\.(png|jpe?g|tiff?|bmp|gif|webp|p[bgp]m|npy)", re.IGNORECASE)
_WORD = re.compile(r"[\u3040-\u30ff\u3400-\u9fff]{2}|\S+")  # Chinese and Japanese have no spaces.
_ID_NAME = re.compile(
    r"(?i:(^|[\W_])(id|pid|mrn|uuid|u?subjid|(pat|patient|subject|record|case).?(id|no|nr|number))$"
    r"|^(patient|subject|participant)$)|[a-z]I[Dd]$"
)
_SERIAL = re.compile(r"([^\W\d]+[-_# ]?)\d+")
_STEM = re.compile(r"[^\W\d_]+([_.: -]|(?=\d))")


def warn_of_left_out(name: str, reason: str) -> None:
    """Announce a column that is left out for a `HARMLESS` reason, or seriously for one of the `REASONS`."""
    lead = f"Column {name!r} is left out of the covariates: it"
    if reason in HARMLESS:
        return warn("covariate", f"{lead} {HARMLESS[reason]}", [name], kind=reason)
    return warn(
        "left_out",
        f"{lead} {REASONS[reason]} If it bears on both treatment and outcome, the effects are biased without "
        f"it. If not, {LEAVE_OUT}, or name the covariates.",
        [name],
        fix={"encoders": {name: reason}} if reason in ("text", "image") else {},
        when="If it was known at baseline",
        kind=reason,
    )


def is_identifier(name: str, labels: Labels) -> bool:
    """Whether no two rows share a value, and the name says id or the values are serial, as P-001, P-002."""
    if labels.counts.max() > 1:
        return False
    prefixes = {found and found[1] for found in map(_SERIAL.fullmatch, labels.keys)}
    return bool(_ID_NAME.search(name)) or (len(prefixes) == 1 and None not in prefixes)


def encoder_for(column: pd.Series) -> str | None:
    """The encoder that can read cells which mostly differ: "image", "text", or None."""
    known = column.dropna()
    cells = [text for each in known.iloc[:: 1 + len(known) // SAMPLE] if (text := str(each).strip())]
    if not cells:
        return None
    if np.mean([bool(_PICTURE.fullmatch(each[-300:])) for each in cells]) > 0.8:
        return "image"
    words = [sum(any(map(str.isalpha, word)) for word in _WORD.findall(each[:300])) for each in cells]
    return "text" if np.mean(words) >= LEAST_WORDS else None


def blocks_in(table: pd.DataFrame, free: Iterable[str]) -> dict[str, int]:
    """The patterns, such as "gene_*", that match many of the `free` columns, and only ones of numbers."""
    numeric = {str(name) for name, column in table.items() if holds_numbers(column)}
    names = list(free)
    stems = Counter(found[0] for name in names if (found := _STEM.match(name)))
    return {
        f"{stem}*": size
        for stem, size in stems.items()
        if size >= LEAST_IN_BLOCK
        and [name in numeric for name in names if folded(name).startswith(folded(stem))] == [True] * size
    }
