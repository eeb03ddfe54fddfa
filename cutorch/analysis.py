"""The questions that can be asked of a fitted model, or of outside data that it has scored."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from cutorch.evidence import Evidence
from cutorch.inference.summary import Summary as Summary
from cutorch.inference.summary import summarise as summarise

__all__ = ["Analysis"]


class Analysis:
    """What a cohort says about a treatment."""

    _evidence: Evidence | None
    _predict: Callable[[np.ndarray], np.ndarray] | None
    summary_: Summary

    def __init__(
        self, evidence: Evidence, summary: Summary, predict: Callable[[np.ndarray], np.ndarray] | None
    ) -> None:
        self._evidence, self.summary_, self._predict = evidence, summary, predict

    def average_effects(self, target: str = "all", level: float = 0.95) -> pd.DataFrame:
        """Treated minus control, averaged over "all", "treated", "control" or "overlap"."""
        return self.summary_.effects(target, level)

    def adjusted_means(self, target: str = "all", level: float = 0.95) -> pd.DataFrame:
        """The mean outcome had everyone been in each arm, or in each world of a separable effect."""
        return self.summary_.means(target, level)
