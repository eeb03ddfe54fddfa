"""The loop's own callbacks, and which of a user's it cannot take."""

import logging
import math
import time
import zipfile
from pathlib import Path
from typing import Any

import pytorch_lightning as pl
import torch
from pytorch_lightning.callbacks import TQDMProgressBar

from cutorch.core.atomic import atomic
from cutorch.core.errors import InputError
from cutorch.networks.resuming import agree

log = logging.getLogger("cutorch")

REFUSED = {
    *("EarlyStopping", "Checkpoint", "BaseFinetuning", "StochasticWeightAveraging", "WeightAveraging"),
    *("ModelPruning", "GradientAccumulationScheduler", "LearningRateFinder", "BatchSizeFinder"),
}


def check_callbacks(callbacks: list[Any]) -> list[Any]:
    for kind in map(type, callbacks):
        if any("lightning" in each.__module__ and each.__name__ in REFUSED for each in kind.__mro__):
            raise InputError(
                f"The callback {kind.__name__} expects one network, and a fit trains many at once. Set "
                "steps= on HazardNetwork, or patience=, steps= or learning_rate= on Neural instead, and say "
                "enable_checkpointing=True to resume training."
            )
    return callbacks


class Keep(pl.Callback):
    """Writes the training checkpoint, whole or not at all, each quarter of the way and each half minute.

    Args:
        inputs: The `sketch` of the tensors that are trained on. A checkpoint of others is not resumed.
    """

    def __init__(self, path: Path, inputs: torch.Tensor) -> None:
        self.path, self.inputs, self.saved = path, inputs, time.monotonic()

    def resumable(self) -> Path | None:
        if not self.path.exists():
            return None
        try:
            with zipfile.ZipFile(self.path) as archive:
                if damaged := archive.testzip():  # torch reads no checksum.
                    raise zipfile.BadZipFile(damaged)
            if not agree(torch.load(self.path, "cpu", weights_only=True)["inputs"], self.inputs):
                return None
        except Exception:  # Damage shows in many ways.
            log.warning("The training checkpoint %s is damaged, so this stage is trained again.", self.path)
            return None
        log.info("Resuming from %s", self.path)
        return self.path

    def on_save_checkpoint(self, trainer: pl.Trainer, module: Any, checkpoint: dict[str, Any]) -> None:
        checkpoint["inputs"] = self.inputs

    def on_train_batch_end(self, trainer: pl.Trainer, *_: Any, **__: Any) -> None:
        step, steps = trainer.global_step, trainer.max_steps
        due = step % math.ceil(steps / 4) == 0 or step == steps or trainer.should_stop
        if due or time.monotonic() - self.saved > 30:
            with atomic(self.path) as temporary:
                trainer.save_checkpoint(temporary)
            self.saved = time.monotonic()


class Bar(TQDMProgressBar):
    def on_train_epoch_start(self, trainer: pl.Trainer, module: Any) -> None:
        super().on_train_epoch_start(trainer, module)
        self.train_progress_bar.set_description(module.stage)

    def get_metrics(self, *_: Any, **__: Any) -> dict[str, Any]:
        return {}
