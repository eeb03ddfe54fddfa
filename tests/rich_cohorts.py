"""Small cohorts in which a hidden trait confounds, and stands only in an input that needs an encoder."""

import numpy as np
import pandas as pd
import torch

from cutorch.data import with_records


class Tiny(torch.nn.Sequential):
    def __init__(self, width=6):
        super().__init__(
            torch.nn.Linear(4, 8), torch.nn.BatchNorm1d(8), torch.nn.ReLU(), torch.nn.Linear(8, width)
        )


def cohort(rows=600, seed=0):
    """The treatment does nothing. The sick are treated more, and die sooner."""
    random = np.random.default_rng(seed)
    sick = random.random(rows) < 0.5
    arm = random.random(rows) < np.where(sick, 0.8, 0.2)
    death = random.exponential(np.where(sick, 2, 10))
    said = np.where(
        sick, "Known heart failure.", random.choice(["No heart failure.", "Mother had heart failure."], rows)
    )
    scans = random.normal(0.3, 0.05, (rows, 16, 16))
    for scan, ill, (y, x) in zip(scans, sick, random.integers(1, 11, (rows, 2)), strict=True):
        scan[y : y + 2 + 2 * ill, x : x + 2 + 2 * ill] += 0.4
    table = pd.DataFrame(
        {
            "time": death.clip(max=5),
            "event": death < 5,
            "treatment": arm,
            "id": range(rows),
            "age": random.normal(size=rows),
            "note": [f"Seen today. {each} Lives alone." for each in said],
            "scan": list(scans),
            "signal": list(random.normal(0, 0.3, (rows, 4)) + np.outer(sick, [1, -1, 0, 1])),
        }
    )
    # All have had a code of chapter I; the sick, lately.
    codes = {
        "id": table.id,
        "time": -random.random(rows) - 2 * ~sick,
        "code": [f"I{each}" for each in random.integers(10, 99, rows)],
    }
    return with_records(table, pd.DataFrame(codes), id="id").drop(columns="id")


def only(table, *inputs):
    return table[["time", "event", "treatment", "age", *inputs]]


def column(cells):
    return pd.DataFrame({"cell": pd.Series(list(cells), dtype=object)})


def viewed(encoder, cells, new=None):
    """The labelled views of the cells that the encoder learnt from, or of `new` ones, as a table."""
    reader, table = encoder.learn(column(cells)), column(cells if new is None else new)
    block = reader.read(table).views(np.arange(len(table)), torch.device("cpu"))[0]
    return pd.DataFrame(block, columns=reader.labels()[0])
