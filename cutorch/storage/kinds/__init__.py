"""The stored format: every kind of thing that a checkpoint may hold, and its fields.

In each part, KINDS describes the format that is written. FORMAT_n reads the kinds that the formats up to n
stored in another way than the next one. The others are read alike.
"""

from typing import Any

from cutorch.storage.kinds import (
    answers,
    covariates,
    encoders,
    fit,
    heads,
    networks,
    nuisances,
    records,
    summary,
    support,
)

PARTS = (answers, covariates, encoders, fit, heads, networks, nuisances, records, summary, support)


def _all(table: str) -> dict[str, Any]:
    return {name: kind for part in PARTS for name, kind in getattr(part, table, {}).items()}


FORMAT = 4
KINDS = _all("KINDS")
READERS = {FORMAT: KINDS}
for _format in range(FORMAT - 1, 0, -1):
    READERS[_format] = READERS[_format + 1] | _all(f"FORMAT_{_format}")
