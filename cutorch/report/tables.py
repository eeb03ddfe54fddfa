"""Picking from result tables by their first index level, with a type that does not depend on the key."""

import pandas as pd


def under(table: pd.DataFrame, key: object) -> pd.DataFrame:
    """The rows under `key`, without that level."""
    return table[table.index.get_level_values(0) == key].droplevel(0)


def row_at(table: pd.DataFrame, key: object) -> pd.Series:
    return table[table.index == key].iloc[0]
