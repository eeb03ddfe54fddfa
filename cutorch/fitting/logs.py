"""What a fit tells the user's Lightning loggers as it ends: its settings, and how it did out of fold."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from cutorch.parallel.ranks import RANK


def log_fit(
    trainer: Mapping[str, Any], settings: Mapping[str, str], losses: Mapping[str, float], risks: pd.DataFrame
) -> None:
    """`risks` has each cause's concordance and Brier score, by horizon."""
    given = trainer.get("logger")
    loggers: Sequence[Any] = given if isinstance(given, list | tuple) else [given]
    metrics = {f"out_of_fold/loss_{name}": value for name, value in losses.items()}
    for _, row in risks.iterrows():
        where = f"{row['cause']}_t{row['horizon']:g}"
        metrics |= {f"out_of_fold/{name}_{where}": row[name] for name in ("concordance", "brier")}
    for logger in (each for each in loggers if hasattr(each, "log_metrics") and not RANK.get().number):
        logger.log_hyperparams(dict(settings))
        logger.log_metrics(metrics, 0)
        logger.finalize("success")
