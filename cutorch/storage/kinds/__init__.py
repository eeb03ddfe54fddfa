"""The stored format: every kind of thing that a checkpoint may hold, and its fields.

In each part, FORMAT_2 describes the format that is written. FORMAT_1 reads the kinds that format 1 stored
in another way; the others are read alike.
"""

from cutorch.storage.kinds import answers, covariates, fit, heads, nuisances, summary, support

PARTS = (answers, covariates, fit, heads, nuisances, summary, support)
FORMAT = 2
KINDS = {name: kind for part in PARTS for name, kind in part.FORMAT_2.items()}
READERS = {2: KINDS, 1: KINDS | {name: read for part in PARTS for name, read in part.FORMAT_1.items()}}
