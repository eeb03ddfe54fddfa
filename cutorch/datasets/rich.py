"""Inputs in which alone a confounder and a modifier stand: notes, scans and dated codes."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from cutorch.data.records import COLUMN, with_records
from cutorch.datasets.truth import PerRow

ILLNESSES = [
    ["heart failure", "CHF", "a reduced ejection fraction", "congestive cardiac failure", "HFrEF"],
    [
        "kidney disease",
        "CKD stage 4",
        "renal impairment",
        "a chronically raised creatinine",
        "renal insufficiency",
    ],
    ["diabetes", "T2DM", "diabetes mellitus", "insulin-dependent diabetes", "type 2 diabetes"],
    ["asthma", "reactive airways"],
    ["gout", "gouty arthritis"],
    ["migraine", "recurrent headaches"],
    ["eczema", "dermatitis"],
    ["reflux", "GERD"],
    ["cataract", "poor vision"],
    ["back pain", "lumbago"],
]
PREVALENCE = np.r_[0.35, 0.3, 0.45, np.full(7, 0.2)]
PRESENT = ["Known {}.", "Has {}.", "History of {}.", "Treated for {}.", "Admitted last year with {}."]
ABSENT = ["No {}.", "Denies {}.", "No history of {}.", "Mother had {}.", "Tests ruled out {}."]
FILLER = [
    "Seen in clinic today.",
    "Lives with a partner.",
    "Sleeps well.",
    "Bloods were taken.",
    "Walks the dog daily.",
    "Review in {} weeks.",
]
CHAPTERS, CODES = "ABCDEFGHIJKL", 50


class Inputs(NamedTuple):
    """The columns that an estimator sees, and the two numbers behind them that it does not."""

    columns: dict[str, Sequence[Any]]
    sick: PerRow
    responds: PerRow


def notes(n: int, rng: np.random.Generator) -> Inputs:
    """With synonyms, denials and family history. Heart and kidney disease confound; diabetes modifies."""
    has = rng.random((n, len(ILLNESSES))) < PREVALENCE

    def pick(words: list[str]) -> str:
        return words[rng.integers(len(words))]

    def note(row: np.ndarray) -> str:
        said = [
            pick(PRESENT if ill else ABSENT).format(pick(names))
            for ill, names in zip(row, ILLNESSES, strict=True)
            if ill or rng.random() < 0.3
        ]
        filler = [pick(FILLER).format(rng.integers(2, 13)) for _ in range(2)]
        return " ".join(rng.permutation(said + filler))

    sick = 1.6 * has[:, 0] + 1.1 * has[:, 1] - 0.9
    return Inputs({"note": [note(row) for row in has]}, sick, 2.0 * has[:, 2] - 0.9)


def scans(n: int, rng: np.random.Generator) -> Inputs:
    """Grey pictures, 32 by 32, of one lesion anywhere. Its size confounds, and a hollow one responds."""
    size, hollow = rng.uniform(3, 7, n), rng.random(n) < 0.5
    grid, centre = np.arange(32), rng.uniform(8, 24, (2, n, 1, 1))
    distance = np.hypot(grid[:, None] - centre[0], grid - centre[1]) / size[:, None, None]
    lesion = expit(8 * (1 - distance)) - 0.8 * hollow[:, None, None] * expit(10 * (0.5 - distance))
    background, contrast = rng.uniform(0.1, 0.3, (n, 1, 1)), rng.uniform(0.35, 0.6, (n, 1, 1))
    pictures = background + contrast * lesion + rng.normal(0, 0.06, (n, 32, 32))
    pixels = (255 * pictures.clip(0, 1)).astype(np.uint8)
    return Inputs({"scan": list(pixels)}, (size - 5) / 1.15, 2.0 * hollow - 1)


def records(n: int, rng: np.random.Generator) -> Inputs:
    """Five years of codes. Those of chapter D confound, but only if recent; any of chapter H modifies."""
    shares = np.random.default_rng(3).dirichlet(np.full(CODES, 0.7), len(CHAPTERS))
    active, responds = rng.random(n) < 0.4, rng.random(n) < 0.45
    counts = rng.poisson(rng.gamma(2, 0.9, (n, len(CHAPTERS))))
    counts[:, 3], counts[:, 7] = 1 + rng.poisson(2, n), responds * (1 + rng.poisson(1.5, n))
    who, chapter = (np.repeat(each.ravel(), counts.ravel()) for each in np.indices(counts.shape))
    number = (rng.random((len(who), 1)) > shares.cumsum(1)[chapter]).sum(1).clip(max=CODES - 1)
    recent, old, whenever = (rng.uniform(low, high, len(who)) for low, high in ((0, 0.7), (1, 5), (0, 5)))
    age = np.where(chapter == 3, np.where(active[who], recent, old), whenever)
    codes = [f"{CHAPTERS[letter]}{digits:02d}" for letter, digits in zip(chapter, number, strict=True)]
    long = pd.DataFrame({"id": who, "time": -age.round(3), "code": codes})
    column = with_records(pd.DataFrame({"id": np.arange(n)}), long, id="id")[COLUMN]
    return Inputs({COLUMN: column.tolist()}, 2.0 * active - 0.8, 2.0 * responds - 0.9)


def multimodal(n: int, rng: np.random.Generator) -> Inputs:
    """A note and a scan. Each holds half of the confounder, and half of the modifier."""
    note, scan = notes(n, rng), scans(n, rng)
    sick, responds = (note.sick + scan.sick) / 2**0.5, (note.responds + scan.responds) / 2**0.5
    return Inputs(note.columns | scan.columns, sick, responds)


RICH: dict[str, tuple[Callable[[int, np.random.Generator], Inputs], int, int]] = {
    "notes": (notes, 4000, 100),
    "scans": (scans, 4000, 101),
    "records": (records, 6000, 104),
    "multimodal": (multimodal, 4000, 105),
}
"""Each setting's inputs, its usual size, and its stream of random numbers."""
