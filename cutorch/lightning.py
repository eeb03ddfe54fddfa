"""A fitted model as a LightningModule, for those who serve their models through Lightning."""

from typing import Any, Self

import pandas as pd
import pytorch_lightning as pl

from cutorch.estimator import SurvivalHTE
from cutorch.storage.checkpoint import content_of

__all__ = ["EffectModule"]


class EffectModule(pl.LightningModule):
    """Open one with `EffectModule.load_from_checkpoint("model.ckpt")`, and call it on a table of patients.

    It predicts on the CPU, or on the GPU that `to`, `cuda` or `map_location` has put it on.

    Attributes:
        model: The `SurvivalHTE` that the checkpoint holds.
    """

    model: SurvivalHTE

    @classmethod
    def load_from_checkpoint(  # type: ignore[override]
        cls,
        checkpoint_path: Any,
        map_location: Any = None,
        hparams_file: Any = None,
        strict: bool | None = None,
        weights_only: bool | None = True,
        **kwargs: Any,
    ) -> Self:
        """Always with `weights_only`: no checkpoint needs more, and Lightning drops it for a URL."""
        return super().load_from_checkpoint(
            checkpoint_path, map_location, hparams_file, strict, True, **kwargs
        )

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.model = SurvivalHTE._from_stored(*content_of(checkpoint, "This checkpoint"))

    def load_state_dict(self, state_dict: Any, strict: bool = True, assign: bool = False) -> Any:
        """The model has taken its tensors already."""
        return super().load_state_dict({}, strict, assign)

    def forward(self, patients: Any) -> pd.DataFrame:
        return self.model._to(self.device if self.device.type == "cuda" else "cpu").predict(patients)
