"""Matching the rows of a long table, such as records or a history, to the patients of a cohort."""

import numpy as np
import pandas as pd

from cutorch.io.cells import MISSING, key_of, label_of


def rows_of(who: pd.Series, ids: pd.Series) -> np.ndarray:
    """The position among the distinct `ids` of each row's patient, or -1.

    An id that has no exact match may have lost its padding: one file has 7, and the other "007" or "7.0".
    """
    known = np.flatnonzero(ids.notna())
    codes, distinct = pd.factorize(who)
    found = pd.Index(ids.iloc[known]).get_indexer(distinct)
    for spelling in (label_of, lambda value: key_of(label_of(value))):
        if len(lost := np.flatnonzero(found < 0)):
            keys = pd.Series(range(len(known)), [spelling(value) for value in ids.iloc[known]])
            keys = keys[~keys.index.duplicated(keep=False) & ~keys.index.isin(MISSING)]
            found[lost] = keys.reindex([spelling(value) for value in distinct[lost]], fill_value=-1)
    return np.append(known, -1)[np.append(found, -1)[codes]]
