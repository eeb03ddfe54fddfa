"""A fitted model as a LightningModule, for those who serve their models through Lightning."""

from collections.abc import Iterator
from typing import Any, Self

import pandas as pd
import pytorch_lightning as pl
from torch import Tensor, nn

from cutorch.core.errors import InputError
from cutorch.estimator import SurvivalHTE
from cutorch.parallel.tensors import parts_of
from cutorch.storage.checkpoint import content_of

__all__ = ["EffectModule"]


class EffectModule(pl.LightningModule):
    """Open one with `EffectModule.load_from_checkpoint("model.ckpt")`, and call it on patients.

    A table gives a table. The tensor of `model.encode` gives a tensor, with gradients.

    Its children are the model's own trained networks, so it predicts with them wherever `to`, `cuda` or
    `map_location` has put them. Each holds all its folds, on the first axis of its parameters.

    Attributes:
        model: The `SurvivalHTE` that the checkpoint holds.
    """

    model: SurvivalHTE

    def __init__(self, encoders: Any = None, **backbones: Any) -> None:
        """The arguments are for a model with modules of your own, as in `SurvivalHTE.load`."""
        super().__init__()
        self.own = {"encoders": encoders, **backbones}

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
        self.model = SurvivalHTE._from_stored(*content_of(checkpoint, "This checkpoint", self.own))
        self._adopt()

    def load_state_dict(self, state_dict: Any, strict: bool = True, assign: bool = False) -> Any:
        """A checkpoint's own `state_dict` is taken, and changes nothing: it was read with the checkpoint."""
        stored = state_dict and all(name.startswith("model.") for name in state_dict)
        return super().load_state_dict(self.state_dict() if stored else state_dict, strict, assign)

    def forward(self, patients: Any) -> pd.DataFrame | Tensor:
        self.model._to(self.device if self.device.type == "cuda" else "cpu")
        self._adopt()
        self.eval()
        if not isinstance(patients, Tensor):
            return self.model.predict(patients)
        if patients.shape[1:] != (width := self.model._model.width,) or not patients.is_floating_point():
            raise InputError(
                f"The tensor has the shape {tuple(patients.shape)}, and the model reads {width} columns of "
                "floats. Make it with model.encode(table)."
            )
        return self.model._model.on_tensors()(patients)

    def _adopt(self) -> None:
        self.predictor = self.model._model.predictor
        self.representation = nn.ModuleList(_networks(self.model._model.representation))


def _networks(value: object) -> Iterator[nn.Module]:
    if isinstance(value, nn.Module):
        yield value
    else:
        for part in parts_of(value).values():
            yield from _networks(part)
