"""A fitted model as a LightningModule, for those who serve their models through Lightning."""

from typing import Any

import pandas as pd
import pytorch_lightning as pl

from cutorch.estimator import SurvivalHTE
from cutorch.storage.checkpoint import content_of

__all__ = ["EffectModule"]


class EffectModule(pl.LightningModule):
    """Open one with `EffectModule.load_from_checkpoint("model.ckpt")`, and call it on a table of patients.

    Attributes:
        model: The `SurvivalHTE` that the checkpoint holds. It predicts on the CPU.
    """

    model: SurvivalHTE

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.model = SurvivalHTE._from_stored(*content_of(checkpoint, "This checkpoint"))

    def load_state_dict(self, state_dict: Any, strict: bool = True, assign: bool = False) -> Any:
        """The model has taken its tensors already."""
        return super().load_state_dict({}, strict, assign)

    def forward(self, patients: Any) -> pd.DataFrame:
        return self.model.predict(patients)
